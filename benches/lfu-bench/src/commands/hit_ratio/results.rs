//! Shows hit ratios as tables and as a chart.

use anyhow::Result;

use super::cell::{Cell, Measure, mean_percent};
use crate::caches::Kind;
use crate::commands::mean;
use crate::report::{Bars, Curves, Output, Table, chart, figure};

pub struct Results<'a> {
    pub by_trace: &'a [Vec<Cell>],
    pub kinds: &'a [Kind],
    pub measures: &'a [Measure],
}

#[derive(Clone, Copy)]
enum Column {
    Cache(Kind),
    BestPeer,
    Gap,
    CostCut,
    HitChange,
}

impl Column {
    fn name(self) -> String {
        match self {
            Self::Cache(kind) => kind.to_string(),
            Self::BestPeer => "best_peer".into(),
            Self::Gap => "gap".into(),
            Self::CostCut => "cost_cut".into(),
            Self::HitChange => "hit_change".into(),
        }
    }

    fn mean_over(self, cells: &[&Cell], measure: Measure) -> String {
        let signed = |mean: Option<f64>| mean.map(|it| format!("{it:+.2}")).unwrap_or_default();
        match self {
            Self::Cache(kind) => figure(mean_percent(cells, kind, measure), 2),
            Self::BestPeer => figure(mean(cells.iter().map(|cell| cell.best_peer(measure))), 2),
            Self::Gap => signed(mean(cells.iter().map(|cell| cell.gap(measure)))),
            Self::CostCut => figure(mean(cells.iter().map(|cell| cell.cost_cut())), 2),
            Self::HitChange => signed(mean(cells.iter().map(|cell| cell.hit_change()))),
        }
    }
}

impl Results<'_> {
    pub fn cells(&self) -> Vec<&Cell> {
        self.by_trace.iter().flatten().collect()
    }

    /// CSV is one table. On a terminal that would be too wide, so each measure has its own.
    pub fn show(&self, output: &Output) -> Result<()> {
        let measures_a_table = if output.is_csv() { self.measures.len() } else { 1 };
        let tables = self.measures.chunks(measures_a_table).map(|measures| self.table(measures));
        output.print_all(&Vec::from_iter(tables))?;
        output.draw(|| self.chart())
    }

    fn title(&self, measures: &[Measure]) -> String {
        let shares = Vec::from_iter(measures.iter().map(|measure| measure.name())).join(" and ");
        let unit = if self.measures.contains(&Measure::Bytes) { "bytes" } else { "entries" };
        match measures {
            [Measure::Cost] => {
                format!("Percent of the cost that hits saved, by capacity in {unit}")
            }
            _ => format!("Hit ratio in percent of {shares}, by capacity in {unit}"),
        }
    }

    /// GDSF follows the gap, so that the other columns have the same places with and without it.
    fn columns(&self, measure: Measure) -> Vec<Column> {
        let mut columns = Vec::from_iter(self.kinds.iter().copied().map(Column::Cache));
        if self.cells().iter().any(|cell| cell.gap(measure).is_some()) {
            columns.extend([Column::BestPeer, Column::Gap]);
        }
        columns.sort_by_key(|column| matches!(column, Column::Cache(Kind::Gdsf)));
        if measure == Measure::Cost && self.kinds.contains(&Kind::Adaptive) {
            columns.extend([Column::CostCut, Column::HitChange]);
        }
        columns
    }

    fn table(&self, measures: &[Measure]) -> Table {
        let columns: Vec<(Column, Measure)> = (measures.iter())
            .flat_map(|&measure| self.columns(measure).into_iter().map(move |at| (at, measure)))
            .collect();
        let names = columns.iter().map(|&(column, measure)| match (measures, column) {
            ([_], _) | (_, Column::CostCut | Column::HitChange) => column.name(),
            _ => measure.mark(column.name()),
        });
        let header = ["trace".into(), "capacity".into()].into_iter().chain(names);
        let mut table = Table::new(&self.title(measures), header);

        // A cell's row is the mean of that one cell.
        let mut push_row = |trace: &str, capacity: String, cells: &[&Cell]| {
            let means = columns.iter().map(|&(column, measure)| column.mean_over(cells, measure));
            table.push([trace.into(), capacity].into_iter().chain(means).collect());
        };
        let cells = self.cells();
        for cell in &cells {
            push_row(&cell.trace, cell.capacity.to_string(), &[cell]);
        }
        push_row("mean", String::new(), &cells);
        table
    }

    fn chart(&self) -> Result<String> {
        let sections = Vec::from_iter(self.measures.iter().map(|&measure| self.panels(measure)));
        chart::curves(&self.title(self.measures), &sections)
    }

    /// The means, and a panel for each trace.
    fn panels(&self, measure: Measure) -> (Bars, Vec<Curves>) {
        let caption = |subject: &str| match self.measures {
            [_] => subject.into(),
            _ => format!("{subject}: {}", measure.name()),
        };
        let curves = |cells: &Vec<Cell>| {
            let percents = |kind| cells.iter().map(|cell| cell.percent(kind, measure)).collect();
            Curves {
                title: caption(&cells[0].trace),
                capacities: cells.iter().map(|cell| cell.capacity).collect(),
                series: (self.kinds.iter())
                    .filter_map(|&kind| Option::zip(Some(kind), percents(kind)))
                    .collect(),
            }
        };
        let cells = self.cells();
        let means = Bars {
            title: caption(&format!("mean of {} cells", cells.len())),
            values: (self.kinds.iter())
                .filter_map(|&kind| Some((kind.into(), mean_percent(&cells, kind, measure)?)))
                .collect(),
        };
        (means, self.by_trace.iter().map(curves).collect())
    }
}

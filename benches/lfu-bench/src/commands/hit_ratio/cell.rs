//! The hit ratios of one trace at one capacity.

use crate::caches::Kind;
use crate::commands::mean;

/// What a hit ratio is a share of.
#[derive(Clone, Copy, PartialEq)]
pub enum Measure {
    Requests,
    Bytes,
    /// The cost of all requests, of which the hits save a part.
    Cost,
}

impl Measure {
    pub fn name(self) -> &'static str {
        match self {
            Self::Requests => "requests",
            Self::Bytes => "bytes",
            Self::Cost => "cost",
        }
    }

    /// Requests are the usual measure, so only the names of other figures are marked.
    pub fn mark(self, name: impl ToString) -> String {
        match self {
            Self::Requests => name.to_string(),
            Self::Bytes => name.to_string() + "_bytes",
            Self::Cost => name.to_string() + "_saved",
        }
    }
}

#[derive(Clone, Copy)]
pub struct HitRatio {
    pub kind: Kind,
    pub measure: Measure,
    pub percent: f64,
}

pub struct Cell {
    pub trace: String,
    pub capacity: usize,
    pub measured: Vec<HitRatio>,
    pub reference: Vec<HitRatio>,
}

impl Cell {
    pub fn percent(&self, kind: Kind, measure: Measure) -> Option<f64> {
        find(&self.measured, kind, measure)
    }

    pub fn reference_percent(&self, kind: Kind, measure: Measure) -> Option<f64> {
        find(&self.reference, kind, measure)
    }

    /// The best of the peers that ran, and of the others in the reference.
    pub fn best_peer(&self, measure: Measure) -> Option<f64> {
        let peers = Kind::all().filter(|kind| kind.is_peer());
        let percent = |kind| self.percent(kind, measure).or(self.reference_percent(kind, measure));
        peers.filter_map(percent).reduce(f64::max)
    }

    pub fn gap(&self, measure: Measure) -> Option<f64> {
        Some(self.percent(Kind::Adaptive, measure)? - self.best_peer(measure)?)
    }

    /// The percent by which the misses of `miss_cost` cost less than those of `adaptive`.
    pub fn cost_cut(&self) -> Option<f64> {
        let missed = |kind| Some(100.0 - self.percent(kind, Measure::Cost)?);
        let plain = missed(Kind::Adaptive).filter(|&cost| cost > 0.0)?;
        Some(100.0 * (1.0 - missed(Kind::MissCost)? / plain))
    }

    /// The hit ratio of `miss_cost` less that of `adaptive`.
    pub fn hit_change(&self) -> Option<f64> {
        let percent = |kind| self.percent(kind, Measure::Requests);
        Some(percent(Kind::MissCost)? - percent(Kind::Adaptive)?)
    }
}

pub fn mean_percent(cells: &[&Cell], kind: Kind, measure: Measure) -> Option<f64> {
    mean(cells.iter().map(|cell| cell.percent(kind, measure)))
}

fn find(ratios: &[HitRatio], kind: Kind, measure: Measure) -> Option<f64> {
    let found = ratios.iter().find(|ratio| ratio.kind == kind && ratio.measure == measure);
    found.map(|ratio| ratio.percent)
}

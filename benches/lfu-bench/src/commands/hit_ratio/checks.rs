//! The checks that make a run fail, for CI.

use anyhow::{Context, Result, ensure};

use super::cell::{Cell, HitRatio, Measure, mean_percent};
use crate::caches::Kind;
use crate::commands::mean;

/// Compares, to two decimals, the caches whose hits do not depend on a hash seed.
pub fn match_reference(cells: &[&Cell], one_shard: bool) -> Result<()> {
    let (mut compared, mut differing) = (0, 0);
    for cell in cells {
        for &HitRatio { kind, measure, percent } in &cell.measured {
            let column = match kind {
                Kind::Optimal | Kind::Gdsf | Kind::Lru | Kind::LfuCache => kind,
                Kind::ExactNewest if one_shard => Kind::LfuCache,
                _ => continue,
            };
            let Some(expected) = cell.reference_percent(column, measure) else {
                continue;
            };
            compared += 1;
            let (measured, expected) = (format!("{percent:.2}"), format!("{expected:.2}"));
            if measured != expected {
                differing += 1;
                let (trace, capacity, name) = (&cell.trace, cell.capacity, measure.mark(kind));
                eprintln!("{trace} at {capacity}: {name} has {measured}, the reference {expected}");
            }
        }
    }
    ensure!(differing == 0, "{differing} of {compared} figures differ from the reference");
    match compared {
        0 => eprintln!("no deterministic cache ran, so nothing was checked against the reference"),
        _ => eprintln!("all {compared} deterministic figures match the reference"),
    }
    Ok(())
}

/// Holds the means to their floors, and names every one that falls short. The floor for cost is on
/// the cut that `miss_cost` makes, and the others are on the adaptive cache's hit ratios.
pub fn reach_floors(cells: &[&Cell], floors: &[(Measure, f64)]) -> Result<()> {
    let mut shortfalls = Vec::new();
    for &(measure, floor) in floors {
        let adaptive = mean_percent(cells, Kind::Adaptive, measure);
        let (name, mean) = match measure {
            Measure::Requests => ("the adaptive mean", adaptive),
            Measure::Bytes => ("the adaptive byte mean", adaptive),
            Measure::Cost => ("the mean cost cut", mean(cells.iter().map(|cell| cell.cost_cut()))),
        };
        let mean = mean.with_context(|| format!("{name} is missing, as a row has no figure"))?;
        match mean >= floor {
            true => eprintln!("{name}, {mean:.3}%, is at least {floor}%"),
            false => shortfalls.push(format!("{name}, {mean:.3}%, is below {floor}%")),
        }
    }
    ensure!(shortfalls.is_empty(), "{}", shortfalls.join("; "));
    Ok(())
}

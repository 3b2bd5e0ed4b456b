//! Replays one trace through one cache: one thread, from cold.

use anyhow::{Result, ensure};

use crate::belady;
use crate::caches::{Kind, OurOptions, Settings, Weights};
use crate::trace::Trace;

/// The percentage of requests that hit, or why this cache cannot replay this trace.
pub fn hit_percent(trace: &Trace, kind: Kind, capacity: usize, ours: OurOptions) -> Result<f64> {
    let hits = match kind {
        Kind::Optimal => {
            ensure!(
                trace.sizes.is_none(),
                "Belady's rule is optimal only where all entries have one size"
            );
            belady::hits(trace, capacity)
        }
        _ => hits(trace, kind, &settings(trace, capacity, ours))?,
    };
    Ok(100.0 * hits as f64 / trace.requests.len() as f64)
}

fn hits(trace: &Trace, kind: Kind, settings: &Settings) -> Result<usize> {
    let cache = kind.build::<u64>(settings)?;
    let mut hits = 0;
    for &id in &trace.requests {
        if cache.get(&id.into()).is_some() {
            hits += 1;
            continue;
        }
        let size = trace.sizes.as_ref().map_or(1, |sizes| sizes[id as usize]);
        // Some peers would keep an entry larger than the cache, and score hits that it cannot have.
        if size as usize <= settings.capacity {
            cache.insert(id.into(), size.into());
            // Otherwise moka holds more than its capacity for a while.
            cache.settle();
        }
    }
    Ok(hits)
}

fn settings(trace: &Trace, capacity: usize, ours: OurOptions) -> Settings {
    let footprint = trace.footprint();
    let weights = trace.sizes.as_ref().map(|sizes| Weights {
        expected_entries: (capacity / (footprint / sizes.len())).clamp(1, sizes.len()),
        largest: sizes.iter().copied().max().unwrap_or(1),
        common_divisor: sizes.iter().copied().fold(0, greatest_common_divisor),
    });
    // Past this nothing is evicted, and some peers allocate for their whole capacity at once.
    let ample = 4 * footprint + 4096 * weights.map_or(1, |weights| weights.largest as usize);
    Settings { weights, single_foyer_shard: true, ..Settings::new(capacity.min(ample), ours) }
}

fn greatest_common_divisor(a: u32, b: u32) -> u32 {
    match b {
        0 => a,
        _ => greatest_common_divisor(b, a % b),
    }
}

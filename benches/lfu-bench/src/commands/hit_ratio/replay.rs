//! Replays one trace through one cache: one thread, from cold.

use anyhow::{Result, ensure};

use super::cell::{HitRatio, Measure};
use crate::caches::{Kind, OurOptions, Settings, Weights};
use crate::harness::Cache;
use crate::trace::Trace;
use crate::{belady, gdsf};

/// The shares of requests and of bytes that hit, or why this cache cannot replay this trace.
pub fn hit_ratios(
    trace: &Trace,
    kind: Kind,
    capacity: usize,
    ours: OurOptions,
) -> Result<[HitRatio; 2]> {
    let cache;
    let hits: Box<dyn Iterator<Item = bool>> = match kind {
        Kind::Optimal => {
            ensure!(
                trace.sizes.is_none(),
                "Belady's rule is optimal only where all entries have one size"
            );
            Box::new(belady::hits(trace, capacity))
        }
        Kind::Gdsf => Box::new(gdsf::hits(trace, capacity)),
        _ => {
            let settings = settings(trace, capacity, ours);
            cache = kind.build::<u64>(&settings)?;
            Box::new(hits(trace, &*cache, settings.capacity))
        }
    };
    let (mut requests_hit, mut bytes_hit, mut bytes) = (0, 0, 0);
    for (hit, &id) in hits.zip(&trace.requests) {
        let size = u64::from(trace.size(id));
        bytes += size;
        if hit {
            requests_hit += 1;
            bytes_hit += size;
        }
    }
    let ratio = |measure, part: u64, whole: u64| HitRatio {
        kind,
        measure,
        percent: 100.0 * part as f64 / whole as f64,
    };
    Ok([
        ratio(Measure::Requests, requests_hit, trace.requests.len() as u64),
        ratio(Measure::Bytes, bytes_hit, bytes),
    ])
}

/// Whether each request hits.
fn hits(trace: &Trace, cache: &dyn Cache<u64>, capacity: usize) -> impl Iterator<Item = bool> {
    let mut worker = cache.worker();
    trace.requests.iter().map(move |&id| {
        let hit = worker.get(&id.into()).is_some();
        // Some peers would keep an entry larger than the cache, and score hits that it cannot have.
        if !hit && trace.size(id) as usize <= capacity {
            worker.insert(id.into(), trace.size(id).into());
            // Otherwise moka holds more than its capacity for a while.
            cache.settle();
        }
        hit
    })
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

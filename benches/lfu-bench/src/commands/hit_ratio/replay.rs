//! Replays one trace through one cache: one thread, from cold.

use anyhow::{Context, Result, ensure};

use super::cell::{HitRatio, Measure};
use crate::caches::{Kind, Loaded, OurOptions, Settings, Weights, with_miss_cost};
use crate::harness::{Cache, Weigher};
use crate::trace::{Costs, Trace};
use crate::{belady, gdsf};

/// The shares of requests, of bytes and of any cost that hit, or why this cache cannot replay this
/// trace.
pub fn hit_ratios(
    trace: &Trace,
    kind: Kind,
    capacity: usize,
    ours: OurOptions,
) -> Result<Vec<HitRatio>> {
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
        Kind::MissCost => Box::new(hits_with_costs(trace, &settings(trace, capacity, ours))?),
        _ => {
            let settings = settings(trace, capacity, ours);
            cache = kind.build::<u64>(&settings)?;
            Box::new(hits(trace, &*cache, settings.capacity))
        }
    };
    let (mut requests_hit, mut bytes_hit, mut bytes) = (0_u64, 0, 0);
    let (mut cost_saved, mut total_cost) = (0.0, 0.0);
    let mut costs = trace.costs.iter().flat_map(Costs::iter);
    for (hit, &id) in hits.zip(&trace.requests) {
        let size = u64::from(trace.size(id));
        let cost = costs.next().unwrap_or(0.0);
        bytes += size;
        total_cost += cost;
        if hit {
            requests_hit += 1;
            bytes_hit += size;
            cost_saved += cost;
        }
    }
    let ratio =
        |measure, part: f64, whole: f64| HitRatio { kind, measure, percent: 100.0 * part / whole };
    let mut ratios = vec![
        ratio(Measure::Requests, requests_hit as f64, trace.requests.len() as f64),
        ratio(Measure::Bytes, bytes_hit as f64, bytes as f64),
    ];
    ratios.extend(trace.costs.is_some().then(|| ratio(Measure::Cost, cost_saved, total_cost)));
    Ok(ratios)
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

/// Whether each request hits in our cache with `miss_cost`. As in a service, the cache learns only
/// the costs of the requests that miss.
fn hits_with_costs<'a>(
    trace: &'a Trace,
    settings: &Settings,
) -> Result<impl Iterator<Item = bool> + use<'a>> {
    let costs = trace.costs.as_ref().context("the trace has no costs")?;
    let (cache, capacity) = (with_miss_cost(settings)?, settings.capacity);
    Ok(trace.requests.iter().zip(costs.as_whole_numbers()).map(move |(&id, cost)| {
        let (key, size) = (u64::from(id), trace.size(id));
        let hit = cache.get(&key).is_some();
        if !hit && size as usize <= capacity {
            cache.insert(key, Loaded { size, cost });
        }
        hit
    }))
}

fn settings(trace: &Trace, capacity: usize, ours: OurOptions) -> Settings {
    let footprint = trace.footprint();
    let weights = trace.sizes.as_ref().map(|sizes| Weights {
        weigher: Weigher::Stated,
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

//! Greedy-Dual-Size-Frequency (Cherkasova, 1998), the usual yardstick for caches sized in bytes.
//!
//! An entry's priority is its uses for each byte, plus the priority of the latest victim at the time
//! of its last use. That second term only rises, so entries that fall out of use are overtaken.

use std::collections::BTreeMap;

use crate::trace::Trace;

/// Scales all priorities alike. It is libCacheSim's, so that near ties round as they do there.
const SCALE: f64 = 1e6;

/// Orders entries for eviction: by priority, then least recently used first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// Positive floats sort as their bits do.
    priority_bits: u64,
    last_use: u32,
}

#[derive(Clone, Copy)]
struct Entry {
    uses: u32,
    rank: Rank,
}

/// Whether each request hits, from cold. A newcomer is ranked first, and may be its own victim.
pub fn hits(trace: &Trace, capacity: usize) -> impl Iterator<Item = bool> {
    let mut entries: Vec<Option<Entry>> = vec![None; trace.distinct_keys];
    let mut queue: BTreeMap<Rank, u32> = BTreeMap::new();
    let mut held_bytes = 0;
    let mut victim_priority = 0.0;
    trace.requests.iter().zip(0..).map(move |(&id, position)| {
        let size = trace.size(id);
        let found = entries[id as usize];
        if let Some(entry) = found {
            queue.remove(&entry.rank);
        } else if size as usize > capacity {
            return false;
        } else {
            held_bytes += size as usize;
        }
        let uses = found.map_or(1, |entry| entry.uses + 1);
        let priority = victim_priority + f64::from(uses) * SCALE / f64::from(size);
        let rank = Rank { priority_bits: priority.to_bits(), last_use: position };
        queue.insert(rank, id);
        entries[id as usize] = Some(Entry { uses, rank });
        while held_bytes > capacity
            && let Some((rank, victim)) = queue.pop_first()
        {
            victim_priority = f64::from_bits(rank.priority_bits);
            held_bytes -= trace.size(victim) as usize;
            entries[victim as usize] = None;
        }
        found.is_some()
    })
}

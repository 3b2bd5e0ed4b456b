//! Belady's optimum: the most hits that a cache can score if it knows the future.

use std::collections::BTreeSet;

use crate::trace::Trace;

const NEVER: u32 = u32::MAX;

/// Whether each request hits, from cold, in a cache that may decline a newcomer.
pub fn hits(trace: &Trace, capacity: usize) -> impl Iterator<Item = bool> {
    // An entry is known by the position of its next use, so a hit is always on the first.
    let mut held = BTreeSet::new();
    next_uses(trace).into_iter().zip(0..).map(move |(next_use, position)| {
        let hit = held.first() == Some(&position);
        if hit {
            held.pop_first();
        }
        if next_use != NEVER {
            held.insert(next_use);
            if held.len() > capacity {
                held.pop_last();
            }
        }
        hit
    })
}

fn next_uses(trace: &Trace) -> Vec<u32> {
    let mut upcoming = vec![NEVER; trace.distinct_keys];
    let mut next_uses = vec![NEVER; trace.requests.len()];
    for (position, &id) in trace.requests.iter().enumerate().rev() {
        next_uses[position] = std::mem::replace(&mut upcoming[id as usize], position as u32);
    }
    next_uses
}

//! Belady's optimum: the most hits that a cache can score if it knows the future.

use std::collections::BTreeSet;

use crate::trace::Trace;

const NEVER: u32 = u32::MAX;

/// The hits from cold, for a cache that may decline a newcomer.
pub fn hits(trace: &Trace, capacity: usize) -> usize {
    // An entry is known by the position of its next use, so a hit is always on the first.
    let mut held = BTreeSet::new();
    let mut hits = 0;
    for (position, next_use) in (0..).zip(next_uses(trace)) {
        if held.first() == Some(&position) {
            held.pop_first();
            hits += 1;
        }
        if next_use != NEVER {
            held.insert(next_use);
            if held.len() > capacity {
                held.pop_last();
            }
        }
    }
    hits
}

fn next_uses(trace: &Trace) -> Vec<u32> {
    let mut upcoming = vec![NEVER; trace.distinct_keys];
    let mut next_uses = vec![NEVER; trace.requests.len()];
    for (position, &id) in trace.requests.iter().enumerate().rev() {
        next_uses[position] = std::mem::replace(&mut upcoming[id as usize], position as u32);
    }
    next_uses
}

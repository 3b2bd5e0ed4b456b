//! Choosing the hottest entries that fit, from a stream that may be far larger than memory.

use std::cmp::Reverse;

pub(super) struct Candidate<T> {
    pub(super) item: T,
    pub(super) count: u64,
    pub(super) weight: usize,
}

/// Holds the candidates that would fill the room, hottest first, and a bounded number of others.
pub(super) struct Shortlist<T> {
    room: usize,
    candidates: Vec<Candidate<T>>,
    /// The weight that may still be added before the next pruning.
    slack: usize,
}

impl<T> Shortlist<T> {
    pub(super) fn new(room: usize) -> Self {
        Self { room, candidates: Vec::new(), slack: room }
    }

    pub(super) fn offer(&mut self, candidate: Candidate<T>) {
        let weight = candidate.weight;
        if weight > self.room {
            return;
        }
        if self.candidates.len() == self.candidates.capacity() {
            // Doubles, but not past the most that can arrive before the next pruning.
            self.candidates.reserve_exact(self.candidates.len().min(self.slack) + 1);
        }
        self.candidates.push(candidate);
        match self.slack.checked_sub(weight) {
            Some(slack) => self.slack = slack,
            None => self.prune(),
        }
    }

    /// Hottest first. Together they may weigh more than the room.
    pub(super) fn into_sorted(mut self) -> Vec<Candidate<T>> {
        self.sort();
        self.candidates
    }

    /// Keeps those that fill the room, and some lighter reserves: a later and hotter candidate may
    /// push out a heavy one, and leave a gap of nearly its weight.
    fn prune(&mut self) {
        self.sort();
        let (mut room, mut heaviest, mut reserved) = (self.room, 0, 0);
        self.candidates.retain(|&Candidate { weight, .. }| {
            if weight <= room {
                room -= weight;
                heaviest = heaviest.max(weight);
                return true;
            }
            let is_reserve = weight < heaviest - reserved;
            reserved += if is_reserve { weight } else { 0 };
            is_reserve
        });
        // A share of the room, so that each candidate pays for a constant share of a sort.
        self.slack = self.room / 4;
    }

    fn sort(&mut self) {
        self.candidates.sort_unstable_by_key(|candidate| Reverse(candidate.count));
    }
}

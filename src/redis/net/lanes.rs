//! The requests that have not been sent yet.

use std::collections::VecDeque;
use std::{iter, mem};

use super::request::{Caller, Request};

/// A lane that has grown beyond this gives its memory back once it is empty.
const IDLE_CAPACITY: usize = 1024;

/// The lanes take turns, so a burst in one does not hold up the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::redis) enum Lane {
    /// Heartbeats, renewals and the like. They are sent at once however many requests are in flight,
    /// and wait for their replies for as long as the connection lasts.
    Upkeep,
    /// These are sent in order, and even if nobody waits for them any more.
    Write,
    /// These are skipped if nobody waits for them, and [paced](super::pacing) by the runtime.
    Lookup,
}

impl Lane {
    pub(super) const ALL: [Self; 3] = [Self::Upkeep, Self::Write, Self::Lookup];

    /// The lanes whose requests wait for room in the window, and can time out.
    pub(super) const TIMED: [Self; 2] = [Self::Write, Self::Lookup];
}

#[derive(Default)]
pub(super) struct Lanes([VecDeque<(Request, Caller)>; 3]);

impl Lanes {
    pub(super) fn push(&mut self, lane: Lane, request: Request, caller: Caller) {
        self.0[lane as usize].push_back((request, caller));
    }

    pub(super) fn pop(&mut self, lane: Lane) -> Option<(Request, Caller)> {
        let queue = &mut self.0[lane as usize];
        let is_wanted = |caller: &Caller| lane != Lane::Lookup || !caller.sender.is_closed();
        let first = iter::from_fn(|| queue.pop_front()).find(|(_, caller)| is_wanted(caller));
        if queue.is_empty() {
            queue.shrink_to(IDLE_CAPACITY);
        }
        first
    }

    pub(super) fn len(&self, lane: Lane) -> usize {
        self.0[lane as usize].len()
    }

    pub(super) fn has_any(&self, lanes: &[Lane]) -> bool {
        lanes.iter().any(|&lane| self.len(lane) > 0)
    }

    /// Empties these lanes.
    pub(super) fn take_callers(&mut self, lanes: &[Lane]) -> Vec<Caller> {
        let requests = lanes.iter().flat_map(|&lane| mem::take(&mut self.0[lane as usize]));
        requests.map(|(_, caller)| caller).collect()
    }
}

//! Keeping one key from taking every turn.
//!
//! Each invalidation lets a key begin another load, so a key that hangs would soon have them all.
//! What is capped is the turns that a key has been given since the source last answered for it. A
//! healthy key that is written often may therefore have more.

use std::collections::{HashMap, HashSet};

use hashlink::LinkedHashSet;
use tokio::time::Instant;

use crate::loading_cache::job::{Id, Job};
use crate::loads::LoadId;

/// One key may have the limit divided by this, which leaves most turns to the others.
const SHARE: usize = 4;

/// With fewer, an invalidation could not get a key past one load that hangs.
const LEAST_CAP: usize = 2;

pub(super) struct PerKey {
    cap: usize,
    keys: HashMap<LoadId, KeyTurns>,
    /// Keys that have jobs held back, and may have room for them by now.
    relieved: LinkedHashSet<LoadId>,
}

#[derive(Default)]
struct KeyTurns {
    unanswered: HashSet<Id>,
    held_back: LinkedHashSet<Id>,
}

impl PerKey {
    pub(super) fn new(limit: usize) -> Self {
        let cap = (limit / SHARE).max(LEAST_CAP);
        Self { cap, keys: HashMap::new(), relieved: LinkedHashSet::new() }
    }

    pub(super) fn is_full(&self, job: &Job) -> bool {
        let turns = capped_key(job).and_then(|key| self.keys.get(&key));
        turns.is_some_and(|turns| turns.unanswered.len() >= self.cap)
    }

    /// Keeps a job whose key is full for [`Self::next`].
    pub(super) fn hold_back(&mut self, job: &Job) {
        self.change(job, |turns| _ = turns.held_back.replace(job.id));
    }

    pub(super) fn forget_queued(&mut self, job: &Job) {
        self.change(job, |turns| _ = turns.held_back.remove(&job.id));
    }

    pub(super) fn begin_turn(&mut self, job: &Job) {
        if let Some(key) = capped_key(job) {
            self.keys.entry(key).or_default();
        }
        self.change(job, |turns| _ = turns.unanswered.insert(job.id));
    }

    pub(super) fn end_turn(&mut self, job: &Job) {
        self.change(job, |turns| {
            if job.has_timed_out(Instant::now()) {
                turns.unanswered.remove(&job.id);
            } else {
                turns.unanswered.clear();
            }
        });
    }

    /// A job that was held back, and whose key now has room.
    pub(super) fn next(&self) -> Option<Id> {
        self.keys[self.relieved.front()?].held_back.front().copied()
    }

    fn change(&mut self, job: &Job, change: impl FnOnce(&mut KeyTurns)) {
        let Some(key) = capped_key(job) else { return };
        let Some(turns) = self.keys.get_mut(&key) else { return };
        change(turns);
        if turns.unanswered.len() < self.cap && !turns.held_back.is_empty() {
            self.relieved.replace(key);
        } else {
            self.relieved.remove(&key);
        }
        if turns.unanswered.is_empty() && turns.held_back.is_empty() {
            self.keys.remove(&key);
        }
    }
}

/// Without a timeout, loads that hang would keep their key at its cap for ever.
fn capped_key(job: &Job) -> Option<LoadId> {
    job.scheduler.timeout.and(job.only_key.get().copied())
}

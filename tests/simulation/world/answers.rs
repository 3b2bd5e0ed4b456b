//! What any answer must satisfy, whichever method gave it.

use std::mem;
use std::time::Duration;

use sharded_lfu::LoadError;
use tokio::time::Instant;

use super::{Fault, Value, World};
use crate::simulation::{Key, Moment, Read, check, report};

pub type Answer<'call> = Result<&'call Option<Value>, &'call LoadError<Fault>>;

impl World {
    /// `read_at` is the earliest time at which the cache may have chosen the value. That is now for
    /// most calls, but one for many keys, or from a loader, may have gone on waiting afterwards.
    pub(super) fn check_value(&self, side: usize, read: &Read, value: &Value, read_at: Instant) {
        let (settings, row) = (&self.plan.sides[side].settings, value.row);
        self.record((side, row));
        read.check_not_stale(Some(row));
        if let Some(life) = settings.life_of(value) {
            read.check_not_expired(value.made.at, life, read_at);
        }
        if let Some(time_to_idle) = settings.time_to_idle {
            read.check_not_idle(value.made.at, time_to_idle);
        }
        let had_left = value.removed.get().is_some_and(|&(removed, _)| removed < read.began);
        check!(!had_left, "promise 4: {row:?} was returned after it had left the cache");
        self.check_weight(side);
    }

    /// `asked` is every key of the call.
    pub(super) fn check_answer(
        &self,
        side: usize,
        read: &Read,
        asked: &[Key],
        answer: Answer,
        read_at: Instant,
    ) {
        match answer {
            Ok(Some(value)) => self.check_value(side, read, value, read_at),
            Ok(None) => self.check_absence(side, read),
            Err(error) => self.check_error(side, &[read.key], asked, read.began, error),
        }
    }

    fn check_absence(&self, side: usize, read: &Read) {
        let key = read.key;
        self.record((side, key));
        read.check_not_stale(None);
        let span = self.plan.sides[side].settings.remember_absence;
        let found = self.sides[side].ledger.last_found_absent(key);
        let is_recent = found.is_some_and(|found| is_remembered(found, span, read.began));
        check!(is_recent, "key {key} was said to be absent, but no recent load found that");
    }

    /// The error is the answer for one of `suspects`.
    pub(super) fn check_error(
        &self,
        side: usize,
        suspects: &[Key],
        asked: &[Key],
        began: Moment,
        error: &LoadError<Fault>,
    ) {
        self.record((side, suspects, mem::discriminant(error)));
        let settings = &self.plan.sides[side].settings;
        let fault = match error {
            LoadError::Failed(fault) => Fault::clone(fault),
            LoadError::Panicked(message) => {
                let index: usize = message.parse().expect("only poison makes a loader panic");
                self.panics.lock()[index].clone()
            }
            LoadError::TimedOut if settings.timeout.is_some() => return,
            LoadError::Aborted if self.plan.drops_tasks => return,
            _ => return report(format!("nothing explains {error:?} for {suspects:?}")),
        };
        let Fault { keys, load_begun, at } = fault;
        let is_own = keys.iter().all(|key| asked.contains(key));
        check!(is_own, "rule 4: a call for {asked:?} got the error of a load of {keys:?}");
        let is_recent = is_remembered(at, settings.remember_errors, began);
        check!(is_recent, "rule 5: a call for {asked:?} got an error {:?} old", began.at - at);
        let ledger = &self.sides[side].ledger;
        let explains = |&key: &Key| {
            keys.contains(&key)
                && load_begun.is_none_or(|begun| !ledger.was_written_between(key, begun, began))
        };
        check!(suspects.iter().any(explains), "promise 8: {suspects:?} got a beaten load's error");
    }

    pub(super) fn check_weight(&self, side: usize) {
        let cache = self.sides[side].cache.cache();
        let (weight, capacity) = (cache.weight(), cache.capacity());
        check!(weight <= capacity, "promise 1: the weight is {weight}, over {capacity}");
    }
}

/// Whether what a load `found` may be the answer to a call that `began`.
fn is_remembered(found: Instant, span: Option<Duration>, began: Moment) -> bool {
    found >= began.at || span.is_some_and(|span| began.at < found + span)
}

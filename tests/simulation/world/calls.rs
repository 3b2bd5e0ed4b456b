//! Calls of a loading cache's own methods.

use std::time::Duration;

use sharded_lfu::LoadError;
use tokio::time::{Instant, timeout};

use super::answers::Answer;
use super::plan::Needs;
use super::{FOR_EVER, Value, World};
use crate::simulation::{Key, Moment, Read, check};

impl World {
    /// Returns whether the call succeeded.
    pub(super) async fn get(&self, side: usize, key: Key) -> bool {
        let (cache, read) = (&self.sides[side].cache, self.sides[side].history.begin_read(key));
        let present = cache.cache().peek(&key).filter(|it| !self.is_too_old(side, it, &read));
        let call = self.within_bound(side, 1, cache.get(&key));
        let Some(answer) = call.await else { return false };
        self.check_answer(side, &read, &[key], answer.as_ref(), Instant::now());
        let value = answer.as_ref().ok().and_then(Option::as_ref);
        if let Some(present) = present {
            let is_hit = value.is_some_and(|it| it.is(&present)) && read.began.at == Instant::now();
            check!(is_hit, "rule 4: key {key} had a value, but its caller did not get it at once");
        }
        if self.plan.gets_succeed_after.is_some_and(|after| read.began.at >= self.began + after)
            && self.plan.poison_in(&[key]).is_none()
        {
            let rule = if self.plan.poisoned.is_empty() { 5 } else { 4 };
            let (error, waited) = (answer.as_ref().err(), read.began.at.elapsed());
            check!(error.is_none(), "rule {rule}: key {key} gave {error:?} after {waited:?}");
            let has_fallen_back = value.is_some_and(|it| self.is_too_old(side, it, &read));
            // The first reload after a timeout is cut short for the sake of callers who leave early.
            let has_fallen_back = has_fallen_back
                && !(self.plan.traffic.has_impatient_callers() && cache.stats().timeouts > 0);
            check!(!has_fallen_back, "rule {rule}: key {key} gave an old value after {waited:?}");
        }
        answer.is_ok()
    }

    /// Writes the row, and has the cache catch up without an invalidation.
    pub(super) async fn write_and_refresh(&self, side: usize, key: Key) {
        let (cache, history) = (&self.sides[side].cache, &self.sides[side].history);
        let (row, mut read) = (self.sides[side].source.write(key), history.begin_read(key));
        read.demand_latest();
        let Some(answer) = self.within_bound(side, 1, cache.refresh(&key)).await else { return };
        self.check_answer(side, &read, &[key], answer.as_ref(), Instant::now());
        if answer.is_ok() {
            history.note_invalidation(row);
        }
    }

    pub(super) async fn get_many(&self, side: usize, keys: &[Key]) {
        self.within_bound(side, 1, self.get_many_in_any_time(side, keys)).await;
    }

    async fn get_many_in_any_time(&self, side: usize, keys: &[Key]) -> bool {
        let (reads, began) = (self.begin_reads(side, keys), Moment::now());
        let result = self.sides[side].cache.get_many(keys).await;
        match &result {
            Ok(answers) => self.check_answers(side, &reads, keys, answers.iter().map(Ok)),
            Err(error) => self.check_error(side, keys, keys, began, error),
        }
        result.is_ok()
    }

    pub(super) async fn get_each(&self, side: usize, keys: &[Key]) {
        let (reads, began) = (self.begin_reads(side, keys), Instant::now());
        let call = self.sides[side].cache.get_each(keys);
        let Some(answers) = self.within_bound(side, keys.len(), call).await else { return };
        self.check_answers(side, &reads, keys, answers.iter().map(Result::as_ref));
        // A value that is too old may stand for an error of the source, which also restarts the time.
        let is_from_source = |(answer, read): &(&Result<Option<Value>, _>, &Read)| match answer {
            Ok(Some(value)) => value.made.at >= began || self.is_too_old(side, value, read),
            Ok(None) => true,
            Err(error) => matches!(error, LoadError::Failed(_)),
        };
        let loaded = answers.iter().zip(&reads).filter(is_from_source).count();
        let is_in_time = self.bound(side, 1 + loaded).is_none_or(|bound| began.elapsed() <= bound);
        check!(is_in_time, "rule 1: `get_each` took {:?} to load {loaded} keys", began.elapsed());
    }

    /// Returns whether the loader has what it needs. Its call ends only once it has its turn back,
    /// so it is the timeout of the loader's cache that bounds it, and not that of the one it asks.
    pub(super) async fn ask_from_loader(&self, needs: &Needs) -> bool {
        let &[key] = &needs.keys[..] else {
            return self.get_many_in_any_time(needs.side, &needs.keys).await;
        };
        let read = self.sides[needs.side].history.begin_read(key);
        let answer = self.sides[needs.side].cache.get(&key).await;
        self.check_answer(needs.side, &read, &[key], answer.as_ref(), read.began.at);
        answer.is_ok()
    }

    pub async fn check_get_recovers(&self, side: usize, key: Key) {
        let has_recovered = timeout(FOR_EVER, self.get(side, key)).await == Ok(true);
        check!(has_recovered, "rule 5: key {key} of cache {side} still fails");
    }

    fn begin_reads(&self, side: usize, keys: &[Key]) -> Vec<Read<'_>> {
        keys.iter().map(|&key| self.sides[side].history.begin_read(key)).collect()
    }

    fn check_answers<'answer>(
        &self,
        side: usize,
        reads: &[Read],
        keys: &[Key],
        answers: impl ExactSizeIterator<Item = Answer<'answer>>,
    ) {
        check!(answers.len() == keys.len(), "{keys:?} got {} answers", answers.len());
        for (read, answer) in reads.iter().zip(answers) {
            self.check_answer(side, read, keys, answer, read.began.at);
        }
    }

    fn is_too_old(&self, side: usize, value: &Value, read: &Read) -> bool {
        let age = read.began.at.duration_since(value.made.at);
        self.plan.sides[side].settings.wait_if_older_than.is_some_and(|limit| age >= limit)
    }

    /// Rule 1 allows twice the timeout, which may start anew a number of `times`.
    fn bound(&self, side: usize, times: usize) -> Option<Duration> {
        self.plan.sides[side].settings.timeout.map(|timeout| timeout * 2 * times as u32)
    }

    async fn within_bound<T>(
        &self,
        side: usize,
        times: usize,
        call: impl Future<Output = T>,
    ) -> Option<T> {
        let Some(bound) = self.bound(side, times) else { return Some(call.await) };
        let began = Instant::now();
        let answer = timeout(bound + Duration::from_millis(1), call).await.ok();
        check!(began.elapsed() <= bound, "rule 1: a call of cache {side} outlasted {bound:?}");
        answer
    }
}

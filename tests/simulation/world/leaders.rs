//! Callers who lead a load themselves, through a loading method or a guard.

use std::future;
use std::sync::Arc;

use tokio::time::{Instant, timeout};

use super::loaders::LedBy;
use super::{FOR_EVER, Fault, Value, World};
use crate::simulation::{Dice, Key, Moment, Row, check};

#[derive(Clone, Copy, Debug)]
pub enum Method {
    TryGetOrInsert,
    /// Hands over if its load fails.
    Guard,
    /// Shares the error if its load fails.
    TryGuard,
    /// Rejects a value that is older than the source's row.
    GuardIfOutdated,
}

impl Method {
    pub fn random(dice: &mut Dice) -> Self {
        dice.pick(&[Self::TryGetOrInsert, Self::Guard, Self::TryGuard, Self::GuardIfOutdated])
    }
}

impl World {
    /// Returns whether the call succeeded.
    pub(super) async fn get_or_lead(&self, side: usize, key: Key, method: Method) -> bool {
        let read = self.sides[side].history.begin_read(key);
        let answer = self.call_method(side, key, method).await;
        match &answer {
            Ok(Some(value)) => self.check_value(side, &read, value, Instant::now()),
            Ok(None) => read.check_not_stale(None),
            Err(Fault { keys, at, .. }) => {
                check!(keys == &[key], "rule 4: key {key} got the error of {keys:?}");
                check!(*at >= read.began.at, "rule 5: key {key} got an error from before its call");
            }
        }
        answer.is_ok()
    }

    pub async fn check_leader_recovers(&self, side: usize, key: Key) {
        let method = Method::random(&mut self.dice.lock());
        let has_recovered =
            timeout(FOR_EVER, self.get_or_lead(side, key, method)).await == Ok(true);
        check!(has_recovered, "rule 5: key {key} of cache {side} still fails for {method:?}");
    }

    async fn call_method(
        &self,
        side: usize,
        key: Key,
        method: Method,
    ) -> Result<Option<Value>, Fault> {
        let (cache, latest) = (self.sides[side].cache.cache(), self.sides[side].source.row(key));
        let unshare = |fault: Arc<Fault>| Fault::clone(&fault);
        let value_or_guard = match method {
            Method::TryGetOrInsert => {
                // A loading method cannot answer `None`, so it stores a deleted row like any other.
                let load = async {
                    let (row, begun) = self.lead(side, key).await?;
                    Ok(self.loaded_value(side, row, Some(begun)))
                };
                return cache.try_get_or_insert_async(&key, load).await.map(Some).map_err(unshare);
            }
            Method::Guard => cache.get_or_guard_async(&key).await,
            Method::TryGuard => {
                cache.lookup(&key).try_get_or_guard_async().await.map_err(unshare)?
            }
            Method::GuardIfOutdated => {
                cache.lookup(&key).reload_if(|it| it.row != latest).get_or_guard_async().await
            }
        };
        let guard = match value_or_guard {
            Ok(value) => return Ok(Some(value)),
            Err(guard) => guard,
        };
        match self.lead(side, key).await {
            Ok((row, _)) if row.is_deleted() => {
                self.sides[side].ledger.note_absence(key);
                guard.remove();
                Ok(None)
            }
            Ok((row, begun)) => {
                let value = self.loaded_value(side, row, Some(begun));
                let is_beaten = self.sides[side].ledger.was_written_between(key, begun, value.made);
                let is_stored = guard.insert(value.clone());
                check!(!(is_beaten && is_stored), "promise 8: a beaten guard stored {row:?}");
                Ok(Some(value))
            }
            Err(fault) if matches!(method, Method::TryGuard) => Err(unshare(guard.fail(fault))),
            Err(fault) => Err(fault),
        }
    }

    /// Returns the row, and when its load was begun.
    async fn lead(&self, side: usize, key: Key) -> Result<(Row, Moment), Fault> {
        if self.plan.has_hung_leaders && self.is_in_trouble() && self.dice.lock().percent(25) {
            future::pending::<()>().await;
        }
        let (begun, needs) = (Moment::now(), self.plan.needs(side, key));
        let rows = self.run_loader(side, &[key], needs, LedBy::Caller, Some(begun)).await?;
        Ok((rows[0], begun))
    }
}

//! The loaders: they ask for the keys that they need, query the source, and may meet poison.

use std::collections::BTreeSet;
use std::time::Duration;
use std::{future, panic, thread};

use tokio::time::Instant;

use super::plan::Needs;
use super::{Poison, Value, World, tasks};
use crate::simulation::{Key, Moment, Row, check};

/// A loader's error, which says whose it is.
#[derive(Clone, Debug)]
pub struct Fault {
    pub keys: Vec<Key>,
    pub load_begun: Option<Moment>,
    pub at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum LedBy {
    Task,
    /// A guard's holder or a loading method.
    Caller,
}

/// Checks that a loader is cancelled only by the timeout, whatever its callers do.
struct MustFinish {
    began: Instant,
    timeout: Option<Duration>,
    is_excused: bool,
}

impl Drop for MustFinish {
    fn drop(&mut self) {
        let ran_for = self.began.elapsed();
        let is_in_order = self.is_excused || thread::panicking() || Some(ran_for) == self.timeout;
        check!(is_in_order, "rule 2: a load that had begun was cancelled after {ran_for:?}");
    }
}

impl World {
    pub(super) async fn load_one(&self, side: usize, key: Key) -> Result<Option<Value>, Fault> {
        Ok(self.load_in_task(side, &[key], self.plan.needs(side, key)).await?.pop())
    }

    pub(super) async fn load_many(
        &self,
        side: usize,
        keys: Vec<Key>,
    ) -> Result<Vec<(Key, Value)>, Fault> {
        let most = self.plan.sides[side].settings.max_batch_size.unwrap_or(usize::MAX);
        let is_distinct = BTreeSet::from_iter(&keys).len() == keys.len();
        check!(is_distinct && keys.len() <= most, "the bulk loader was given {keys:?}");
        // A batch mixes levels, so two of them could wait for each other if they asked this cache.
        let needs = self.plan.needs(side, keys[0]).filter(|needs| needs.holds_connection);
        let values = self.load_in_task(side, &keys, needs).await?;
        let mut pairs = Vec::from_iter(values.into_iter().rev().map(|it| (it.row.key, it)));
        let stray = self.dice.lock().maybe(5, |dice| self.plan.random_key(dice));
        if let Some(stray) = stray.filter(|stray| !keys.contains(stray)) {
            // No row has this version, so a caller who is given the value reports it.
            let row = Row { key: stray, version: u32::MAX };
            pairs.push((stray, self.make_value(side, row, false)));
        }
        Ok(pairs)
    }

    /// Leaves out the rows that are deleted.
    async fn load_in_task(
        &self,
        side: usize,
        keys: &[Key],
        needs: Option<Needs>,
    ) -> Result<Vec<Value>, Fault> {
        let timeout = self.plan.sides[side].settings.timeout;
        let mut must_finish =
            MustFinish { began: Instant::now(), timeout, is_excused: self.plan.drops_tasks };
        let may_lose_turn = timeout.is_none() && needs.is_some();
        let _lender = may_lose_turn.then(|| self.sides[side].at_source.add_lender());
        let begun = tasks::load_begun();
        let rows = self.run_loader(side, keys, needs, LedBy::Task, begun).await;
        must_finish.is_excused = true;
        let (deleted, present): (Vec<_>, _) = rows?.into_iter().partition(|row| row.is_deleted());
        deleted.iter().for_each(|row| self.sides[side].ledger.note_absence(row.key));
        Ok(present.into_iter().map(|row| self.loaded_value(side, row, begun)).collect())
    }

    pub(super) fn loaded_value(&self, side: usize, row: Row, begun: Option<Moment>) -> Value {
        let ledger = &self.sides[side].ledger;
        let must_land = begun.is_some_and(|at| !ledger.may_be_beaten(row.key, at, Moment::now()));
        self.make_value(side, row, must_land)
    }

    pub(super) async fn run_loader(
        &self,
        side: usize,
        keys: &[Key],
        needs: Option<Needs>,
        led_by: LedBy,
        load_begun: Option<Moment>,
    ) -> Result<Vec<Row>, Fault> {
        self.record((side, keys));
        self.check_unlocked(side, keys[0]);
        let _running = load_begun.map(|begun| self.sides[side].ledger.start_loader(keys, begun));
        // Callers may join a load after a write, if it was still waiting for its turn then.
        let may_have_queued = self.plan.sides[side].settings.limit.is_some();
        let load_begun =
            load_begun.map(|begun| if may_have_queued { Moment::now() } else { begun });
        let rows = self.fetch(side, keys, needs, led_by).await;
        let fault = || Fault { keys: keys.to_vec(), load_begun, at: Instant::now() };
        match self.plan.poison_in(keys).filter(|_| self.is_in_trouble()) {
            None => rows.ok_or_else(fault),
            Some(Poison::Fails) => Err(fault()),
            Some(Poison::Hangs) => future::pending().await,
            Some(Poison::Panics) => {
                let index = self.panics.lock().len();
                self.panics.lock().push(fault());
                panic::resume_unwind(Box::new(index.to_string()))
            }
        }
    }

    async fn fetch(
        &self,
        side: usize,
        keys: &[Key],
        needs: Option<Needs>,
        led_by: LedBy,
    ) -> Option<Vec<Row>> {
        let source = &self.sides[side].source;
        let mut held = None;
        if let Some(needs) = needs {
            // A leader that nothing can cancel would keep its connection for as long as it hangs.
            if needs.holds_connection && led_by == LedBy::Task {
                held = Some(self.use_source(side, led_by, source.connect()).await);
            }
            Box::pin(self.ask_from_loader(&needs)).await.then_some(())?;
        }
        let query = async {
            match held {
                Some(connection) => connection.query(keys).await,
                None => source.connect().await.query(keys).await,
            }
        };
        self.use_source(side, led_by, query).await.ok()
    }

    async fn use_source<T>(&self, side: usize, led_by: LedBy, work: impl Future<Output = T>) -> T {
        match led_by {
            LedBy::Task => self.sides[side].at_source.count(work).await,
            LedBy::Caller => work.await,
        }
    }
}

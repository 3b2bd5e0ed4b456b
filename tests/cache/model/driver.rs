//! Makes a scenario's calls on the real cache, and keeps its guards and readers between them.

use std::collections::BTreeMap;
use std::future::ready;
use std::mem;

use futures_lite::future::{block_on, poll_once};
use sharded_lfu::{
    Compute, DefaultHashBuilder, InsertError, LoadGuard, ManualClock, Reader, ShardedLfu,
};

use super::naive::{Role, Value};
use super::scenario::{Call, Ending, Scenario, is_retained};
use crate::support::{Notices, observed};

pub type Cache = ShardedLfu<usize, Value>;

/// What a call returned, in the terms that all calls share.
#[derive(Debug, PartialEq)]
pub enum Answer {
    Nothing,
    Value(Option<Value>),
    Done(bool),
    Role(Role),
    Tried(Result<(), InsertError<usize, Value>>),
    Popped(Option<(usize, Value)>),
    Purged(usize),
}

pub fn build(scenario: &Scenario) -> (Cache, ManualClock, Notices<Value>) {
    let &Scenario { setup, hash_seed, capacity, admission, has_costs, times, .. } = scenario;
    let mut builder = setup.builder(capacity).admission(admission);
    // A cache without a weigher keeps its books in another way, which needs checking too.
    if scenario.steps.iter().any(|step| step.weight != 1) {
        builder = builder.weigher(|_, value: &Value| value.weight);
    }
    if scenario.has_thread_local_reads {
        builder = builder.thread_local_reads();
    }
    if has_costs {
        builder = builder.miss_cost(|_, value| [0, 1, 100, 5_000, u64::MAX][value.step % 5]);
    }
    if let Some(ttl) = times.to_live {
        builder = builder.time_to_live(ttl);
    }
    if let Some(tti) = times.to_idle {
        builder = builder.time_to_idle(tti);
    }
    if let Some(age) = times.to_refresh {
        builder = builder.refresh_after(age);
    }
    observed(builder.hasher(DefaultHashBuilder::with_seed(hash_seed)))
}

pub struct Driver<'cache> {
    pub cache: &'cache Cache,
    clock: ManualClock,
    /// The guards that are held, from the oldest to the newest. They are all for one key, because a
    /// load can keep back the notice of an expiry, and nothing would show which of two keys had gone.
    pub guards: Vec<LoadGuard<'cache, usize, Value>>,
    pub guarded_key: usize,
    /// Each key has its own, because one reader would report on several keys in an unknown order.
    readers: BTreeMap<usize, Reader<'cache, usize, Value>>,
}

impl<'cache> Driver<'cache> {
    pub fn new(cache: &'cache Cache, clock: ManualClock) -> Self {
        Self { cache, clock, guards: Vec::new(), guarded_key: 0, readers: BTreeMap::new() }
    }

    /// Fits a random call and key to the guards that are held.
    pub fn aim(&self, call: Call, key: usize) -> (Call, usize) {
        match (call, self.guards.len()) {
            (Call::EndGuard(..), 0) => (Call::Get, key),
            (Call::EndGuard(nth, how), held) => (Call::EndGuard(nth % held, how), self.guarded_key),
            (Call::Guard { .. } | Call::ExclusiveGuard, 1..) => (call, self.guarded_key),
            _ => (call, key),
        }
    }

    /// `present` is the value that a closure should be shown.
    pub fn call(&mut self, call: Call, key: usize, value: Value, present: Option<Value>) -> Answer {
        let cache = self.cache;
        let compute = |decision| {
            cache.compute(key, |shown| {
                assert_eq!(shown.copied(), present);
                decision
            })
        };
        match call {
            Call::Get => return Answer::Value(cache.get(&key)),
            Call::Insert => return Answer::Value(cache.insert(key, value)),
            Call::InsertWithTtl(ttl) => {
                return Answer::Value(cache.insert_with_ttl(key, value, ttl));
            }
            Call::InsertPinned => return Answer::Tried(cache.insert_pinned(key, value)),
            Call::Pin => return Answer::Done(cache.pin(&key)),
            Call::Unpin => return Answer::Done(cache.unpin(&key)),
            Call::Update => return Answer::Value(cache.update(&key, |it| mem::replace(it, value))),
            Call::SetTtl(ttl) => return Answer::Done(cache.set_ttl(&key, ttl)),
            Call::TryInsert => return Answer::Tried(cache.try_insert(key, value)),
            Call::ComputePut => return Answer::Value(compute(Compute::Put(value))),
            Call::ComputeUpdate => return Answer::Value(compute(Compute::Update(value))),
            Call::ComputeKeep => return Answer::Value(compute(Compute::Keep)),
            Call::ComputeRemove => return Answer::Value(compute(Compute::Remove)),
            Call::Load => return self.load(key, Ok(value)),
            Call::FailToLoad => return self.load(key, Err(())),
            Call::Guard { rejects_present } => return self.guard(key, rejects_present),
            Call::ExclusiveGuard => return self.exclusive_guard(key),
            Call::EndGuard(nth, how) => return self.end_guard(nth, how, value, present),
            Call::Read(times) => return self.read(key, times),
            Call::Remove => return Answer::Value(cache.remove(&key)),
            Call::Pop => return Answer::Popped(cache.pop_lfu()),
            Call::Purge => return Answer::Purged(cache.purge_expired()),
            Call::Flush => self.reader(key).flush(),
            Call::Retain => cache.retain(|&other, _| is_retained(other, key)),
            Call::RetainKeys => cache.retain_keys(|&other| is_retained(other, key)),
            Call::Clear => cache.clear(),
            Call::SetCapacity(capacity) => cache.set_capacity(capacity),
            Call::Advance(by) => self.clock.advance(by),
        }
        Answer::Nothing
    }

    fn load(&self, key: usize, outcome: Result<Value, ()>) -> Answer {
        if self.guards.is_empty() {
            return Answer::Value(self.cache.try_get_or_insert_with(&key, || outcome).ok());
        }
        // A blocking call could wait for one of our own guards, and so for ever.
        let loaded = block_on(poll_once(self.cache.try_get_or_insert_async(&key, ready(outcome))));
        loaded.map_or(Answer::Role(Role::Wait), |loaded| Answer::Value(loaded.ok()))
    }

    fn guard(&mut self, key: usize, rejects_present: bool) -> Answer {
        let lookup = self.cache.lookup(&key).reload_if(|_| rejects_present);
        Answer::Role(match block_on(poll_once(lookup.get_or_guard_async())) {
            None => Role::Wait,
            Some(Ok(value)) => Role::Hit(value),
            Some(Err(guard)) => self.hold(key, guard),
        })
    }

    fn exclusive_guard(&mut self, key: usize) -> Answer {
        let guard = block_on(poll_once(self.cache.lookup(&key).guard_async()));
        Answer::Role(guard.map_or(Role::Wait, |guard| self.hold(key, guard)))
    }

    fn hold(&mut self, key: usize, guard: LoadGuard<'cache, usize, Value>) -> Role {
        self.guards.push(guard);
        self.guarded_key = key;
        Role::Lead
    }

    fn end_guard(
        &mut self,
        nth: usize,
        how: Ending,
        value: Value,
        present: Option<Value>,
    ) -> Answer {
        let guard = self.guards.remove(nth);
        assert_eq!(guard.current(), present);
        match how {
            Ending::Insert(None) => return Answer::Done(guard.insert(value)),
            Ending::Insert(Some(ttl)) => return Answer::Done(guard.insert_with_ttl(value, ttl)),
            Ending::Remove => return Answer::Value(guard.remove()),
            Ending::Fail => _ = guard.fail(()),
            Ending::Drop => drop(guard),
        }
        Answer::Nothing
    }

    fn read(&mut self, key: usize, times: u64) -> Answer {
        let reader = self.reader(key);
        let first = reader.get(&key);
        (1..times).for_each(|_| assert_eq!(reader.get(&key), first));
        Answer::Value(first)
    }

    fn reader(&mut self, key: usize) -> &mut Reader<'cache, usize, Value> {
        self.readers.entry(key).or_insert_with(|| self.cache.reader())
    }
}

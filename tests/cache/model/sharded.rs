//! `ShardedLfu` agrees with the model on results, contents, notices and totals. Where the choice
//! of a victim is the cache's own, the model checks that it was allowed, and follows.

use proptest::prelude::*;
use proptest::sample::select;
use sharded_lfu::RemovalCause::{Evicted, Expired, Rejected};
use sharded_lfu::{
    Admission, Compute, DefaultHashBuilder, InsertError, ManualClock, Policy, ShardedLfu, TieBreak,
};

use super::naive::{Naive, Value};
use super::scenario::{Call, Scenario, Step, TIME_UNITS, scenarios, with_earned_admission};
use super::{KEYS, seeded};
use crate::support::{Notice, Notices, POLICIES, Setup, TIE_BREAKS, observed, sorted};

struct Run {
    setup: Setup,
    admission: Admission,
    cache: ShardedLfu<usize, Value>,
    clock: ManualClock,
    notices: Notices<Value>,
    model: Naive,
}

/// What a call returned, in the terms that all calls share.
#[derive(Debug, PartialEq)]
enum Answer {
    Nothing,
    Value(Option<Value>),
    Tried(Result<(), InsertError<usize, Value>>),
    Popped(Option<(usize, Value)>),
    Purged(usize),
}

impl Run {
    fn new(&Scenario { setup, hash_seed, capacity, admission, times, .. }: &Scenario) -> Self {
        let mut builder =
            setup.builder(capacity).weigher(|_, value: &Value| value.weight).admission(admission);
        if let Some(ttl) = times.to_live {
            builder = builder.time_to_live(ttl);
        }
        if let Some(tti) = times.to_idle {
            builder = builder.time_to_idle(tti);
        }
        if let Some(age) = times.to_refresh {
            builder = builder.refresh_after(age);
        }
        let (cache, clock, notices) =
            observed(builder.hasher(DefaultHashBuilder::with_seed(hash_seed)));
        Self { setup, admission, cache, clock, notices, model: Naive::new(capacity, times) }
    }

    /// The tie-break, if it leaves the cache no choice of victim.
    fn exact_order(&self) -> Option<TieBreak> {
        match self.setup {
            Setup { policy: Policy::Exact(tie_break), shards: 1 } => Some(tie_break),
            _ => None,
        }
    }

    fn step(&mut self, call: Call, key: usize, value: Value) {
        let frequencies = Vec::from_iter((0..KEYS).map(|key| self.cache.frequency(&key)));
        let answer = self.call_cache(call, key, value);
        let mut heard = self.notices.take();
        let reclaimed = self.follow_reclaiming(&heard, value);
        self.follow_declining(&heard, &answer, value);
        assert_eq!(answer, self.call_model(call, key, value, &answer, reclaimed));
        let is_shrink = matches!(call, Call::SetCapacity(_));
        self.follow_evictions(&heard, (!is_shrink).then_some(key));

        if is_shrink || matches!(call, Call::Pop) {
            let hottest_gone = heard.iter().filter_map(|&(key, ..)| frequencies[key]).max();
            let mut kept = self.model.contents().into_iter();
            assert!(kept.all(|(key, _)| frequencies[key] >= hottest_gone), "a colder key stayed");
        }
        let mut expected = std::mem::take(&mut self.model.notices);
        heard.sort_by_key(|&(_, value, _)| value);
        expected.sort_by_key(|&(_, value, _)| value);
        assert_eq!(heard, expected);
        self.compare_state();
    }

    fn call_cache(&self, call: Call, key: usize, value: Value) -> Answer {
        let cache = &self.cache;
        let compute = |decision| {
            cache.compute(key, |present| {
                assert_eq!(present.copied(), self.model.peek(key));
                decision
            })
        };
        let load = |outcome: Result<_, ()>| cache.try_get_or_insert_with(&key, || outcome).ok();
        match call {
            Call::Get => return Answer::Value(cache.get(&key)),
            Call::Insert => return Answer::Value(cache.insert(key, value)),
            Call::InsertWithTtl(ttl) => {
                return Answer::Value(cache.insert_with_ttl(key, value, ttl));
            }
            Call::TryInsert => return Answer::Tried(cache.try_insert(key, value)),
            Call::ComputePut => return Answer::Value(compute(Compute::Put(value))),
            Call::ComputeKeep => return Answer::Value(compute(Compute::Keep)),
            Call::ComputeRemove => return Answer::Value(compute(Compute::Remove)),
            Call::Load => return Answer::Value(load(Ok(value))),
            Call::FailToLoad => return Answer::Value(load(Err(()))),
            Call::Remove => return Answer::Value(cache.remove(&key)),
            Call::Pop => return Answer::Popped(cache.pop_lfu()),
            Call::Purge => return Answer::Purged(cache.purge_expired()),
            Call::RetainOthers => cache.retain(|other, _| other % 3 != key % 3),
            Call::Clear => cache.clear(),
            Call::SetCapacity(capacity) => cache.set_capacity(capacity),
            Call::Advance(by) => self.clock.advance(by),
        }
        Answer::Nothing
    }

    fn call_model(
        &mut self,
        call: Call,
        key: usize,
        value: Value,
        actual: &Answer,
        reclaimed: usize,
    ) -> Answer {
        let exact_order = self.exact_order();
        let model = &mut self.model;
        match call {
            Call::Get => return Answer::Value(model.get(key)),
            Call::Insert | Call::ComputePut => {
                return Answer::Value(model.insert(key, value, None));
            }
            Call::InsertWithTtl(ttl) => return Answer::Value(model.insert(key, value, Some(ttl))),
            Call::TryInsert => return Answer::Tried(model.try_insert(key, value)),
            Call::ComputeKeep => return Answer::Value(None),
            Call::Remove | Call::ComputeRemove => return Answer::Value(model.remove(key)),
            Call::Load => return Answer::Value(model.load(key, Some(value))),
            Call::FailToLoad => return Answer::Value(model.load(key, None)),
            Call::Pop => {
                let coldest = match (exact_order, actual) {
                    (None, &Answer::Popped(Some((chosen, _)))) => Some(chosen),
                    _ => model.least_used(exact_order.unwrap_or_default(), None),
                };
                return Answer::Popped(coldest.and_then(|key| Some((key, model.remove(key)?))));
            }
            Call::Purge => {
                assert!(!model.holds_expired(), "an expired entry survived the purge");
                return Answer::Purged(reclaimed);
            }
            Call::RetainOthers => model.retain(|other| other % 3 != key % 3),
            Call::Clear => model.retain(|_| false),
            Call::SetCapacity(capacity) => model.capacity = capacity,
            Call::Advance(by) => model.now += by,
        }
        Answer::Nothing
    }

    /// Any call may reclaim any expired entry. Returns how many this one did.
    fn follow_reclaiming(&mut self, heard: &[Notice<Value>], written: Value) -> usize {
        let reclaimed =
            heard.iter().filter(|&&(_, value, cause)| cause == Expired && value != written);
        for &(key, ..) in reclaimed.clone() {
            assert!(self.model.is_expired(key), "key {key} expired early");
            self.model.take(key, Expired);
        }
        reclaimed.count()
    }

    /// Under `Earned`, the cache may decline a value that is heavy and does not fit as it is.
    fn follow_declining(&mut self, heard: &[Notice<Value>], answer: &Answer, written: Value) {
        let is_rejected = heard.iter().any(|&(.., cause)| cause == Rejected)
            || matches!(answer, Answer::Tried(Err(InsertError::Declined { .. })));
        self.model.declines = is_rejected && written.weight.max(1) <= self.model.capacity;
        if self.model.declines {
            assert_eq!(self.admission, Admission::Earned, "a value that fits was declined");
            let is_full = self.model.weight() + written.weight > self.model.capacity;
            assert!(is_full && written.weight > 16, "a value was declined for no reason");
            assert!(heard.iter().all(|&(.., cause)| cause != Evicted), "it evicted, and declined");
        }
    }

    fn follow_evictions(&mut self, heard: &[Notice<Value>], written: Option<usize>) {
        let victims = Vec::from_iter(heard.iter().filter(|&&(.., cause)| cause == Evicted));
        let Some(heaviest) = victims.iter().map(|(_, value, _)| value.weight.max(1)).max() else {
            return;
        };
        assert!(!self.model.holds_expired(), "a live entry went before an expired one");
        if let Some(tie_break) = self.exact_order() {
            return self.model.evict_as_the_paper_does(tie_break, written);
        }
        for &(key, ..) in victims {
            assert_ne!(Some(key), written, "a write evicted its own key");
            self.model.take(key, Evicted);
        }
        assert!(self.model.weight() + heaviest > self.model.capacity, "an eviction was needless");
    }

    fn compare_state(&self) {
        let (cache, model) = (&self.cache, &self.model);
        cache.assert_invariants();
        assert_eq!(sorted(cache), model.contents());
        assert_eq!((cache.len(), cache.weight()), (model.entries.len(), model.weight()));
        assert!(cache.weight() <= model.capacity);
        for key in 0..KEYS {
            assert_eq!(cache.time_left(&key), model.time_left(key).filter(|left| !left.is_zero()));
            if self.setup.policy != Policy::Adaptive {
                assert_eq!(cache.frequency(&key), model.live(key).map(|entry| entry.uses));
            }
        }
        let mut stats = cache.stats();
        assert_eq!(stats.entries_per_shard.drain(..).sum::<usize>(), model.entries.len());
        assert_eq!(stats, model.stats);
    }
}

fn check(scenario: &Scenario) {
    let mut run = Run::new(scenario);
    for (step, &Step { call, key, weight }) in scenario.steps.iter().enumerate() {
        run.step(call, key, Value { step, weight });
    }
}

fn one_exact_shard() -> impl Strategy<Value = Setup> {
    select(&TIE_BREAKS[..]).prop_map(|tie| Setup { policy: Policy::Exact(tie), shards: 1 })
}

fn any_setup() -> impl Strategy<Value = Setup> {
    (select(&POLICIES[..]), select(&[1, 2, 3, 7, 16][..]))
        .prop_map(|(policy, shards)| Setup { policy, shards })
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn one_exact_shard_evicts_the_victims_of_the_model(
        scenario in scenarios(one_exact_shard(), prop::option::of(select(&TIME_UNITS[..]))),
    ) {
        check(&scenario);
    }

    #[test]
    fn earned_admission_matches_the_model(
        scenario in scenarios(any_setup(), prop::option::of(select(&TIME_UNITS[..]))),
    ) {
        check(&with_earned_admission(scenario));
    }

    #[test]
    fn any_policy_and_shard_count_matches_the_model(scenario in scenarios(any_setup(), Just(None))) {
        check(&scenario);
    }

    #[test]
    fn any_policy_and_shard_count_matches_the_model_as_time_passes(
        scenario in scenarios(any_setup(), select(&TIME_UNITS[..]).prop_map(Some)),
    ) {
        check(&scenario);
    }
}

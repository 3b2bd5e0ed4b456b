//! `ShardedLfu` agrees with the model on results, contents, notices and totals. Where the choice
//! of a victim is the cache's own, the model checks that it was allowed, and follows.

use proptest::prelude::*;
use proptest::sample::select;
use sharded_lfu::RemovalCause::{Evicted, Expired, Rejected};
use sharded_lfu::{Admission, InsertError, Policy};

use super::driver::{self, Answer, Driver};
use super::naive::{Naive, Order, Report, Role, Times, Value};
use super::scenario::{
    Call, Ending, Scenario, Step, TIME_UNITS, is_retained, scenarios, with_earned_admission,
    with_many_pins, with_thread_local_reads, without_readers,
};
use super::{KEYS, seeded};
use crate::support::{Mode, Notice, Notices, POLICIES, Setup, TIE_BREAKS, secs, sorted};

struct Run<'cache> {
    setup: Setup,
    admission: Admission,
    has_readers: bool,
    driver: Driver<'cache>,
    notices: Notices<Value>,
    model: Naive,
}

impl Run<'_> {
    /// The policy's order, if it leaves the cache no choice of victim.
    fn exact_order(&self) -> Option<Order> {
        match self.setup {
            Setup { policy: Policy::Exact(tie_break), shards: 1, .. } => {
                Some(Order::ByCount(tie_break))
            }
            Setup { policy: Policy::Lru, shards: 1, .. } if !self.has_readers => {
                Some(Order::ByLastUse)
            }
            _ => None,
        }
    }

    /// The highest count of a policy whose counts the model can follow.
    fn max_count(&self) -> Option<u64> {
        match self.setup.policy {
            Policy::Exact(_) => Some(u64::MAX),
            Policy::Lru if !self.has_readers => Some(15),
            _ => None,
        }
    }

    fn step(&mut self, call: Call, key: usize, value: Value) {
        let (call, key) = self.driver.aim(call, key);
        let frequencies = Vec::from_iter((0..KEYS).map(|key| self.driver.cache.frequency(&key)));
        let answer = self.driver.call(call, key, value, self.model.peek(key));
        let mut heard = self.notices.take();
        let reclaimed = self.follow_reclaiming(&heard, value);
        self.model.follow_wanted_capacity();
        self.follow_declining(&heard, &answer, key, value);
        assert_eq!(answer, self.call_model(call, key, value, &answer, reclaimed));
        self.model.follow_wanted_capacity();
        let is_shrink = matches!(call, Call::SetCapacity(_) | Call::Unpin);
        self.follow_evictions(&heard, (!is_shrink).then_some(key));
        self.follow_withholding();

        if matches!(call, Call::SetCapacity(_) | Call::Pop) && self.setup.policy != Policy::Lru {
            let hottest_gone = heard.iter().filter_map(|&(key, ..)| frequencies[key]).max();
            let mut kept =
                self.model.contents().into_iter().filter(|&(key, _)| !self.model.is_pinned(key));
            assert!(kept.all(|(key, _)| frequencies[key] >= hottest_gone), "a colder key stayed");
        }
        let mut expected = std::mem::take(&mut self.model.notices);
        heard.sort_by_key(|&(_, value, _)| value);
        expected.sort_by_key(|&(_, value, _)| value);
        assert_eq!(heard, expected);
        self.compare_state();
    }

    fn call_model(
        &mut self,
        call: Call,
        key: usize,
        value: Value,
        actual: &Answer,
        reclaimed: usize,
    ) -> Answer {
        let (exact_order, max_count) = (self.exact_order(), self.max_count());
        let (cache, model) = (self.driver.cache, &mut self.model);
        let report = || Report {
            hits: cache.stats().hits,
            count: cache.frequency(&key).filter(|_| max_count == Some(u64::MAX)),
            time_left: cache.time_left(&key),
        };
        match call {
            Call::Get => return Answer::Value(model.get(key)),
            Call::Insert | Call::ComputePut => {
                return Answer::Value(model.insert(key, value, None));
            }
            Call::InsertWithTtl(ttl) => return Answer::Value(model.insert(key, value, Some(ttl))),
            Call::ComputeUpdate => return Answer::Value(model.update(key, value)),
            Call::Update => return Answer::Value(model.update_in_place(key, value)),
            Call::InsertPinned => return Answer::Tried(model.insert_pinned(key, value)),
            Call::Pin => return Answer::Done(model.pin(key)),
            Call::Unpin => return Answer::Done(model.unpin(key)),
            Call::SetTtl(ttl) => return Answer::Done(model.set_ttl(key, ttl)),
            Call::TryInsert => return Answer::Tried(model.try_insert(key, value)),
            Call::ComputeKeep => return Answer::Value(None),
            Call::Remove | Call::ComputeRemove => return Answer::Value(model.remove(key)),
            Call::Load | Call::FailToLoad => {
                let loaded = matches!(call, Call::Load).then_some(value);
                return match model.look_up(key, false) {
                    Role::Hit(present) => Answer::Value(Some(present)),
                    Role::Lead => Answer::Value(model.run_loader(key, loaded)),
                    Role::Wait => Answer::Role(Role::Wait),
                };
            }
            Call::Guard { rejects_present } => {
                return Answer::Role(model.look_up(key, rejects_present));
            }
            Call::ExclusiveGuard => return Answer::Role(model.look_up_exclusively(key)),
            Call::EndGuard(nth, Ending::Insert(ttl)) => {
                return Answer::Done(model.end_by_inserting(nth, value, ttl));
            }
            Call::EndGuard(nth, Ending::Remove) => {
                return Answer::Value(model.end_by_removing(nth));
            }
            Call::EndGuard(nth, Ending::Fail) => model.end_by_failing(nth),
            Call::EndGuard(nth, Ending::Drop) => _ = model.end(nth),
            Call::Read(times) => return Answer::Value(model.read(key, times, &report())),
            Call::Flush => model.flush(key, &report()),
            Call::Pop => {
                let coldest = match (exact_order, actual) {
                    (None, &Answer::Popped(Some((chosen, _)))) if !model.is_pinned(chosen) => {
                        Some(chosen)
                    }
                    _ => model.least_used(exact_order.unwrap_or(Order::ByLastUse), None),
                };
                return Answer::Popped(coldest.and_then(|key| model.pop(key)));
            }
            Call::Purge => {
                assert!(!model.holds_expired(), "an expired entry survived the purge");
                return Answer::Purged(reclaimed);
            }
            Call::Retain => model.retain(|other| is_retained(other, key)),
            Call::RetainKeys => model.retain_keys(|other| is_retained(other, key)),
            Call::Clear => model.retain(|_| false),
            Call::SetCapacity(capacity) => model.wanted_capacity = capacity,
            Call::Advance(by) => model.now += by,
        }
        Answer::Nothing
    }

    /// Any call may reclaim any expired entry. Returns how many this one did.
    fn follow_reclaiming(&mut self, heard: &[Notice<Value>], written: Value) -> usize {
        let mut reclaimed = heard.to_vec();
        reclaimed.retain(|&notice @ (_, value, cause)| {
            cause == Expired && value != written && !self.model.is_withheld(notice)
        });
        for &(key, ..) in &reclaimed {
            assert!(self.model.is_expired(key), "key {key} expired early");
            self.model.take(key, Expired);
        }
        reclaimed.len()
    }

    /// A read that reclaims the value of a key that is being loaded counts the expiry at once, but
    /// leaves the notice to the end of the load.
    fn follow_withholding(&mut self) {
        let Driver { cache, guards, guarded_key, .. } = &self.driver;
        if !guards.is_empty() && cache.stats().expirations > self.model.stats.expirations {
            self.model.withhold_expired(*guarded_key);
        }
    }

    /// Under `Earned`, the cache may decline a value that is heavy and does not fit as it is.
    fn follow_declining(
        &mut self,
        heard: &[Notice<Value>],
        answer: &Answer,
        key: usize,
        written: Value,
    ) {
        let is_rejected = heard.iter().any(|&(.., cause)| cause == Rejected)
            || matches!(answer, Answer::Tried(Err(InsertError::Declined { .. })));
        self.model.declines = is_rejected && self.model.fits_beside_pins(key, written);
        if self.model.declines {
            assert_eq!(self.admission, Admission::Earned, "a value that fits was declined");
            assert!(!self.model.is_pinned(key), "a pinned entry was declined");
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
        if let Some(order) = self.exact_order() {
            return self.model.evict_in_order(order, written);
        }
        for &(key, ..) in victims {
            assert_ne!(Some(key), written, "a write evicted its own key");
            assert!(!self.model.is_pinned(key), "a pinned entry was evicted");
            self.model.take(key, Evicted);
        }
        assert!(self.model.weight() + heaviest > self.model.capacity, "an eviction was needless");
    }

    fn compare_state(&self) {
        let (cache, model) = (self.driver.cache, &self.model);
        // The invariants are those of an idle cache, which has no load in progress.
        if self.driver.guards.is_empty() {
            cache.assert_invariants();
        }
        assert_eq!(sorted(cache), model.contents());
        assert_eq!((cache.len(), cache.weight()), (model.entries.len(), model.weight()));
        assert_eq!(cache.capacity(), model.capacity);
        assert!(cache.weight() <= model.capacity);
        for key in 0..KEYS {
            assert_eq!(cache.time_left(&key), model.time_left(key).filter(|left| !left.is_zero()));
            if let Some(most) = self.max_count() {
                assert_eq!(cache.frequency(&key), model.live(key).map(|it| it.uses.min(most)));
            }
        }
        let mut stats = cache.stats();
        assert_eq!(stats.entries_per_shard.drain(..).sum::<usize>(), model.entries.len());
        assert_eq!(stats, model.stats);
    }
}

fn check(scenario: &Scenario) {
    for setup in scenario.setup.in_modes(&[Mode::Default, Mode::Ordinary, Mode::Switching]) {
        println!("{setup:?}");
        check_in_one_mode(&Scenario { setup, ..scenario.clone() });
    }
}

fn check_in_one_mode(scenario: &Scenario) {
    let &Scenario { setup, capacity, admission, times, .. } = scenario;
    let (cache, clock, notices) = driver::build(scenario);
    let (driver, model) = (Driver::new(&cache, clock), Naive::new(capacity, times));
    let mut run =
        Run { setup, admission, has_readers: scenario.has_readers(), driver, notices, model };
    for (step, &Step { call, key, weight }) in scenario.steps.iter().enumerate() {
        run.step(call, key, Value { step, weight });
    }
    while !run.driver.guards.is_empty() {
        run.step(Call::EndGuard(0, Ending::Drop), 0, Value { step: usize::MAX, weight: 1 });
    }
}

fn one_exact_shard() -> impl Strategy<Value = Setup> {
    select(&TIE_BREAKS[..]).prop_map(|tie| Setup::new(Policy::Exact(tie), 1))
}

fn any_setup() -> impl Strategy<Value = Setup> {
    (select(&POLICIES[..]), select(&[1, 2, 3, 7, 16][..]))
        .prop_map(|(policy, shards)| Setup::new(policy, shards))
}

/// Random steps seldom have a read of one key reclaim another, for which a guard is held.
#[test]
fn a_value_that_expires_under_a_guard_is_reported_when_the_guard_ends() {
    for ending in [Ending::Insert(None), Ending::Remove, Ending::Fail, Ending::Drop] {
        let calls = [
            (Call::InsertWithTtl(secs(1)), 0),
            (Call::Guard { rejects_present: true }, 0),
            (Call::Advance(secs(2)), 0),
            (Call::Get, 1),
            (Call::EndGuard(0, ending), 0),
        ];
        check(&Scenario {
            setup: Setup::new(Policy::Adaptive, 3),
            hash_seed: 0,
            capacity: 1,
            admission: Admission::Always,
            has_costs: false,
            has_thread_local_reads: false,
            times: Times::default(),
            steps: calls.map(|(call, key)| Step { call, key, weight: 1 }).to_vec(),
        });
    }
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
    fn one_lru_shard_evicts_the_victims_of_the_model(
        scenario in scenarios(Just(Setup::new(Policy::Lru, 1)), prop::option::of(select(&TIME_UNITS[..]))),
    ) {
        check(&without_readers(scenario));
    }

    #[test]
    fn a_cache_that_is_mostly_pinned_matches_the_model(
        scenario in scenarios(any_setup(), prop::option::of(select(&TIME_UNITS[..]))),
    ) {
        check(&with_many_pins(scenario));
    }

    #[test]
    fn thread_local_reads_match_the_model(
        scenario in scenarios(any_setup(), prop::option::of(select(&TIME_UNITS[..]))),
    ) {
        check(&with_thread_local_reads(scenario));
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

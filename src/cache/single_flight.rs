//! The one loading path: each caller hits, leads the key's load, or waits for it.

use std::any::Any;
use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use super::leader::{BorrowedLeader, Leader};
use crate::expiry::{Estimate, Stamp};
use crate::hash::{FullHash, KeyHash};
use crate::hint::cold_path;
use crate::loads::{Load, LoadId, Outcome, Runner, Waiter, attend, nesting};
use crate::shard_set::Locked;
use crate::storage::Slot;

/// What a loading call asks for.
pub(crate) struct Query<'key, Q: ?Sized, K, F> {
    pub(crate) key: &'key Q,
    pub(crate) to_key: fn(&Q) -> K,
    /// Whether the present value has to be loaded anew. It runs under the shard's lock. Without it
    /// any value will do, so a thread's copy may answer.
    pub(crate) is_unusable: Option<F>,
}

impl<'key, Q: ToOwned + ?Sized> Query<'key, Q, Q::Owned, ()> {
    /// For the key's value, whatever it is.
    #[inline]
    pub(crate) fn any<V>(key: &'key Q) -> Query<'key, Q, Q::Owned, fn(&V) -> bool> {
        Query { key, to_key: Q::to_owned, is_unusable: None }
    }
}

/// A caller's part in the load of a key.
pub(crate) enum Role<'cache, K, V, S> {
    Hit(V),
    Lead(BorrowedLeader<'cache, K, V, S>),
    Wait(Waiter<V>, Option<Arc<dyn Runner>>),
    /// This thread is inside the key's loader, so waiting would never end.
    Nested,
}

/// A call that waits no more has a value, or else the lead.
pub(super) type ValueOrLead<'cache, K, V, S> = Result<V, BorrowedLeader<'cache, K, V, S>>;

/// Why a call that has waited gets neither a value nor the lead.
pub(super) enum Refusal<E> {
    /// The load that it waited for failed.
    Failed(Arc<E>),
    /// See [`Role::Nested`].
    Nested,
}

/// A call that may need a load. Its key's shard is still locked.
pub(crate) struct Unanswered<'cache, K, V> {
    pub(crate) locked: Locked<'cache, K, V>,
    pub(crate) hash: KeyHash,
    /// The key's entry, if that could still serve, but is due for a refresh.
    pub(crate) stale: Option<Slot>,
}

impl<K, V: Clone> Unanswered<'_, K, V> {
    /// Counts a hit and returns the stale value, or counts a miss if there is none.
    pub(crate) fn count_and_get(&mut self, lookups: u64) -> Option<V> {
        let Some(slot) = self.stale else {
            self.locked.counters.misses += lookups;
            return None;
        };
        self.locked.counters.hits += lookups;
        Some(self.locked.shard[slot].value.clone())
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Looks a key up and counts a hit or a miss. Pass the role on to [`Self::resolve`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn take_role<Q>(
        &self,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
    ) -> Role<'_, K, V, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        match self.try_hit_if_usable(query.key, query.is_unusable.as_mut()) {
            Ok(value) => Role::Hit(value),
            Err(unanswered) => self.join_or_lead(query.key, query.to_key, None, unanswered),
        }
    }

    /// Waits for as many loads as it takes to get a value or the lead. An error of another type
    /// than `E` is no answer.
    pub(super) async fn resolve<'cache, Q, E>(
        &'cache self,
        mut role: Role<'cache, K, V, S>,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
    ) -> Result<ValueOrLead<'cache, K, V, S>, Refusal<E>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        E: Any + Send + Sync,
    {
        loop {
            let (waiter, runner) = match role {
                Role::Hit(value) => return Ok(Ok(value)),
                Role::Lead(leader) => return Ok(Err(leader)),
                Role::Nested => return Err(Refusal::Nested),
                Role::Wait(waiter, runner) => (waiter, runner),
            };
            let seniority = waiter.seniority();
            match attend(waiter, runner).await {
                Outcome::Loaded(value) => return Ok(Ok(value)),
                Outcome::Failed(error) => {
                    if let Ok(error) = error.downcast() {
                        return Err(Refusal::Failed(error));
                    }
                }
                Outcome::Absent | Outcome::Abandoned => {}
            }
            let is_unusable =
                &mut |value: &V| query.is_unusable.as_mut().is_some_and(|it| it(value));
            role = match self.try_hit_again(query.key, is_unusable) {
                Ok(value) => Role::Hit(value),
                Err(open) => self.join_or_lead(query.key, query.to_key, Some(seniority), open),
            };
        }
    }

    /// The first half of taking a role, for a call that takes any value. A hit is counted.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_hit<Q>(&self, key: &Q) -> Result<V, Unanswered<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.try_hit_if_usable(key, None::<fn(&V) -> bool>)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_hit_if_usable<Q>(
        &self,
        key: &Q,
        mut is_unusable: Option<impl FnMut(&V) -> bool>,
    ) -> Result<V, Unanswered<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let hash = FullHash::of(key, &self.hasher);
        if is_unusable.is_none()
            && let Some(value) = self.get_copy(hash, key)
        {
            return Ok(value);
        }
        let is_unusable = &mut move |value: &V| is_unusable.as_mut().is_some_and(|it| it(value));
        let (mut locked, hash) = self.lock_shard_at(hash);
        let state = &mut *locked;
        let Some(mut entry) = state.shard.access(hash, key) else {
            return Err(Unanswered { locked, hash, stale: None });
        };
        if let Some(now) = self.time.estimate_if_in_use()
            && !self.try_plain_hit(&mut entry, Some(now), self.time.refresh_horizon(now))
        {
            cold_path();
            return self.try_hit_in_full(is_unusable, 1, hash, entry.slot, Some(now), locked);
        }
        if is_unusable(entry.value) {
            return Err(Unanswered { locked, hash, stale: None });
        }
        state.counters.hits += 1;
        Ok(entry.value.clone())
    }

    /// [`Self::try_hit`] for a call that has been counted, and is in no hurry.
    pub(crate) fn try_hit_again<Q>(
        &self,
        key: &Q,
        is_unusable: &mut impl FnMut(&V) -> bool,
    ) -> Result<V, Unanswered<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_of(key);
        let Some(slot) = locked.shard.find(hash, key) else {
            return Err(Unanswered { locked, hash, stale: None });
        };
        self.try_hit_in_full(is_unusable, 0, hash, slot, self.time.estimate_if_in_use(), locked)
    }

    /// For an entry that may be expired or due for a refresh, or can idle out.
    #[inline(never)]
    fn try_hit_in_full<'cache>(
        &self,
        is_unusable: &mut dyn FnMut(&V) -> bool,
        lookups: u64,
        hash: KeyHash,
        slot: Slot,
        now: Option<Estimate>,
        mut locked: Locked<'cache, K, V>,
    ) -> Result<V, Unanswered<'cache, K, V>> {
        if now.is_some_and(|now| !self.keep_alive(&mut locked.shard, slot, now))
            || is_unusable(&locked.shard[slot].value)
        {
            return Err(Unanswered { locked, hash, stale: None });
        }
        if let Some(now) = now
            && let Some(horizon) = self.time.refresh_horizon(now)
            && let Some(stale) = locked.shard.stale_by(slot, horizon)
            && stale <= self.time.refine(now)
        {
            return Err(Unanswered { locked, hash, stale: Some(slot) });
        }
        locked.counters.hits += lookups;
        let value = locked.shard[slot].value.clone();
        self.unlock_after_read(locked, now);
        Ok(value)
    }

    /// The second half of taking a role. A call that has waited before passes its `seniority`, and
    /// is not counted again.
    ///
    /// It removes no expired entry: a listener that ran here could wait for the load that this
    /// call is to lead.
    #[inline(never)]
    pub(super) fn join_or_lead<'cache, Q>(
        &'cache self,
        key: &Q,
        to_key: fn(&Q) -> K,
        seniority: Option<u64>,
        mut unanswered: Unanswered<'_, K, V>,
    ) -> Role<'cache, K, V, S>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let lookups = u64::from(seniority.is_none());
        let found = unanswered.locked.loads.find(unanswered.hash, key);
        if self.joinable(&mut unanswered, found).is_none() {
            let counters = &mut unanswered.locked.counters;
            *if unanswered.stale.is_some() { &mut counters.hits } else { &mut counters.misses } +=
                lookups;
            self.postpone_refresh(&mut unanswered, Duration::ZERO);
            let (leader, _) = Leader::begin(self, || to_key(key), found, None, unanswered);
            return Role::Lead(leader);
        }
        if let Some(value) = unanswered.count_and_get(lookups) {
            return Role::Hit(value);
        }
        let loads = &mut unanswered.locked.loads;
        let seniority = seniority.unwrap_or_else(|| loads.next_seniority());
        Role::waiting_for(loads.current(found).expect("the load can be joined"), seniority)
    }

    /// If a refresh is about to begin, makes its entry due again after a pause, in case it fails.
    /// A call that takes an entry to be due `later_by` after its moment gets the same pause so.
    #[inline]
    pub(crate) fn postpone_refresh(
        &self,
        unanswered: &mut Unanswered<'_, K, V>,
        later_by: Duration,
    ) {
        let Unanswered { locked, hash, stale: Some(slot) } = unanswered else { return };
        if let Some(retry) = self.time.retry_at(*hash, &locked.shard.lifetime(*slot), later_by) {
            locked.shard.set_stale(*slot, retry);
        }
    }

    /// The current one of the loads that were `found`, unless it is time to take over from it.
    pub(crate) fn joinable<'lock>(
        &self,
        unanswered: &'lock mut Unanswered<'_, K, V>,
        found: Option<LoadId>,
    ) -> Option<&'lock mut Load<K, V>> {
        unanswered.locked.loads.current(found).filter(|load| !self.is_overdue(load))
    }

    pub(super) fn is_overdue(&self, load: &Load<K, V>) -> bool {
        (load.overdue_at != Stamp::NEVER && load.overdue_at <= Stamp::of(self.time.clock.now()))
            || load.runner.as_deref().is_some_and(Runner::is_overdue_task)
    }
}

impl<K, V, S> Role<'_, K, V, S> {
    pub(super) fn waiting_for(load: &mut Load<K, V>, seniority: u64) -> Self {
        if nesting::holds_up(load) {
            return Self::Nested;
        }
        Self::Wait(load.join(seniority), load.runner.clone())
    }
}

impl<E> Refusal<E> {
    /// For a call that has no way to say that it is nested.
    pub(super) fn into_error(self) -> Arc<E> {
        let Self::Failed(error) = self else { panic_for_nesting() };
        error
    }
}

#[cold]
pub(super) fn panic_for_nesting() -> ! {
    panic!(
        "a loader asked the cache for the key that it is loading, or its thread did while the \
         loader waited, through work stealing as in rayon; `Lookup::try_get_or_guard_for` returns \
         an error instead"
    )
}

pub(super) fn infallible<T>(result: Result<T, Arc<Infallible>>) -> T {
    result.unwrap_or_else(|never| match *never {})
}

//! The one loading path: each caller hits, leads the key's load, or waits for it.

use std::any::Any;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::ShardedLfu;
use super::leader::{BorrowedLeader, Cause, Leader};
use crate::expiry::Estimate;
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::loads::{Outcome, Waiter, nesting};
use crate::shard_set::Locked;
use crate::storage::Slot;

/// What a loading call asks for.
pub(crate) struct Query<'key, Q: ?Sized, K, F> {
    pub(crate) key: &'key Q,
    pub(crate) to_key: fn(&Q) -> K,
    /// Whether the present value has to be loaded anew. It runs under the shard's lock.
    pub(crate) is_unusable: F,
    /// Whether the caller can take "there is none" for an answer.
    pub(crate) accepts_absence: bool,
}

impl<'key, Q: ToOwned + ?Sized> Query<'key, Q, Q::Owned, ()> {
    /// For the key's value, whatever it is.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn any<V>(
        key: &'key Q,
    ) -> Query<'key, Q, Q::Owned, impl FnMut(&V) -> bool + use<Q, V>> {
        Query { key, to_key: Q::to_owned, is_unusable: |_: &V| false, accepts_absence: false }
    }
}

/// A caller's part in the load of a key.
pub(crate) enum Role<'cache, K, V, S> {
    Hit(V),
    /// A recent load found no value. Only for a query that accepts that.
    Absent,
    Wait(Waiter<V>),
    /// This thread is inside the key's loader, so waiting would never end.
    Nested,
    Lead(BorrowedLeader<'cache, K, V, S>),
}

/// A call that cannot be answered with the present value. Its shard is still locked.
pub(super) struct Unanswered<'cache, K, V> {
    locked: Locked<'cache, K, V>,
    hash: KeyHash,
    cause: Cause,
}

/// How a call ends, once it waits no more.
pub(crate) enum Resolved<'cache, K, V, S, E> {
    Value(V),
    Absent,
    /// The load that it waited for failed.
    Failed(Arc<E>),
    Nested,
    Lead(BorrowedLeader<'cache, K, V, S>),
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
        self.take_role_counting(query, 1)
    }

    /// Waits for as many loads as it takes to get an answer or the lead. An error of another type
    /// than `E` is no answer.
    pub(crate) async fn resolve<'cache, Q, E>(
        &'cache self,
        mut role: Role<'cache, K, V, S>,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
    ) -> Resolved<'cache, K, V, S, E>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        E: Any + Send + Sync,
    {
        loop {
            let waiter = match role {
                Role::Hit(value) => return Resolved::Value(value),
                Role::Absent => return Resolved::Absent,
                Role::Nested => return Resolved::Nested,
                Role::Lead(leader) => return Resolved::Lead(leader),
                Role::Wait(waiter) => waiter,
            };
            match waiter.await {
                Outcome::Loaded(value) => return Resolved::Value(value),
                Outcome::Absent if query.accepts_absence => return Resolved::Absent,
                Outcome::Failed(error) => {
                    if let Ok(error) = error.downcast() {
                        return Resolved::Failed(error);
                    }
                }
                Outcome::Absent | Outcome::Abandoned => {}
            }
            role = self.take_role_counting(query, 0);
        }
    }

    /// `lookups` is 0 for a call that has been counted already.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn take_role_counting<Q>(
        &self,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
        lookups: u64,
    ) -> Role<'_, K, V, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        match self.try_hit(query, lookups) {
            Ok(value) => Role::Hit(value),
            Err(unanswered) => self.join_or_lead(query, lookups, unanswered),
        }
    }

    /// The first half of taking a role. [`Self::join_or_lead`] is the second.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_hit<Q>(
        &self,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
        lookups: u64,
    ) -> Result<V, Unanswered<'_, K, V>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (mut locked, hash) = self.lock_shard_of(query.key);
        let state = &mut *locked;
        let Some(entry) = state.shard.access(hash, query.key) else {
            return Err(Unanswered { locked, hash, cause: Cause::Miss });
        };
        if let Some(now) = self.time.estimate_if_in_use()
            && !self.is_plain_hit(&entry, now, self.time.refresh_horizon(now))
        {
            cold_path();
            return self.try_hit_in_full(query, lookups, hash, entry.slot, now, locked);
        }
        if (query.is_unusable)(entry.value) {
            return Err(Unanswered { locked, hash, cause: Cause::Miss });
        }
        state.counters.hits += lookups;
        Ok(entry.value.clone())
    }

    /// For an entry that may be expired or due for a refresh, or can idle out.
    #[inline(never)]
    fn try_hit_in_full<'cache, Q: Equivalent<K> + ?Sized>(
        &self,
        query: &mut Query<'_, Q, K, impl FnMut(&V) -> bool>,
        lookups: u64,
        hash: KeyHash,
        slot: Slot,
        now: Estimate,
        mut locked: Locked<'cache, K, V>,
    ) -> Result<V, Unanswered<'cache, K, V>> {
        if !self.keep_alive(&mut locked.shard, slot, now)
            || (query.is_unusable)(&locked.shard[slot].value)
        {
            return Err(Unanswered { locked, hash, cause: Cause::Miss });
        }
        locked.counters.hits += lookups;
        if let Some(horizon) = self.time.refresh_horizon(now)
            && let Some(stale) = locked.shard.stale_by(slot, horizon)
            && let Some(postponed) = self.time.begin_refresh(stale, hash, now)
            && locked.loads.current(hash, query.key).is_none()
        {
            locked.shard.set_stale(slot, postponed);
            return Err(Unanswered { locked, hash, cause: Cause::Refresh });
        }
        let value = locked.shard[slot].value.clone();
        self.unlock_after_read(locked, Some(now));
        Ok(value)
    }

    /// It removes no expired entry: a listener that ran here could wait for the load that this
    /// call is to lead.
    #[inline]
    pub(super) fn join_or_lead<'cache, Q, F>(
        &'cache self,
        query: &Query<'_, Q, K, F>,
        lookups: u64,
        Unanswered { mut locked, hash, cause }: Unanswered<'_, K, V>,
    ) -> Role<'cache, K, V, S>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if cause == Cause::Miss {
            if query.accepts_absence
                && let Some(until) = locked.loads.absent_until(hash, query.key)
                && self.time.clock.now() < until
            {
                locked.counters.hits += lookups;
                return Role::Absent;
            }
            locked.counters.misses += lookups;
            match locked.loads.current(hash, query.key) {
                Some(load) if nesting::is_inside(load.id()) => return Role::Nested,
                Some(load) => return Role::Wait(load.join()),
                None => {}
            }
        }
        Role::Lead(Leader::begin(self, || (query.to_key)(query.key), hash, cause, locked))
    }
}

/// For a call that has no way to give up.
#[cold]
#[track_caller]
pub(crate) fn panic_for_nesting() -> ! {
    panic!(
        "a loader asked the cache for the key that it is loading, or its thread did while the \
         loader waited, through work stealing as in rayon; `Lookup::try_get_or_guard_for` returns \
         an error instead"
    )
}

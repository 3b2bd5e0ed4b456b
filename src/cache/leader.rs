//! The caller that runs a key's load, and the ways in which it can end that load.

use std::any::Any;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::ShardedLfu;
use super::transaction::Transaction;
use crate::entry::Entry;
use crate::hash::KeyHash;
use crate::loads::{Load, LoadId, Outcome, Standing, nesting};
use crate::removal::{FirstPanic, RemovalCause};
use crate::shard_set::{Locked, Work};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The key has no value that the caller can use.
    Miss,
    /// Its value is old, and serves others meanwhile.
    Refresh,
}

/// The right to end one load. `C` is a reference to the cache, or an `Arc` of it.
pub(crate) struct Leader<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> {
    duty: Duty<C, K, V, S>,
    key: K,
}

pub(crate) type BorrowedLeader<'cache, K, V, S> = Leader<&'cache ShardedLfu<K, V, S>, K, V, S>;

/// Dropped before the load has ended, by an error, a panic or a cancellation, it hands over.
struct Duty<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> {
    cache: C,
    shard: usize,
    id: LoadId,
    cause: Cause,
    has_ended: bool,
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Duty<C, K, V, S> {
    /// Takes the load out of its table. Drop it, or publish its outcome, once unlocked.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn end(&mut self, locked: &mut Locked<'_, K, V>, is_success: bool) -> Load<K, V> {
        self.has_ended = true;
        self.note_refresh(is_success);
        locked.loads.end(self.id)
    }

    #[cold]
    fn abandon(&mut self) {
        self.note_refresh(false);
        let mut locked = self.cache.shards.lock(self.shard);
        if thread::panicking() {
            locked.loads.count_failure();
        }
        let abandoned = locked.loads.end(self.id);
        drop((locked, abandoned));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn note_refresh(&self, is_success: bool) {
        if self.cause == Cause::Refresh {
            self.cache.time.end_refresh(is_success);
        }
    }
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Drop for Duty<C, K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if !self.has_ended {
            self.abandon();
        }
    }
}

impl<'cache, K, V, S> BorrowedLeader<'cache, K, V, S> {
    /// Enters a load in the shard's table, and unlocks. The table and the leader each get a key,
    /// so that the weigher can be shown one with no lock held.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn begin(
        cache: &'cache ShardedLfu<K, V, S>,
        make_key: impl Fn() -> K,
        hash: KeyHash,
        cause: Cause,
        mut locked: Locked<'_, K, V>,
    ) -> Self {
        let (id, shard) = (locked.loads.begin(hash, make_key()), locked.number());
        drop(locked);
        let duty = Duty { cache, shard, id, cause, has_ended: false };
        let key = make_key();
        Self { duty, key }
    }

    /// Makes a leader that can move to another task. `owner` must be this leader's cache.
    #[cfg(feature = "tokio")]
    pub(crate) fn into_owned(
        self,
        owner: Arc<ShardedLfu<K, V, S>>,
    ) -> Leader<Arc<ShardedLfu<K, V, S>>, K, V, S> {
        let Self { mut duty, key } = self;
        assert!(std::ptr::eq(duty.cache, &*owner), "a load cannot move to another cache");
        duty.has_ended = true;
        let Duty { shard, id, cause, .. } = duty;
        Leader { duty: Duty { cache: owner, shard, id, cause, has_ended: false }, key }
    }
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Leader<C, K, V, S> {
    #[cfg(feature = "tokio")]
    pub(crate) fn key(&self) -> &K {
        &self.key
    }

    pub(crate) fn id(&self) -> LoadId {
        self.duty.id
    }

    pub(crate) fn cause(&self) -> Cause {
        self.duty.cause
    }

    /// Runs a step of the loader. If that asks for this key, it is told so and does not wait.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn run<R>(&self, step: impl FnOnce() -> R) -> R {
        nesting::inside(self.duty.id, step)
    }

    /// A place among those who wait for this load.
    #[cfg(feature = "tokio")]
    pub(crate) fn join(&self) -> crate::loads::Waiter<V> {
        self.duty.cache.shards.lock(self.duty.shard).loads.get_mut(self.duty.id).join()
    }
}

impl<C, K, V, S> Leader<C, K, V, S>
where
    C: Deref<Target = ShardedLfu<K, V, S>> + Clone,
    K: Hash + Eq,
    V: Clone,
    S: BuildHasher,
{
    pub(crate) fn cache(&self) -> C {
        self.duty.cache.clone()
    }

    /// The key's live value at this moment.
    pub(crate) fn current(&self) -> Option<V> {
        self.duty.cache.peek(&self.key)
    }

    /// Ends the load and stores its value in one step, so that no caller can find neither.
    /// Returns whether the value was stored.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(self, value: V, ttl: Option<Duration>) -> bool {
        let cache = self.cache();
        let mut work = cache.shards.work();
        self.insert_within(value, ttl, &mut work)
    }

    /// Like [`Self::insert`], but what it removes is reported when `work` ends. A caller that leads
    /// several loads can so end them all before a listener, which might wait for one, runs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert_within(
        self,
        value: V,
        ttl: Option<Duration>,
        work: &mut Work<'_, K, V>,
    ) -> bool {
        let cache = self.cache();
        if ttl.is_some() {
            cache.time.start_using();
        }
        // In a panic these go in reverse order: the load is handed over before any destructor runs.
        let entry = Entry { key: self.key, value };
        let mut duty = self.duty;
        let measures = nesting::inside(duty.id, || cache.measure(&entry.key, &entry.value, ttl));
        let (mut transaction, standing) = Self::begin_ending(&cache, &duty, &entry.key, work);
        let has_waiters = transaction.edit.loads.get_mut(duty.id).has_waiters();
        let for_waiters = has_waiters.then(|| entry.value.clone());
        let load = duty.end(&mut transaction.edit, true);
        let is_stored = if standing == Standing::Current {
            let stored = transaction.store(entry, measures, &cache.time);
            let is_stored = stored.rejected.is_none();
            if let Some(replaced) = stored.into_replaced(work) {
                work.discard(replaced, RemovalCause::Replaced);
            }
            is_stored
        } else {
            // The callers get the new value, so no read may return one from before the load.
            if let Some(outdated) = transaction.remove_if(standing == Standing::Swept) {
                work.discard(outdated, RemovalCause::Removed);
            }
            false
        };
        if let Some(value) = for_waiters {
            load.publish(Outcome::Loaded(value));
        }
        is_stored
    }

    /// Ends a load that found no value: removes the key's, unless that was written since the load
    /// began, and returns it.
    pub(crate) fn remove(self) -> Option<V> {
        let cache = self.cache();
        let (mut work, mut removed, mut first_panic) =
            (cache.shards.work(), None, FirstPanic::default());
        first_panic.catch(|| {
            self.end_by_removing(Outcome::Absent, Duration::ZERO, &mut work, |_, entry| {
                removed = Some(entry);
            });
        });
        let value = cache.hand_back(removed, RemovalCause::Removed, &mut work);
        first_panic.resume();
        value
    }

    /// Ends the load with nothing to store, and removes the key's older value within `work`. The
    /// waiters get `value`. If that is `None`, the key counts as absent for `remember_for`.
    #[cfg(feature = "tokio")]
    pub(crate) fn remove_within(
        self,
        value: Option<V>,
        remember_for: Duration,
        work: &mut Work<'_, K, V>,
    ) {
        let outcome = value.map_or(Outcome::Absent, Outcome::Loaded);
        self.end_by_removing(outcome, remember_for, work, |work, entry| {
            work.discard(entry, RemovalCause::Removed);
        });
    }

    fn end_by_removing<'cache>(
        self,
        outcome: Outcome<V>,
        remember_for: Duration,
        work: &mut Work<'cache, K, V>,
        take_removed: impl FnOnce(&mut Work<'cache, K, V>, Entry<K, V>),
    ) {
        let cache = self.cache();
        let until =
            (!remember_for.is_zero()).then(|| cache.time.clock.now().saturating_add(remember_for));
        let key = self.key;
        let mut duty = self.duty;
        let (mut transaction, standing) = Self::begin_ending(&cache, &duty, &key, work);
        let (hash, entries) = (transaction.hash, transaction.edit.shard.len());
        let spare_key = match until {
            Some(until) if standing == Standing::Current => {
                let loads = &mut transaction.edit.loads;
                let forgotten = loads.absences().make_way(hash, &key, entries);
                loads.absences().add(hash, key, until);
                forgotten
            }
            _ => Some(key),
        };
        let load = duty.end(&mut transaction.edit, true);
        if let Some(removed) = transaction.remove_if(standing != Standing::Overwritten) {
            take_removed(work, removed);
        }
        load.publish(outcome);
        drop(spare_key);
    }

    /// Ends the load with an error, which goes to the waiters that can take its type. Returns the
    /// key's value if this was a refresh and there still is one.
    pub(crate) fn fail(mut self, error: Arc<dyn Any + Send + Sync>) -> Option<V> {
        let cache = self.cache();
        let mut locked = cache.shards.lock(self.duty.shard);
        locked.loads.count_failure();
        let load = self.duty.end(&mut locked, false);
        drop(locked);
        load.publish(Outcome::Failed(error));
        let current = (self.cause() == Cause::Refresh).then(|| self.current()).flatten();
        // If the key's destructor panicked after the value had been returned, the value would leak.
        drop(self);
        current
    }

    /// Locks the key's shard. If the load still counts, it now beats all earlier ones, as a write.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn begin_ending<'lock, 'cache>(
        cache: &'lock ShardedLfu<K, V, S>,
        duty: &Duty<C, K, V, S>,
        key: &K,
        work: &'lock mut Work<'cache, K, V>,
    ) -> (Transaction<'lock, 'cache, K, V>, Standing) {
        let mut transaction = cache.begin(key, work);
        assert!(
            (transaction.edit.number(), transaction.hash) == (duty.shard, duty.id.hash()),
            "the key that was made for a load hashes differently from the one that was looked up"
        );
        let standing = transaction.edit.loads.get_mut(duty.id).standing();
        if standing == Standing::Current {
            transaction.edit.loads.supersede_others(duty.id, key);
        }
        (transaction, standing)
    }
}

//! The caller that runs a key's load, and the ways in which it can end that load.

use std::any::Any;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::ShardedLfu;
use super::single_flight::Unanswered;
use super::transaction::Transaction;
use crate::entry::Entry;
use crate::loads::nesting::{Inside, Loader};
use crate::loads::{Ended, LoadId, Memo, Outcome, Runner, Standing, Waiter};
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

/// The task that is to lead a load, and whether the call that begins the load will wait for it.
pub(crate) struct Delegation {
    pub(crate) runner: Arc<dyn Runner>,
    pub(crate) is_awaited: bool,
}

/// Dropped before the load has ended, by an error, a panic or a cancellation, it hands over.
struct Duty<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> {
    cache: C,
    id: LoadId,
    shard: u32,
    cause: Cause,
    /// The leader is a caller, and so gets the loaded value itself.
    is_caller: bool,
    has_ended: bool,
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Duty<C, K, V, S> {
    /// Ends a load whose loader has answered. Pass the result to [`release`] once unlocked.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn succeed(&mut self, locked: &mut Locked<'_, K, V>, standing: Standing) -> Ended<K, V> {
        self.has_ended = true;
        self.note_refresh(true);
        locked.loads.end(self.id, standing == Standing::Current)
    }

    #[cold]
    fn give_up(&mut self, outcome: Outcome<V>, is_failure: bool) {
        self.has_ended = true;
        self.note_refresh(false);
        let mut locked = self.cache.shards.lock(self.shard as usize);
        if is_failure {
            locked.loads.count_failure();
        }
        let ended = locked.loads.end(self.id, false);
        drop(locked);
        release(ended, outcome, &mut self.cache.shards.work());
    }

    fn note_refresh(&self, is_success: bool) {
        if self.cause == Cause::Refresh {
            self.cache.time.end_refresh(is_success);
        }
    }
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Drop for Duty<C, K, V, S> {
    #[inline]
    fn drop(&mut self) {
        if !self.has_ended {
            self.give_up(Outcome::Abandoned, thread::panicking());
        }
    }
}

/// Tells a load's waiters how it ended. Hold no lock.
#[cfg_attr(not(debug_assertions), inline(always))]
fn release<K, V>(mut ended: Ended<K, V>, outcome: Outcome<V>, work: &mut Work<'_, K, V>) {
    if let Some(expired) = ended.take_expired() {
        work.discard(expired, RemovalCause::Expired);
    }
    ended.publish(outcome);
}

impl<C: Deref<Target = ShardedLfu<K, V, S>>, K, V, S> Leader<C, K, V, S> {
    /// Begins a load beside those that were `found` for the key, and unlocks. The table and the
    /// leader each get a key, so that the weigher can be shown one with no lock held. An awaited
    /// delegation also gets its waiter.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin(
        cache: C,
        make_key: impl Fn() -> K,
        found: Option<LoadId>,
        delegation: Option<Delegation>,
        unanswered: Unanswered<'_, K, V>,
    ) -> (Self, Option<Waiter<V>>) {
        Self::begin_as(cache, make_key, found, delegation, false, unanswered)
    }

    /// Like [`Self::begin`]. An exclusive load keeps out the next exclusive one even once it is beaten.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn begin_as(
        cache: C,
        make_key: impl Fn() -> K,
        found: Option<LoadId>,
        delegation: Option<Delegation>,
        is_exclusive: bool,
        Unanswered { mut locked, hash, stale }: Unanswered<'_, K, V>,
    ) -> (Self, Option<Waiter<V>>) {
        let overdue_at = cache.time.overdue_at();
        let is_awaited = delegation.as_ref().is_some_and(|delegation| delegation.is_awaited);
        let runner = delegation.map(|delegation| delegation.runner);
        let is_caller = runner.is_none();
        let (id, taken_over) =
            locked.loads.begin(hash, found.ok_or_else(&make_key), runner, overdue_at, is_exclusive);
        let waiter = is_awaited.then(|| {
            let seniority = locked.loads.next_seniority();
            locked.loads.get(id).0.join(seniority)
        });
        let shard = locked.number() as u32;
        drop(locked);
        let cause = if stale.is_some() { Cause::Refresh } else { Cause::Miss };
        let duty = Duty { cache, id, shard, cause, is_caller, has_ended: false };
        if let Some(flight) = taken_over {
            flight.complete(Outcome::taken_over());
        }
        let key = make_key();
        (Self { duty, key }, waiter)
    }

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

    /// While the result lives, a call for this key on this thread is told so and does not wait.
    #[inline]
    pub(crate) fn enter(&self) -> Option<Inside> {
        Inside::enter(Loader::Inline(self.duty.id))
    }

    /// Ends the load as a failure. An error goes to the waiters that can take its type, and the
    /// others try again.
    pub(crate) fn fail(&mut self, error: Option<Arc<dyn Any + Send + Sync>>) {
        self.duty.give_up(error.map_or(Outcome::Abandoned, Outcome::Failed), true);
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
    #[inline]
    pub(crate) fn insert(self, value: V, ttl: Option<Duration>) -> bool {
        let cache = self.cache();
        let mut work = cache.shards.work();
        self.insert_within(value, ttl, &mut work)
    }

    /// Like [`Self::insert`], but what it removes is reported when `work` ends. A caller that leads
    /// several loads can so end them all before a listener, which might wait for one, runs.
    #[inline(never)]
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
        let inside = cache.measurers.as_ref().and_then(|_| Inside::enter(Loader::Inline(duty.id)));
        let measures = cache.measure(&entry.key, &entry.value, ttl);
        drop(inside);
        let mut transaction = Self::begin_ending(&cache, &duty, &entry.key, work);
        let memo = transaction.edit.loads.find_memo(transaction.hash, &entry.key);
        let (load, standing) = transaction.edit.loads.get(duty.id);
        let for_waiters = load.has_waiters().then(|| entry.value.clone());
        let ended = duty.succeed(&mut transaction.edit, standing);
        let is_stored = if standing == Standing::Current {
            transaction.edit.loads.cancel_memo(memo);
            let mut rejected = None;
            let replaced = transaction.store(entry, measures, &cache.time, Some(&mut rejected));
            transaction.unlock();
            let is_stored =
                rejected.map(|(it, _)| work.discard(it, RemovalCause::Rejected)).is_none();
            if let Some(replaced) = replaced {
                work.discard(replaced, RemovalCause::Replaced);
            }
            is_stored
        } else {
            let is_seen = duty.is_caller || for_waiters.is_some();
            if let Some(outdated) = transaction.remove_if(removes_old_value(standing, is_seen)) {
                work.discard(outdated, RemovalCause::Removed);
            }
            false
        };
        release(ended, for_waiters.map_or(Outcome::Abandoned, Outcome::Loaded), work);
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
        let now = (!remember_for.is_zero()).then(|| cache.time.clock.now());
        let memo = Entry { key: self.key, value: Memo::Absent };
        let mut duty = self.duty;
        let mut transaction = Self::begin_ending(&cache, &duty, &memo.key, work);
        let (hash, edit) = (transaction.hash, &mut transaction.edit);
        let present = edit.loads.find_memo(hash, &memo.key);
        let (load, standing) = edit.loads.get(duty.id);
        let is_seen = duty.is_caller || load.has_waiters();
        let forgotten = match now {
            Some(now) if standing == Standing::Current => {
                edit.remember(present, hash, memo, now, remember_for)
            }
            _ => {
                edit.loads.cancel_memo(present.filter(|_| standing == Standing::Current));
                vec![memo]
            }
        };
        let ended = duty.succeed(edit, standing);
        if let Some(removed) = transaction.remove_if(removes_old_value(standing, is_seen)) {
            take_removed(work, removed);
        }
        release(ended, outcome, work);
        drop(forgotten);
    }

    /// Has the key's later callers get an error for a while, unless the load is beaten. Call it
    /// before [`Self::fail`], so that no caller finds neither the load nor its error.
    #[cfg(feature = "tokio")]
    pub(crate) fn remember_error(&self, error: Arc<dyn Any + Send + Sync>, span: Duration)
    where
        K: Clone,
    {
        let (cache, hash) = (&self.duty.cache, self.duty.id.hash());
        let memo = Entry { key: self.key.clone(), value: Memo::Failed(error) };
        let now = cache.time.clock.now();
        let mut locked = cache.shards.lock(self.duty.shard as usize);
        if locked.loads.get(self.duty.id).1 == Standing::Current {
            let present = locked.loads.find_memo(hash, &memo.key);
            let forgotten = locked.remember(present, hash, memo, now, span);
            drop((locked, forgotten));
        }
    }

    /// Locks the key's shard.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn begin_ending<'lock, 'cache>(
        cache: &'lock ShardedLfu<K, V, S>,
        duty: &Duty<C, K, V, S>,
        key: &K,
        work: &'lock mut Work<'cache, K, V>,
    ) -> Transaction<'lock, 'cache, K, V> {
        let transaction = cache.begin(key, work);
        assert!(
            (transaction.edit.number(), transaction.hash) == (duty.shard as usize, duty.id.hash()),
            "the key that was made for a load hashes differently from the one that was looked up"
        );
        transaction
    }
}

/// Whether a load that stores nothing takes the key's older value away. Once some caller has seen
/// what a beaten load found, no later read may return a value from before that load.
fn removes_old_value(standing: Standing, is_seen: bool) -> bool {
    match standing {
        Standing::Current => true,
        Standing::Beaten => is_seen,
        Standing::BeatenByWrite => false,
    }
}

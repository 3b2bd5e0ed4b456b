//! The one loading path: each caller hits, leads the key's load, or waits for it.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::{mem, thread};

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::entry::Entry;
use crate::loads::{Load, LoadId, Outcome, Waiter, nesting};
use crate::removal::RemovalCause;
use crate::shard_set::{Locked, ShardSet};

enum Role<'a, K, V> {
    Hit(V),
    Wait(Waiter<V>),
    Lead(Leader<'a, K, V>),
}

/// The duty to end a load. Dropped early, by a panic or a cancellation, it hands over.
struct Leader<'a, K, V> {
    shards: &'a ShardSet<K, V>,
    shard: usize,
    id: LoadId,
    is_refresh: bool,
}

impl<K, V> Leader<'_, K, V> {
    fn end(self, locked: &mut Locked<'_, K, V>) -> Load<K, V> {
        let load = locked.loads.end(self.id);
        mem::forget(self);
        load
    }
}

impl<K, V> Drop for Leader<'_, K, V> {
    fn drop(&mut self) {
        let mut locked = self.shards.lock(self.shard);
        if thread::panicking() {
            locked.loads.count_failure();
        }
        let _abandoned = locked.loads.end(self.id);
        drop(locked);
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    pub(super) async fn get_or_load<Q, E>(
        &self,
        key: &Q,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let mut loader = pin!(loader);
        let mut is_retry = false;
        let leader = loop {
            let waiter = match self.take_role(key, is_retry) {
                Role::Hit(value) => return Ok(value),
                Role::Lead(leader) => break leader,
                Role::Wait(waiter) => waiter,
            };
            match waiter.await {
                Outcome::Loaded(value) => return Ok(value),
                Outcome::Failed(error) if let Ok(error) = Arc::clone(&error).downcast() => {
                    return Err(error);
                }
                Outcome::Failed(_) | Outcome::Abandoned => is_retry = true,
            }
        };
        let id = leader.id;
        match poll_fn(|context| nesting::inside(id, || loader.as_mut().poll(context))).await {
            Ok(value) => {
                self.land(leader, key, &value);
                Ok(value)
            }
            Err(error) => self.fail(leader, key, Arc::new(error)),
        }
    }

    /// Removes nothing: a listener that ran here could wait for the load that we are to lead.
    #[inline]
    fn take_role<Q>(&self, key: &Q, is_retry: bool) -> Role<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let (mut locked, hash) = self.lock_shard_of(key);
        let found = locked.shard.find(hash, key);
        let live = found.and_then(|slot| Some((slot, self.use_if_live(&mut locked, slot).ok()?)));
        if let Some((slot, now)) = live {
            locked.counters.hits += u64::from(!is_retry);
            let is_stale = self.time.refresh_after.is_some()
                && locked.shard.lifetime(slot).stale.is_some_and(|stale| Some(stale) <= now);
            if !is_stale || locked.loads.current(hash, key).is_some() {
                return Role::Hit(locked.shard[slot].value.clone());
            }
        } else {
            locked.counters.misses += u64::from(!is_retry);
            if let Some(load) = locked.loads.current(hash, key) {
                if nesting::is_inside(load.id()) {
                    drop(locked);
                    panic!("a loader asked the cache for the key that it is loading");
                }
                return Role::Wait(load.join());
            }
        }
        let id = locked.loads.begin(hash, key.to_owned());
        Role::Lead(Leader {
            shards: &self.shards,
            shard: locked.number(),
            id,
            is_refresh: live.is_some(),
        })
    }

    /// Ends the load and stores its value in one step, so that no caller can find neither.
    fn land<Q>(&self, leader: Leader<'_, K, V>, key: &Q, value: &V)
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let mut work = self.shards.work();
        // In a panic, hand over before any listener runs.
        let leader = leader;
        let (measures, entry) = nesting::inside(leader.id, || {
            let entry = Entry { key: key.to_owned(), value: value.clone() };
            (self.measure(&entry.key, value, None), entry)
        });
        let mut transaction = self.begin(key, &mut work);
        let load = leader.end(&mut transaction.edit);
        if load.is_superseded() {
            drop(transaction);
        } else if let Some(replaced) =
            transaction.store(entry, measures, &self.time).into_replaced(&mut work)
        {
            work.discard(replaced, RemovalCause::Replaced);
        }
        load.publish(|| Outcome::Loaded(value.clone()));
    }

    fn fail<Q, E>(&self, leader: Leader<'_, K, V>, key: &Q, error: Arc<E>) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let is_refresh = leader.is_refresh;
        let mut locked = self.shards.lock(leader.shard);
        locked.loads.count_failure();
        let load = leader.end(&mut locked);
        drop(locked);
        load.publish(|| Outcome::Failed(error.clone()));
        let Some(present) = is_refresh.then(|| self.peek(key)).flatten() else { return Err(error) };
        // If this panicked after the value had been returned, the value would leak.
        drop(error);
        Ok(present)
    }
}

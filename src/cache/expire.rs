//! The methods about time.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::{Errand, ShardedLfu};
use crate::removal::FirstPanic;

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Like [`insert`](Self::insert), but the value expires after `ttl`. It works on any cache.
    ///
    /// `ttl` takes the place of [`time_to_live`](crate::Builder::time_to_live) and
    /// [`expire_after`](crate::Builder::expire_after) for this value; a time to idle still
    /// applies. With a `ttl` of zero the old value is removed and the new one expires at once.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert_with_ttl("token", "abc", Duration::from_secs(3600));
    /// assert_eq!(cache.get("token"), Some("abc"));
    /// ```
    pub fn insert_with_ttl(&self, key: K, value: V, ttl: Duration) -> Option<V> {
        self.time.start_using();
        self.put(key, value, Some(ttl))
    }

    /// Has the key's value expire `ttl` from now, sooner or later than it would have. Returns
    /// whether the key has a value.
    ///
    /// `ttl` means what it does in [`insert_with_ttl`](Self::insert_with_ttl), and a time to idle
    /// starts again. But this is no write: it counts no use, sends no notice, and a refresh in
    /// progress still stores its value, with a new lifetime.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let sessions = sharded_lfu::ShardedLfu::from_iter([(7, "ada")]);
    /// assert!(sessions.set_ttl(&7, Duration::from_secs(60)));
    /// assert!(sessions.time_left(&7).is_some());
    /// ```
    #[doc(alias("expire", "touch"))]
    pub fn set_ttl<Q>(&self, key: &Q, ttl: Duration) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.time.start_using();
        let mut work = self.shards.work();
        self.begin(key, &mut work).set_ttl(ttl, &self.time)
    }

    /// The time until the key's value expires, if it is not used again. `None` if the key has no
    /// value, or one that never expires. Counts no use.
    ///
    /// ```
    /// use std::time::Duration;
    /// use sharded_lfu::{ManualClock, ShardedLfu};
    ///
    /// let clock = ManualClock::new();
    /// let cache = ShardedLfu::builder(10).clock(clock.clone()).build();
    /// cache.insert_with_ttl("token", "abc", Duration::from_secs(60));
    /// clock.advance(Duration::from_secs(45));
    /// assert_eq!(cache.time_left("token"), Some(Duration::from_secs(15)));
    /// ```
    #[doc(alias = "ttl")]
    pub fn time_left<Q>(&self, key: &Q) -> Option<Duration>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let left = |deadline: Duration| deadline.checked_sub(self.time.clock.now());
        let left =
            self.inspect(key, |shard, slot| shard.lifetime(slot).deadline().and_then(left))?;
        left.filter(|left| !left.is_zero())
    }
}

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Removes every expired entry, and returns how many there were.
    ///
    /// An expired value is never returned, and reads and writes reclaim a few each, so this is
    /// optional. Call it to free memory in a cache that is not being used, or to have the listener told now.
    /// With [`thread_local_reads`](crate::Builder::thread_local_reads), it also drops every thread's
    /// copies of values that have gone.
    #[doc(alias = "run_pending_tasks")]
    pub fn purge_expired(&self) -> usize {
        self.after_purging(|| ())
    }

    /// Removes every expired entry and memo, and returns how many entries those were. A listener that
    /// panics does not keep the other shards from being purged.
    pub(super) fn reclaim_expired(&self) -> usize {
        if !self.time.is_in_use() && !self.has_memos {
            return 0;
        }
        let (mut purged, mut first_panic) = (0, FirstPanic::default());
        for number in 0..self.shard_count() {
            first_panic.catch(|| purged += self.reclaim_expired_in(number));
        }
        first_panic.resume();
        purged
    }

    /// One shard's part of [`Self::purge_expired`].
    #[cfg(feature = "tokio")]
    pub(crate) fn purge_shard(&self, number: usize) -> usize {
        let purged = self.reclaim_expired_in(number);
        if number + 1 == self.shard_count() {
            self.ask_readers(Errand::DropOutdated(None));
        }
        purged
    }

    fn reclaim_expired_in(&self, number: usize) -> usize {
        let now = self.time.clock.now();
        let purged = self.shards.purge_expired(number, now);
        if self.has_memos {
            self.shards.purge_memos(number, now);
        }
        purged
    }

    /// Runs a sweep once the expired entries are gone, even if reporting one of them panics. Returns
    /// how many they were.
    pub(super) fn after_purging(&self, sweep: impl FnOnce()) -> usize {
        let (mut purged, mut first_panic) = (0, FirstPanic::default());
        first_panic.catch(|| purged = self.reclaim_expired());
        first_panic.catch(|| self.ask_readers(Errand::ReportUses(None)));
        sweep();
        first_panic.catch(|| self.ask_readers(Errand::DropOutdated(None)));
        first_panic.resume();
        purged
    }
}

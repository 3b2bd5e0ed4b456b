//! A handle for one thread, whose hits on hot keys take no lock.

use std::hash::{BuildHasher, Hash};
use std::{fmt, thread};

use equivalent::Equivalent;

use super::state::{Found, ReaderState, Retired, Serves};
use crate::cache::ShardedLfu;
use crate::hash::{DefaultHashBuilder, FullHash};

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Returns a handle for one thread, whose hits on the hottest keys take no lock. Make one for
    /// each worker, and keep it.
    ///
    /// ```
    /// use rayon::prelude::*;
    ///
    /// let cache = sharded_lfu::ShardedLfu::from_iter([(0, "even"), (1, "odd")]);
    /// (0..10_000).into_par_iter().for_each_init(
    ///     || cache.reader(),
    ///     |reader, n| assert!(reader.get(&(n % 2)).is_some()),
    /// );
    /// assert_eq!(cache.stats().hits, 10_000);
    /// ```
    pub fn reader(&self) -> Reader<'_, K, V, S> {
        Reader { cache: self, state: ReaderState::new(self.shards.versions(), Serves::Reader) }
    }
}

/// A thread's private copies of the entries that it reads most, from [`ShardedLfu::reader`].
///
/// A hit on a copy takes no lock and writes nothing shared, so threads do not slow each other even
/// on one key. Anything else goes to the cache, as does every write.
///
/// **It is as strict as [`ShardedLfu::get`].** Once a write, a removal, an eviction, `retain` or
/// `clear` has returned, no reader gives the older value, and none gives an expired one.
///
/// # What comes later
///
/// Hits reach [`stats`](ShardedLfu::stats) after 1,024 calls, and each entry's count within
/// 262,144; both a round later if the shard is busy, and at once on [`flush`](Self::flush) or drop.
/// A time to idle is restarted once in each sixteenth of it, so an entry that only readers use
/// can idle out that much early.
///
/// # Memory
///
/// A reader holds up to 16,384 clones of keys and values, with 41 to 72 bytes beside each, in a table
/// that grows as it fills. They weigh at most a sixteenth of the capacity, or 16,384 if that is
/// more, and do not count in [`weight`](ShardedLfu::weight). The first reader adds 32 KiB to the
/// cache, and a bit for each entry. After the capacity is lowered, a reader sheds any excess within
/// 262,144 calls.
///
/// A copy whose entry has gone is never returned, but keeps its clone alive for up to 262,144 more
/// calls of that reader. **A reader that is not being called keeps its copies**: call `flush` before
/// a long pause if values hold something that should be released.
///
/// # In async code
///
/// Build the cache with [`thread_local_reads`](crate::Builder::thread_local_reads), and call
/// [`ShardedLfu::get`]. A reader pays off over many calls, so one for each request gains nothing, and
/// one behind a mutex is a lock again. A long-lived task can own one.
pub struct Reader<'cache, K: Hash + Eq, V, S: BuildHasher = DefaultHashBuilder> {
    cache: &'cache ShardedLfu<K, V, S>,
    state: ReaderState<K, V>,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Reader<'_, K, V, S> {
    /// Returns a clone of the key's value, and counts a use.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<Q>(&mut self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let hash = FullHash::of(key, &self.cache.hasher);
        let copied = match self.state.get(hash, |it| key.equivalent(it), &self.cache.time) {
            Found::Value(value) => return Some(value),
            Found::Nothing => None,
            Found::Upkeep => self.get_after_upkeep(hash, &|it| key.equivalent(it)),
        };
        if copied.is_some() { copied } else { self.cache.read_hashed(hash, key, V::clone) }
    }

    #[inline(never)]
    fn get_after_upkeep(&mut self, hash: FullHash, is_key: &dyn Fn(&K) -> bool) -> Option<V> {
        let mut retired = Retired::new();
        let value = self.state.get_after_upkeep(hash, is_key, &self.cache.source(), &mut retired);
        drop(retired);
        value
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Reader<'_, K, V, S> {
    /// Tells the cache of every hit so far, and drops all copies. Dropping the reader does too.
    pub fn flush(&mut self) {
        self.state.flush(&self.cache.shards, &mut Retired::new());
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Drop for Reader<'_, K, V, S> {
    fn drop(&mut self) {
        // It runs the keys' `Eq`, and a second panic would abort.
        if !thread::panicking() {
            self.flush();
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> fmt::Debug for Reader<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}

//! A handle for one thread, whose hits on hot keys take no lock.

mod copies;
mod copy;
mod reporting;

use std::fmt;
use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use self::copies::Copies;
use self::copy::HotCopy;
use self::reporting::Batch;
use super::ShardedLfu;
use crate::entry::Entry;
use crate::hash::{DefaultHashBuilder, FullHash};
use crate::shard::Versions;
use crate::shard_set::Locked;

/// An entry is copied once it has this count. The policy so sees the uses that decide whether a key
/// stays as they happen. At 4, some traces lose a point of hit ratio.
const MIN_COUNT: u64 = 15;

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
        Reader {
            cache: self,
            versions: self.shards.versions(),
            copies: Copies::new(),
            batch: Batch::default(),
        }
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
/// A reader holds up to 16,384 clones of keys and values, with 25 to 56 bytes beside each, in a table
/// that grows as it fills. They weigh at most a sixteenth of the capacity, or 16,384 if that is
/// more, and do not count in [`weight`](ShardedLfu::weight). The first reader adds 32 KiB to the
/// cache, and a bit for each entry.
///
/// A copy whose entry has gone is never returned, but keeps its clone alive for up to 262,144 more
/// calls of that reader. **A reader that is not being called keeps its copies**: call `flush` before
/// a long pause if values hold something that should be released.
///
/// # In async code
///
/// Call [`ShardedLfu::get`]. A reader pays off over many calls, so one for each request gains
/// nothing, and one behind a mutex is a lock again. A long-lived task can own one.
pub struct Reader<'cache, K: Hash + Eq, V, S: BuildHasher = DefaultHashBuilder> {
    cache: &'cache ShardedLfu<K, V, S>,
    versions: &'cache Versions,
    copies: Copies<K, V>,
    batch: Batch,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Reader<'_, K, V, S> {
    /// Returns a clone of the key's value, and counts a use.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<Q>(&mut self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        if self.batch.count_call() {
            self.end_batch();
        }
        let hash = FullHash::of(key, &self.cache.hasher);
        if let Some(copy) = self.copies.likely(hash)
            && key.equivalent(&copy.entry.key)
        {
            if is_good(copy, hash, self.versions, self.cache) && copy.try_use() {
                return Some(copy.entry.value.clone());
            }
            self.batch.count_outdated();
        } else if !self.batch.count_miss() {
            return self.cache.read_hashed(hash, key, V::clone);
        }
        self.get_and_copy(hash, key)
    }

    /// Reads from the cache. If the entry is hot, and wins its place, it is copied.
    #[inline(never)]
    fn get_and_copy<Q: Equivalent<K> + ?Sized>(&mut self, hash: FullHash, key: &Q) -> Option<V> {
        let (cache, place) = (self.cache, self.copies.place_of(hash));
        if self.copies.get_mut(place).is_some_and(|copy| key.equivalent(&copy.entry.key)) {
            self.discard(place);
        }
        if self.batch.is_resting()
            || self.copies.get_mut(place).is_some_and(|copy| !copy.yields_to_challenge())
        {
            return cache.read_hashed(hash, key, V::clone);
        }
        let spare_weight = self.copies.spare_weight(cache.capacity());
        let (mut locked, key_hash) = cache.lock_shard_at(hash);
        let accessed = locked.shard.access(key_hash, key).map(|entry| entry.slot);
        let copy_if_hot = |locked: &mut Locked<'_, K, V>, slot| {
            let weight = locked.shard.facts.weight(slot);
            if locked.shard.count(slot) < MIN_COUNT || weight > spare_weight {
                return Err(locked.shard[slot].value.clone());
            }
            let good_until = cache.time.copy_limit(locked.shard.deadline(slot));
            locked.shard.mark_copied(slot, cache.shards.versions());
            let version = self.versions.get(key_hash);
            let (key, value) = locked.clone_entry(slot);
            let mut copy = HotCopy::new(Entry { key, value }, version, good_until);
            copy.set_saturated_in(locked.shard.count_copy_uses(slot, 0));
            Ok((copy, weight))
        };
        let (copy, weight) = match cache.finish_read(
            accessed,
            cache.time.estimate_if_in_use(),
            copy_if_hot,
            locked,
        )? {
            Ok(copy) => copy,
            Err(value) => return Some(value),
        };
        let value = copy.entry.value.clone();
        self.discard(place);
        self.copies
            .insert(hash, (copy, weight), cache.capacity(), |key| FullHash::of(key, &cache.hasher));
        Some(value)
    }
}

/// Whether a copy's entry is sure to be unchanged and live.
#[cfg_attr(not(debug_assertions), inline(always))]
fn is_good<K, V, S>(
    copy: &HotCopy<K, V>,
    hash: FullHash,
    versions: &Versions,
    cache: &ShardedLfu<K, V, S>,
) -> bool {
    copy.has_version(versions.get(hash.within_shard()))
        && copy.good_until().is_none_or(|limit| cache.time.estimate().latest < limit)
}

impl<K: Hash + Eq, V, S: BuildHasher> fmt::Debug for Reader<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}

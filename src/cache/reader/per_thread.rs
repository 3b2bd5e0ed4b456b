//! The readers that a cache with `thread_local_reads` keeps, one for each thread.
//!
//! The cache owns them, so they go when it does, and a thread holds nothing but its number. Each is
//! behind a lock that its thread nearly always finds free and in its own processor's cache. That
//! lock lets other threads collect the hits and dead copies of one that has gone idle or ended.
//!
//! A reader's lock comes before any shard's. A read only tries it, and otherwise goes to the shard,
//! so user code that reads the cache again cannot deadlock on it.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crossbeam_utils::CachePadded;
use equivalent::Equivalent;

use super::keeper::{Errand, Keeper, Upkeep};
use super::state::{Found, ReaderState, Serves};
use super::thread_number::{known_thread_number, thread_number};
use crate::cache::ShardedLfu;
use crate::hash::FullHash;
use crate::hint::cold_path;
use crate::shard_set::ShardSet;
use crate::sync::TryLock;

/// Threads beyond the number of readers share them, so there are this many for each core.
const READERS_PER_CORE: usize = 2;

/// The limits on the number of readers. Under loom all threads share one, whatever their numbers.
const READERS: (usize, usize) = if cfg!(sharded_lfu_loom) { (1, 1) } else { (64, 4_096) };

/// The place of one thread's reader.
pub(super) struct Seat<K, V> {
    pub(super) reader: TryLock<ReaderState<K, V>>,
    /// Whether the reader has ended a batch since another thread last looked.
    pub(super) is_busy: AtomicBool,
}

/// By the threads' numbers. There are a power of two.
pub(super) type Seats<K, V> = Arc<[CachePadded<Seat<K, V>>]>;

pub(crate) struct ThreadReaders<K, V> {
    seats: Seats<K, V>,
    upkeep: Arc<dyn Upkeep<K, V>>,
}

impl<K, V> ThreadReaders<K, V> {
    pub(crate) fn new(shards: &ShardSet<K, V>, cores: usize) -> Self
    where
        K: Eq + Clone + Send + 'static,
        V: Clone + Send + 'static,
    {
        let count = cores.saturating_mul(READERS_PER_CORE).clamp(READERS.0, READERS.1);
        let seat = |_| {
            let reader = TryLock::new(ReaderState::new(shards.versions(), Serves::PlainCalls));
            CachePadded::new(Seat { reader, is_busy: AtomicBool::new(false) })
        };
        let seats = Arc::from_iter((0..count.next_power_of_two()).map(seat));
        let keeper = Arc::new(Keeper::new(Arc::clone(&seats), shards.count()));
        shards.versions().collect_uses_from(Arc::downgrade(&keeper) as _);
        Self { seats, upkeep: keeper }
    }
}

impl<K, V, S> ShardedLfu<K, V, S> {
    /// A value from this thread's copy, if the cache has `thread_local_reads`. It counts as a hit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get_copy<Q>(&self, hash: FullHash, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.get_copy_from(self.readers.as_ref()?, hash, key)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get_copy_from<Q>(&self, readers: &ThreadReaders<K, V>, hash: FullHash, key: &Q) -> Option<V>
    where
        Q: Equivalent<K> + ?Sized,
        V: Clone,
    {
        let seat = match readers.seats.get(known_thread_number()) {
            Some(seat) => seat,
            None => {
                cold_path();
                readers.seats.get(thread_number() & readers.seats.len().wrapping_sub(1))?
            }
        };
        let mut reader = seat.reader.try_lock()?;
        match reader.get(hash, |it| key.equivalent(it), &self.time) {
            Found::Value(value) => Some(value),
            Found::Nothing => None,
            Found::Upkeep => {
                cold_path();
                readers.upkeep.get(reader, hash, &|it| key.equivalent(it), self.source())
            }
        }
    }

    /// Has every thread's reader do an errand, if there are any. Hold no lock.
    pub(crate) fn ask_readers(&self, errand: Errand) {
        if let Some(readers) = &self.readers {
            readers.upkeep.ask_each(errand, self.source());
        }
    }

    /// Runs `write`, and if that ends the copies of `key`, has every thread drop its own.
    #[inline]
    pub(crate) fn dropping_copies_of<Q, R>(&self, key: &Q, write: impl FnOnce() -> R) -> R
    where
        Q: Hash + ?Sized,
        S: BuildHasher,
    {
        let hash = self.readers.as_ref().map(|_| FullHash::of(key, &self.hasher));
        let version = || hash.map(|hash| self.shards.versions().get(hash.within_shard()));
        let before = version();
        let result = write();
        if version() != before {
            self.ask_readers(Errand::DropOutdated(hash));
        }
        result
    }
}

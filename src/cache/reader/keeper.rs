//! All that is done with the threads' own readers, other than a hit.

use std::panic::RefUnwindSafe;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::per_thread::{Seat, Seats};
use super::reporting::Wait;
use super::state::{ReaderState, Retired, Source};
use super::thread_number::thread_number;
use crate::hash::{FullHash, KeyHash};
use crate::removal::FirstPanic;
use crate::shard::UnreportedUses;
use crate::sync::{self, TryLockGuard};

/// A busy thread looks after another's reader once in this many batches.
const BATCHES_PER_VISIT: usize = 8;

/// What a reader is asked to do for a caller on any thread.
#[derive(Clone, Copy)]
pub(crate) enum Errand {
    ReportHits,
    /// For one key, or else for all.
    ReportUses(Option<FullHash>),
    DropOutdated(Option<FullHash>),
}

/// The cache knows its [`Keeper`] only through this trait. So `get` needs no more bounds, and a
/// program that does not ask for `thread_local_reads` does not compile the keeper.
pub(super) trait Upkeep<K, V>: Send + Sync {
    /// [`ReaderState::get_after_upkeep`], for this thread's reader.
    fn get(
        &self,
        reader: TryLockGuard<'_, ReaderState<K, V>>,
        hash: FullHash,
        is_key: &dyn Fn(&K) -> bool,
        source: Source<'_, K, V>,
    ) -> Option<V>;

    fn ask_each(&self, errand: Errand, source: Source<'_, K, V>);
}

pub(super) struct Keeper<K, V> {
    seats: Seats<K, V>,
    /// No reader from this one on has ever had a copy.
    used: AtomicUsize,
    shards: usize,
}

impl<K, V> RefUnwindSafe for Keeper<K, V> {}

impl<K: Eq, V> Keeper<K, V> {
    pub(super) fn new(seats: Seats<K, V>, shards: usize) -> Self {
        Self { seats, used: AtomicUsize::new(0), shards }
    }

    /// A caller that must see a copy has locked a shard or joined a thread since it was made, and so
    /// also sees `used`, which was raised before.
    fn used_seats(&self) -> impl ExactSizeIterator<Item = &Seat<K, V>> {
        self.seats[..self.used.load(Relaxed)].iter().map(|seat| &**seat)
    }

    /// Does for an idle reader what it would do after a batch, so that in time it is empty.
    fn visit_if_idle(&self, turn: usize, source: &Source<'_, K, V>) {
        let (mut retired, mut seats) = (Retired::new(), self.used_seats());
        if let Some(seat) = seats.nth(turn % seats.len())
            && !seat.is_busy.swap(false, Relaxed)
            && let Some(mut reader) = seat.reader.try_lock()
        {
            reader.report_some(source, &mut retired);
            reader.shrink_if_empty();
        }
    }
}

impl<K: Eq + Clone + Send, V: Clone + Send> Upkeep<K, V> for Keeper<K, V> {
    fn get(
        &self,
        reader: TryLockGuard<'_, ReaderState<K, V>>,
        hash: FullHash,
        is_key: &dyn Fn(&K) -> bool,
        source: Source<'_, K, V>,
    ) -> Option<V> {
        let mut retired = Retired::new();
        // Declared after `retired`, so that it is unlocked first in a panic.
        let mut reader = reader;
        let number = thread_number() & (self.seats.len() - 1);
        if number >= self.used.load(Relaxed) {
            self.used.fetch_max(number + 1, Relaxed);
        }
        let (ends_batch, batch) = (reader.batch.is_full(), reader.batch.number());
        let value = reader.get_after_upkeep(hash, is_key, &source, &mut retired);
        drop(reader);
        drop(retired);
        if ends_batch {
            self.seats[number].is_busy.store(true, Relaxed);
            if batch % BATCHES_PER_VISIT == 0 {
                self.visit_if_idle(batch / BATCHES_PER_VISIT, &source);
            }
        }
        value
    }

    fn ask_each(&self, errand: Errand, source: Source<'_, K, V>) {
        let (shards, mut first_panic) = (source.shards, FirstPanic::default());
        for seat in self.used_seats() {
            first_panic.catch(|| {
                let mut retired = Retired::new();
                let mut reader = sync::lock_by_trying(&seat.reader);
                match errand {
                    Errand::ReportHits => reader.report_hits(shards, Wait::Yes),
                    Errand::ReportUses(None) => reader.report_all(shards),
                    Errand::ReportUses(Some(hash)) => {
                        let place = reader.copies.place_of(hash.within_shard());
                        reader.report_place(place, shards, Wait::Yes);
                    }
                    Errand::DropOutdated(hash) => reader.drop_outdated(hash, &source, &mut retired),
                }
            });
        }
        first_panic.resume();
    }
}

impl<K: Eq + Send, V: Send> UnreportedUses for Keeper<K, V> {
    /// The shard is locked, so this must not wait. A reader that is in a call reports by itself.
    fn take(&self, shard: usize, hash: KeyHash) -> u32 {
        let of_seat = |seat: &Seat<K, V>| {
            let copies = &mut seat.reader.try_lock()?.copies;
            let (copy, origin) = copies.get_mut(copies.place_of(hash))?;
            let is_wanted =
                origin.hash.within_shard() == hash && origin.hash.shard(self.shards) == shard;
            is_wanted.then(|| copy.take_uses())
        };
        self.used_seats().filter_map(of_seat).sum()
    }
}

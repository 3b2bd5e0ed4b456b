//! Serving a key from a copy, and deciding which entries to copy.

use std::sync::Arc;

use equivalent::Equivalent;

use super::batch::Batch;
use super::copies::Copies;
use super::copy::{HotCopy, Origin};
use super::reporting::{Wait, report_uses};
use crate::cache::ShardedLfu;
use crate::entry::Entry;
use crate::expiry::{Rules, Stamp};
use crate::hash::FullHash;
use crate::removal::{RemovalCause, Removals};
use crate::shard::{Shard, Versions};
use crate::shard_set::ShardSet;
use crate::storage::Slot;

/// An entry is copied once it has this count. The policy so sees the uses that decide whether a key
/// stays as they happen. At 4, some traces lose a point of hit ratio.
pub(super) const MIN_COUNT: u64 = 15;

/// A `Reader` goes back to the cache, which restarts the time to idle, this often within that time.
const IDLE_RESTARTS: u32 = 16;

/// A plain call goes back after this many nanoseconds, which is twice the precision of a copy's
/// moment. Where the clock is coarse, that means at its next tick.
const IDLE_RESTART_NANOS: u64 = 1 << 17;

/// Which calls a reader's copies answer.
#[derive(Clone, Copy)]
pub(super) enum Serves {
    /// Those of a `Reader`, which never refresh, and may restart a time to idle late.
    Reader,
    /// The cache's own, the loading calls among them.
    PlainCalls,
}

/// The parts of a cache that a reader copies from.
pub(super) struct Source<'cache, K, V> {
    pub(super) shards: &'cache ShardSet<K, V>,
    pub(super) time: &'cache Rules,
}

impl<K, V, S> ShardedLfu<K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn source(&self) -> Source<'_, K, V> {
        Source { shards: &self.shards, time: &self.time }
    }
}

/// Clones that a reader has let go of. Make it before taking any lock, so that their destructors
/// run after every lock is released, in a panic too.
pub(super) struct Retired<'a, K, V> {
    entries: Removals<'a, K, V>,
    /// The halves of a new copy wait here for as long as user code could still panic.
    key: Option<K>,
    value: Option<V>,
}

impl<K, V> Retired<'_, K, V> {
    pub(super) fn new() -> Self {
        Self { entries: Removals::new(&None), key: None, value: None }
    }

    pub(super) fn push(&mut self, copy: Option<HotCopy<K, V>>) {
        if let Some(copy) = copy {
            self.entries.push(copy.entry, RemovalCause::Removed);
        }
    }
}

/// What a look at the copies came to.
pub(super) enum Found<V> {
    Value(V),
    Nothing,
    /// The caller must go on with [`ReaderState::get_after_upkeep`].
    Upkeep,
}

pub(super) struct ReaderState<K, V> {
    pub(super) copies: Copies<K, V>,
    pub(super) versions: Arc<Versions>,
    pub(super) batch: Batch,
    /// Where the next visit to the copies begins.
    pub(super) next_place: usize,
    /// The reader's count of hits when it last reported every use.
    pub(super) settled_at: u64,
    serves: Serves,
}

impl<K, V> ReaderState<K, V> {
    pub(super) fn new(versions: &Arc<Versions>, serves: Serves) -> Self {
        Self {
            copies: Copies::new(),
            versions: Arc::clone(versions),
            batch: Batch::default(),
            next_place: 0,
            settled_at: 0,
            serves,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn get(
        &mut self,
        hash: FullHash,
        is_key: impl Fn(&K) -> bool,
        time: &Rules,
    ) -> Found<V>
    where
        V: Clone,
    {
        if self.batch.count_call() {
            return Found::Upkeep;
        }
        if let Some(copy) = self.copies.likely(hash)
            && is_key(&copy.entry.key)
        {
            if copy.is_good(self.versions.get(hash.within_shard()), time) && copy.try_use() {
                return Found::Value(copy.entry.value.clone());
            }
            self.batch.count_outdated();
        } else if !self.batch.count_miss() {
            return Found::Nothing;
        }
        Found::Upkeep
    }

    /// The moment from which a copy of an entry that is about to be used must not be served. `None`
    /// if that may have come already.
    fn copy_limit(&self, shard: &Shard<K, V>, slot: Slot, time: &Rules) -> Option<Stamp> {
        let Some(now) = time.estimate_if_in_use() else { return Some(Stamp::NEVER) };
        let own_limit = match self.serves {
            Serves::Reader => time
                .time_to_idle
                .map(|idle| Stamp::of(time.clock.now().saturating_add(idle / IDLE_RESTARTS))),
            Serves::PlainCalls => {
                let restart = Stamp(now.latest.0.saturating_add(IDLE_RESTART_NANOS));
                let refresh = shard.stale_by(slot, Stamp::NEVER).map(Stamp::of);
                time.time_to_idle.map(|_| restart).into_iter().chain(refresh).min()
            }
        };
        let limit = shard.deadline(slot).min(own_limit.unwrap_or(Stamp::NEVER));
        (now.latest < limit).then_some(limit)
    }
}

impl<K: Eq + Clone, V: Clone> ReaderState<K, V> {
    /// Ends a full batch, or tries to copy the key's entry. Without a value, the caller reads from
    /// the cache, which counts the call and restarts a time to idle.
    pub(super) fn get_after_upkeep(
        &mut self,
        hash: FullHash,
        is_key: &dyn Fn(&K) -> bool,
        source: &Source<'_, K, V>,
        retired: &mut Retired<'_, K, V>,
    ) -> Option<V> {
        if self.batch.is_full() {
            self.batch = self.batch.next();
            self.report_some(source, retired);
            match self.get(hash, is_key, source.time) {
                Found::Value(value) => return Some(value),
                Found::Nothing => return None,
                Found::Upkeep => {}
            }
        }
        self.copy_if_hot(hash, is_key, source, retired);
        None
    }

    /// Renews or replaces the key's copy. A key that has none must first win its place.
    fn copy_if_hot(
        &mut self,
        hash: FullHash,
        is_key: &dyn Fn(&K) -> bool,
        &Source { shards, time }: &Source<'_, K, V>,
        retired: &mut Retired<'_, K, V>,
    ) {
        let place = self.copies.place_of(hash.within_shard());
        let has_copy = self.copies.get_mut(place).is_some_and(|(copy, _)| is_key(&copy.entry.key));
        if !has_copy
            && self.copies.get_mut(place).is_some_and(|(copy, _)| !copy.yields_to_challenge())
        {
            return;
        }
        let mut locked = shards.lock(hash.shard(shards.count()));
        let shard = &mut locked.shard;
        let version = self.versions.get(hash.within_shard());
        let slot = shard.find(hash.within_shard(), &Matching(is_key));
        let wanted =
            slot.filter(|&slot| !self.batch.is_resting() && shard.count(slot) >= MIN_COUNT);
        let limit = wanted.and_then(|slot| self.copy_limit(shard, slot, time));
        if has_copy && let Some((copy, origin)) = self.copies.get_mut(place) {
            report_uses(shard, slot, copy, origin);
            match limit {
                Some(limit) if copy.has_version(version) => return copy.renew(limit),
                _ => retired.push(self.copies.take(place)),
            }
        }
        let Some((slot, limit)) = wanted.zip(limit) else { return };
        let weight = shard.facts.weight(slot);
        if weight > self.copies.spare_weight(shards.capacity()) {
            return;
        }
        shard.mark_copied(slot, hash.shard(shards.count()), &self.versions);
        let origin = Origin { hash, weight, saturated_in: shard.count_copy_uses(slot, 0) };
        retired.key = Some(shard[slot].key.clone());
        retired.value = Some(shard[slot].value.clone());
        drop(locked);
        self.report_place(place, shards, Wait::Yes);
        retired.push(self.copies.take(place));
        let (key, value) = retired.key.take().zip(retired.value.take()).expect("both are cloned");
        let copy = HotCopy::new(Entry { key, value }, version, limit);
        self.copies.insert(copy, origin, shards.capacity());
    }
}

/// Any key that the closure accepts.
struct Matching<'a, K>(&'a dyn Fn(&K) -> bool);

impl<K> Equivalent<K> for Matching<'_, K> {
    fn equivalent(&self, key: &K) -> bool {
        self.0(key)
    }
}

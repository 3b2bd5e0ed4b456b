//! Shards that hold too few entries to act alone.
//!
//! A few large values, or many shards, can leave each shard a handful of entries or none. Such a
//! shard has no choice of victim and no room for a window. So *small* shards act as one cache:
//! a write evicts the coldest victim of them all, and their new keys wait in one shared window.

use super::hint_table::{BUSY_TRIES, Visit};
use super::pool::Permit;
use super::{Edit, Locked, ShardSet};
use crate::policy::{CacheSize, Newcomer, Policy};
use crate::storage::Slot;

/// Shards are small if a full cache would give each fewer entries than this.
pub(crate) const SMALL_BELOW: usize = 32;

/// One key in this many wins a tie with main's victim. Scores between shards stop at one use, so
/// entries that have aged to nothing would otherwise never give way to keys seen once.
const TIE_WINNERS: u32 = 128;

/// What became of the oldest key of the shared window.
enum Verdict {
    Promoted,
    SecondChance,
    Evicted,
}

impl<K, V> ShardSet<K, V> {
    fn size(&self) -> CacheSize {
        let capacity = self.capacity();
        CacheSize { capacity, entries: capacity / self.pool.mean_weight() }
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Makes the shard small or not, by the cache's capacity and its entries' mean weight.
    pub(super) fn follow_shard_size(&mut self) {
        let (set, was_small) = (self.set, self.shard.is_small());
        // Small shards stay small up to half as many entries again, so that a mean weight that
        // wavers does not switch them to and fro.
        let margin = if was_small { set.small_below / 2 } else { 0 };
        let limit = set.count().saturating_mul(set.small_below.saturating_add(margin));
        let is_small =
            set.count() > 1 && set.capacity() < limit.saturating_mul(set.pool.mean_weight());
        if is_small != was_small {
            self.shard.set_small(is_small);
            self.refresh_victim_hint();
        }
    }

    /// Whether some shard's main may hold an entry that should go before this one of the window.
    fn may_beat_main(&self, slot: Slot) -> bool {
        let wins_ties = self.shard.hash(slot).0.is_multiple_of(TIE_WINNERS);
        self.set.hints.may_have_victim(self.shard.score(slot) - u64::from(!wins_ties))
    }

    #[inline]
    pub(super) fn uses_shared_window(&self) -> bool {
        self.shard.is_small() && self.set.policy == Policy::Adaptive
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Queues a key that has just entered a small shard, and moves older ones on to make way.
    pub(super) fn join_shared_window(&mut self, slot: Slot) {
        let (set, size) = (self.set, self.set.size());
        let (hash, weight) = (self.shard.hash(slot), self.shard.weight_of(slot));
        // The window matters only near an eviction. Until then, writes need not share its lock.
        let is_half_full = set.weight() > size.capacity / 2;
        let newcomer = Newcomer { shard: self.number() as u32, hash, weight };
        if !(is_half_full && set.shared_window.try_join(newcomer, size)) {
            return self.promote(slot);
        }
        self.advance_shared_window(0, |shard, slot| {
            shard.promote(slot);
            Verdict::Promoted
        });
    }

    /// Evicts the oldest key of a full shared window, unless it beats the coldest main victim.
    pub(super) fn evict_from_shared_window(
        &mut self,
        incoming_weight: usize,
        permit: &mut Permit<'_>,
    ) -> bool {
        self.uses_shared_window()
            && self.advance_shared_window(incoming_weight, |shard, slot| {
                let set = shard.set;
                if shard.shard.was_used_in_window(slot) && set.shared_window.try_second_chance() {
                    shard.shard.restart_in_window(slot);
                    Verdict::SecondChance
                } else if shard.shard.is_pinned(slot) || shard.may_beat_main(slot) {
                    shard.promote(slot);
                    Verdict::Promoted
                } else {
                    set.shared_window.note_rejected(shard.shard.hash(slot));
                    shard.evict(slot, permit);
                    Verdict::Evicted
                }
            })
    }

    /// Evicts the victim that a shard has chosen, and tells the shared window if there is one.
    pub(super) fn evict_main_victim(&mut self, slot: Slot, permit: &mut Permit<'_>) {
        if self.uses_shared_window() {
            self.set.shared_window.note_evicted_from_main(self.shard.hash(slot));
        }
        self.evict(slot, permit);
    }

    /// While the window is over its size, has `judge` decide on its oldest key, in that key's
    /// shard. Returns whether that evicted one.
    fn advance_shared_window(
        &mut self,
        incoming_weight: usize,
        mut judge: impl FnMut(&mut Edit<'_, '_, K, V>, Slot) -> Verdict,
    ) -> bool {
        let (window, size) = (&self.set.shared_window, self.set.size());
        let mut busy = 0;
        while busy < BUSY_TRIES
            && let Some(oldest) = window.pop_if_full(incoming_weight, size)
        {
            let visit = self.visit(oldest.shard as usize, |shard| {
                shard.age_if_behind();
                // The key may have been removed since it joined.
                match shard.shard.find_in_window(oldest.hash).map(|slot| judge(shard, slot)) {
                    Some(Verdict::Evicted) => return Visit::Freed,
                    Some(Verdict::SecondChance) => window.rejoin(oldest),
                    Some(Verdict::Promoted) | None => {}
                }
                Visit::Empty
            });
            match visit {
                Visit::Freed => return true,
                Visit::Busy => {
                    window.rejoin(oldest);
                    busy += 1;
                }
                Visit::Empty => {}
            }
        }
        false
    }

    fn promote(&mut self, slot: Slot) {
        self.shard.promote(slot);
        self.lower_victim_hint();
    }
}

//! Shards that hold too few entries to act alone.
//!
//! A few large values, or many shards, can leave each shard a handful of entries or none, and so no
//! choice of victim. Such *small* shards act as one cache: a write evicts the coldest victim of them
//! all, and the policy may have their new keys wait in one queue, to be reviewed in turn.

use super::hint_table::{BUSY_TRIES, Visit};
use super::pool::Permit;
use super::{Edit, Locked, ShardSet};
use crate::policy::{Newcomer, Review, Scale};
use crate::storage::Slot;

/// Shards are small if a full cache would give each fewer entries than this.
pub(crate) const SMALL_BELOW: usize = 32;

impl<K, V> ShardSet<K, V> {
    /// What the cache holds beside its pinned entries when it is full of entries of today's mean weight.
    fn scale(&self) -> Scale {
        let weight = self.pool.unpinned_capacity();
        Scale { entries: weight / self.pool.mean_weight(), weight }
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Makes the shard small or not, by the cache's capacity and its entries' mean weight.
    pub(super) fn follow_shard_size(&mut self) {
        let (set, was_small) = (self.set, self.shard.facts.is_small);
        // Small shards stay small up to half as many entries again, so that a mean weight that
        // wavers does not switch them to and fro.
        let margin = if was_small { set.small_below / 2 } else { 0 };
        let limit = set.count().saturating_mul(set.small_below.saturating_add(margin));
        let is_small = set.count() > 1
            && set.pool.unpinned_capacity() < limit.saturating_mul(set.pool.mean_weight());
        if is_small != was_small {
            self.shard.set_small(is_small);
            self.refresh_victim_hint();
        }
    }

    #[inline]
    pub(super) fn queues_newcomers(&self) -> bool {
        self.shard.facts.is_small && self.set.reviews_newcomers
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Queues a key that has just entered a small shard, and moves older ones on to make way.
    pub(super) fn queue_newcomer(&mut self, slot: Slot) {
        let (set, facts, scale) = (self.set, &self.shard.facts, self.set.scale());
        let newcomer = Newcomer {
            shard: self.number() as u32,
            hash: facts.hash(slot),
            weight: facts.weight(slot),
        };
        // The queue matters only near an eviction. Until then, writes need not share its lock.
        let is_half_full = set.weight() > set.capacity() / 2;
        if is_half_full && set.shared.try_queue(newcomer, scale) {
            self.review_newcomers(0, None);
        } else {
            self.review(newcomer, None);
        }
    }

    /// Reviews the oldest newcomers while there are too many, with one more that weighs `incoming`.
    /// Given a `permit`, it may evict one into that, and returns whether it did.
    pub(super) fn review_newcomers(
        &mut self,
        incoming: usize,
        mut permit: Option<&mut Permit<'_>>,
    ) -> bool {
        let (shared, scale, mut busy) = (&self.set.shared, self.set.scale(), 0);
        while busy < BUSY_TRIES
            && let Some(oldest) = shared.next_to_review(incoming, scale)
        {
            match self
                .visit(oldest.shard as usize, &mut |it| it.review(oldest, permit.as_deref_mut()))
            {
                Visit::Freed => return true,
                Visit::Busy => {
                    shared.postpone_review(oldest);
                    busy += 1;
                }
                Visit::Empty => {}
            }
        }
        false
    }

    fn review(&mut self, newcomer: Newcomer, permit: Option<&mut Permit<'_>>) -> Visit {
        let hints = &self.set.hints;
        let has_victim_up_to = |score| hints.may_have_victim(score);
        let review =
            if permit.is_some() { Review::MayEvict(&has_victim_up_to) } else { Review::Keep };
        let victim = self.shard.review(newcomer, review);
        self.lower_victim_hint();
        let Some((slot, permit)) = victim.zip(permit) else { return Visit::Empty };
        self.evict(slot, permit);
        Visit::Freed
    }
}

//! Finding capacity for a write: in the pool, in its own shard, or in another.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::board::{NOTHING, Visit, as_hint};
use super::reclaim::Effort;
use super::{BATCH, Locked, ShardSet};
use crate::policy::{Exit, Occasion, Policy, SMALL_SHARD, Victim};
use crate::removal::Departures;
use crate::sync;

/// How a write came by its capacity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Room {
    Found,
    /// The shard was frozen meanwhile, so others may be waiting for it.
    Gathered,
    /// The write wants more than the whole cache, and now holds nothing.
    Refused,
}

impl<K, V> Locked<'_, K, V> {
    /// Turns `held` units of capacity into exactly `wanted`.
    pub(super) fn make_room(
        mut self,
        mut held: usize,
        wanted: usize,
        occasion: Occasion,
        now: Option<Duration>,
        departures: &mut Departures<'_, K, V>,
    ) -> (Self, Room) {
        let set = self.set;
        if wanted > set.capacity() {
            set.budget.release(held);
            return (self, Room::Refused);
        }
        for _ in 0..BATCH {
            if set.complete(held, wanted) {
                return (self, Room::Found);
            }
            let reclaimed = now.and_then(|now| {
                let own = self.reclaim(now, Effort::BEFORE_EVICTING, departures).freed();
                own.or_else(|| self.reclaim_elsewhere(now, Effort::BEFORE_EVICTING, departures))
            });
            match reclaimed.or_else(|| self.evict_without_waiting(occasion, departures)) {
                Some(freed) => held += freed,
                None => break,
            }
        }
        // Whoever is gathering now may need these units, and we are about to wait for it.
        set.budget.release(held);
        let number = self.number();
        self.frozen_during(|| set.gather(number, wanted, now, departures))
    }

    #[inline]
    pub(super) fn is_another_shard_colder(&self, own: Victim) -> bool {
        self.shard.ranker.clearly_colder(own) >= self.set.offers.floor()
    }

    /// Evicts one entry, here or in a shard that is not busy, and returns its weight.
    fn evict_without_waiting(
        &mut self,
        occasion: Occasion,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<usize> {
        if let Some(freed) = self.review_if_due(departures) {
            return Some(freed);
        }
        let Some(own) = self.shard.victim(occasion) else {
            return self.evict_from_colder(u64::MAX, departures);
        };
        if self.is_another_shard_colder(own) {
            // A stale hint of our own would hold the floor down, and send every write here.
            self.set.offers.set(self.number(), as_hint(own.count));
            let freed = self.evict_from_colder(self.shard.ranker.clearly_colder(own), departures);
            if freed.is_some() {
                return freed;
            }
        }
        Some(self.evict(own.slot, Exit::Displaced, departures))
    }

    /// Evicts the coldest victim of the other shards, if its count is at most `limit`.
    fn evict_from_colder(
        &self,
        limit: u64,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<usize> {
        let (set, own) = (self.set, self.number());
        let spared = if limit < u64::MAX { self.spared_shard() } else { own };
        set.offers.visit_lowest(own, 0..=limit, spared, |other, hint| {
            let other = set.try_lock_to_evict(other);
            other.map_or(Visit::Busy, |mut other| other.give_up(hint, departures))
        })
    }

    /// `Adaptive` gives the newest key time to be read, unless it is a large share of the cache.
    pub(super) fn spared_shard(&self) -> usize {
        let spares = self.set.policy == Policy::Adaptive && self.set.capacity() >= SMALL_SHARD;
        if spares { self.set.newest.load(Relaxed) } else { self.number() }
    }

    #[inline(always)]
    pub(super) fn note_written(&self) {
        if self.shard.len() <= SMALL_SHARD && self.set.newest.load(Relaxed) != self.number() {
            self.set.newest.store(self.number(), Relaxed);
        }
    }

    /// Evicts for another shard if the victim's count is at most `limit`, and corrects the hint.
    pub(super) fn give_up(&mut self, limit: u64, departures: &mut Departures<'_, K, V>) -> Visit {
        let victim = self.shard.victim(Occasion::Other);
        let offer = victim.map_or(NOTHING, |victim| as_hint(victim.count));
        let (visit, hint) = match victim {
            Some(victim) if offer <= limit => (
                Visit::Freed(self.evict(victim.slot, Exit::Displaced, departures)),
                self.shard.ranker.lowest_offer(),
            ),
            _ => (Visit::Empty, offer),
        };
        self.set.offers.set(self.number(), hint);
        visit
    }
}

impl<K, V> ShardSet<K, V> {
    /// Tries to turn `held` units into exactly `wanted` through the pool alone.
    fn complete(&self, held: usize, wanted: usize) -> bool {
        if held < wanted {
            return self.budget.try_take(wanted - held);
        }
        self.budget.release(held - wanted);
        true
    }

    /// Collects `wanted` units from the whole cache, holding one shard's lock at a time. It keeps
    /// what it evicts, so lighter writes cannot starve it.
    #[cold]
    fn gather(
        &self,
        mut after: usize,
        wanted: usize,
        now: Option<Duration>,
        departures: &mut Departures<'_, K, V>,
    ) -> Room {
        let turn = self.gathering.lock();
        let (mut held, mut refusals) = (0, 0);
        let room = loop {
            if wanted > self.capacity() {
                self.budget.release(held);
                break Room::Refused;
            }
            if self.complete(held, wanted) {
                break Room::Gathered;
            }
            if let Some(freed) = now.and_then(|now| self.reclaim_anywhere(now, after, departures)) {
                held += freed;
            } else if let Some((coldest, hint)) = self.offers.lowest(after, 0, |_| true) {
                // Readers could warm every victim again before we come back to it.
                let limit = if refusals > self.count() { u64::MAX } else { hint };
                match self.lock_to_evict(coldest).give_up(limit, departures).freed() {
                    Some(freed) => (held, refusals) = (held + freed, refusals.saturating_sub(1)),
                    None => refusals += 1,
                }
                after = coldest;
            } else {
                // The missing units are with a write that is about to store or release them.
                sync::yield_now();
            }
        };
        sync::unlock_fair(turn);
        room
    }
}

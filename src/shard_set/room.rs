//! The one loop that makes room for a write.

use std::time::Duration;

use super::hint_table::Visit;
use super::pool::Permit;
use super::{BATCH, Edit, Locked};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::policy::{Applicant, MAX_SCORE, Occupancy, Score, Victim};
use crate::storage::Slot;
use crate::sync::{self, MutexGuard};

/// An entry that needs capacity.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub(super) hash: KeyHash,
    pub(super) weight: usize,
    /// The count of the entry whose value grows, or `None` for a new key.
    pub(super) count: Option<u64>,
    pub(super) now: Option<Duration>,
    /// The entry is pinned or will be, so it is never declined.
    pub(super) is_pinned: bool,
    /// The part of `weight` that is pinned already, under the entry's old value. The permit keeps
    /// it throughout, so that no other write and no lower capacity can take it.
    pub(super) pinned_weight: usize,
}

/// How a request was met.
pub(super) struct Room {
    /// An entry of this shard for a new key to take the place of, and its weight. The permit then
    /// holds only what the new key weighs more.
    pub(super) victim: Option<(Slot, usize)>,
    /// How often the key was declined before it was let in.
    pub(super) attempts: u8,
}

/// Why an entry is not stored.
#[derive(Clone, Copy)]
pub(crate) enum Rejection {
    TooHeavy,
    /// It does not fit beside the pinned entries.
    CrowdedOut,
    /// It has not earned the room that it would take from others.
    Declined,
}

/// A write that has stopped trying locks, and waits for them instead. Its own shard is frozen.
struct Gathering<'cache> {
    /// One write gathers at a time, so that two heavy ones never each hold a part of the capacity.
    turn: MutexGuard<'cache, ()>,
    /// The shard that it asked last.
    last: usize,
    /// How many more hints have been wrong than right.
    stale_hints: usize,
}

impl<'lock, K, V> Edit<'lock, '_, K, V> {
    /// Fills `permit` for a request. Each time round, it takes capacity from the first of these
    /// that has some:
    ///
    /// 1. The pool.
    /// 2. An expired entry, in any shard.
    /// 3. Another shard's entry that should go before this shard's victim, if that shard is not busy.
    /// 4. This shard's victim. This is the usual case, and with equal weights it writes nothing shared.
    ///
    /// If that finds nothing, or takes long, the write *gathers*: it freezes its shard, so that it
    /// stays atomic, and in place of the last two it waits for whichever shard has the coldest victim.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn make_room<const INLINE: bool>(
        &mut self,
        request: Request,
        permit: &mut Permit<'_>,
    ) -> Result<Room, Rejection> {
        let mut must_earn = self.set.has_doorkeeper && !request.is_pinned;
        let (mut attempts, mut gathering, mut rounds) = (0, None, 0);
        let victim = loop {
            // This is asked each time, because other threads may lower the capacity or pin entries.
            if request.weight - request.pinned_weight > self.set.pool.unpinned_capacity() {
                match self.refuse(request.weight, request.now, permit) {
                    Some(rejection) => break Err(rejection),
                    None => continue,
                }
            }
            // A full cache gets no further than the first test, which is the cheaper.
            if permit.shortfall(request.weight) == 0 && permit.try_resize(request.weight) {
                break Ok(None);
            }
            if request.now.is_some_and(|now| self.reclaim_one(now, permit)) {
                continue;
            }
            // This comes after the expired entries have gone, and before any live one does.
            if must_earn {
                let Some(declined) = self.admit(request, permit) else {
                    break Err(Rejection::Declined);
                };
                (must_earn, attempts) = (false, declined);
            }
            rounds += 1;
            if rounds > BATCH {
                self.gather(&mut gathering, request.pinned_weight, permit);
                continue;
            }
            let is_new_key = request.count.is_none();
            if self.maintain_if_due(permit)
                || (self.queues_newcomers() && self.review_newcomers(request.weight, Some(permit)))
            {
                continue;
            }
            let own = match (is_new_key, INLINE) {
                (true, true) => self.shard.victim_for_new_key(request.weight),
                (true, false) => self.shard.victim(request.weight),
                (false, _) => self.shard.victim(0),
            };
            let Some(own) = own else {
                if !self.evict_elsewhere(MAX_SCORE, permit) {
                    rounds = BATCH;
                }
                continue;
            };
            self.shard.prefetch_victim(own.slot);
            if self.evict_colder_than(own, permit) {
                continue;
            }
            let freed = self.shard.facts.weight(own.slot);
            if is_new_key && permit.try_hold(request.weight.saturating_sub(freed)) {
                break Ok(Some((own.slot, freed)));
            }
            cold_path();
            self.evict(own.slot, permit);
        };
        if let Some(gathering) = gathering {
            self.stop_gathering(gathering);
        }
        Ok(Room { victim: victim?, attempts })
    }

    /// Says why an entry cannot fit beside the pinned ones. `None` if an expired entry was reclaimed,
    /// which may have been one of those.
    #[cold]
    fn refuse(
        &mut self,
        weight: usize,
        now: Option<Duration>,
        permit: &mut Permit<'_>,
    ) -> Option<Rejection> {
        if weight > self.set.capacity() {
            return Some(Rejection::TooHeavy);
        }
        (!now.is_some_and(|now| self.reclaim_one(now, permit))).then_some(Rejection::CrowdedOut)
    }

    /// If live entries may be evicted for a request, returns how often its key was declined before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn admit(&self, request: Request, permit: &Permit<'_>) -> Option<u8> {
        let (set, displaced) = (self.set, permit.shortfall(request.weight));
        let applicant =
            Applicant { hash: request.hash, count: request.count.unwrap_or(0), displaced };
        set.shared.admit(&applicant, &self.occupancy())
    }

    /// Evicts another shard's victim if that should go before `own`, and its shard is not busy.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn evict_colder_than(&mut self, own: Victim, permit: &mut Permit<'_>) -> bool {
        self.yields_to_others(own).is_some_and(|limit| {
            cold_path();
            // If our own hint is stale, it would keep sending every write to search.
            self.set_victim_hint(Some(own.score));
            self.evict_elsewhere(limit, permit)
        })
    }

    /// Evicts the coldest victim of the other shards, if it scores `limit` or less.
    #[inline(never)]
    fn evict_elsewhere(&mut self, limit: Score, permit: &mut Permit<'_>) -> bool {
        self.visit_colder_shards(limit, |other, hinted| other.evict_up_to(hinted, permit))
    }

    /// Evicts for another shard if the victim scores `limit` or less, and corrects the hint.
    pub(super) fn evict_up_to(&mut self, limit: Score, permit: &mut Permit<'_>) -> Visit {
        let victim = self.shard.victim(0);
        let Some(victim) = victim.filter(|victim| victim.score <= limit) else {
            self.set_victim_hint(victim.map(|victim| victim.score));
            return Visit::Empty;
        };
        self.shard.prefetch_victim(victim.slot);
        self.evict(victim.slot, permit);
        self.refresh_victim_hint();
        Visit::Freed
    }

    /// Takes one step of gathering. The permit keeps the capacity of what is evicted, so lighter
    /// writes cannot starve this one.
    #[cold]
    fn gather(
        &mut self,
        gathering: &mut Option<Gathering<'lock>>,
        pinned_weight: usize,
        permit: &mut Permit<'_>,
    ) {
        let set = self.set;
        let Some(Gathering { last, stale_hints, .. }) = gathering else {
            // Whoever is gathering now may need this capacity, and we are about to wait for it.
            permit.release_all_but(pinned_weight);
            self.is_frozen = true;
            let turn = self.unlocked(|| set.gathering.lock());
            *gathering = Some(Gathering { turn, last: self.number(), stale_hints: 0 });
            return;
        };
        let Some((number, hinted)) = set.hints.lowest_victim(*last) else {
            // What is missing is with a write that is about to spend or return it.
            return self.unlocked(sync::yield_now);
        };
        // Readers could warm every victim again before we come back to it, so in the end any will do.
        let limit = if *stale_hints > set.count() { MAX_SCORE } else { hinted };
        *stale_hints = match self.visit(number, &mut |other| other.evict_up_to(limit, permit)) {
            Visit::Freed => stale_hints.saturating_sub(1),
            Visit::Empty | Visit::Busy => *stale_hints + 1,
        };
        *last = number;
    }

    #[cold]
    fn stop_gathering(&mut self, gathering: Gathering<'_>) {
        sync::unlock_fair(gathering.turn);
        self.thaw();
        self.work.has_gathered = true;
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Tells the doorkeeper of an entry that is about to leave without having lost its place.
    #[cold]
    pub(super) fn vouch_for(&self, slot: Slot) {
        let (hash, displaced) = (self.shard.facts.hash(slot), self.shard.facts.weight(slot));
        let entry = Applicant { hash, count: self.shard.count(slot), displaced };
        self.set.shared.vouch_for(&entry, &self.occupancy());
    }

    fn occupancy(&self) -> Occupancy {
        Occupancy { capacity: self.set.capacity(), mean_weight: self.set.pool.mean_weight() }
    }

    /// If another shard may have a victim that should go instead of `own`, the highest score for that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn yields_to_others(&self, own: Victim) -> Option<Score> {
        // A small shard has too little choice to insist on its own victim.
        let limit = if self.shard.facts.is_small { own.score - 1 } else { own.yields_to };
        self.set.hints.may_have_victim(limit).then_some(limit)
    }
}

//! The one loop that makes room for a write.

use std::mem;

use super::hint_table::{NOTHING, Visit};
use super::pool::Permit;
use super::{BATCH, Edit, Locked};
use crate::policy::{Applicant, MAX_SCORE, NewKey, Occupancy, Placed, Score, Victim};
use crate::shard::Ledger;
use crate::storage::Slot;
use crate::sync::{self, MutexGuard};

/// An entry that needs capacity.
pub(super) struct Request {
    pub(super) key: NewKey,
    /// The count of the entry whose value grows, or `None` for a new key.
    pub(super) count: Option<u64>,
    /// The entry is pinned or will be, so it is never declined.
    pub(super) is_pinned: bool,
    /// The part of the weight that is pinned already, under the entry's old value. The permit keeps
    /// it throughout, so that no other write and no lower capacity can take it.
    pub(super) pinned_weight: usize,
}

impl Request {
    #[inline]
    pub(super) fn new(key: NewKey, is_pinned: bool) -> Self {
        Self { key, count: None, is_pinned, pinned_weight: 0 }
    }
}

/// How a request has ended.
pub(super) enum Room {
    /// The permit holds the entry's weight.
    InPermit,
    /// The shard has recorded the new key in the slot of its victim, which is still to be taken out.
    Displaced(Placed),
    Refused(Rejection),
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
    /// The usual outcome of [`Self::make_room`] for a new key, where nothing comes before this shard's
    /// victim. Trying it first keeps the loop and its state out of most inserts, which gains 5%.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_displace_at_once(&mut self, key: &NewKey) -> Option<Placed> {
        let set = self.set;
        let is_usual = (set.pool.free() < key.size.weight || set.pool.has_only_leftover())
            && !self.may_have_expired()
            && !set.has_doorkeeper
            && !self.is_maintenance_due()
            && !self.shard.facts.is_small;
        is_usual.then(|| {
            self.try_displace(key, set.hints.lowest_score(), &mut set.pool.permit()).ok()
        })?
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_displace(
        &mut self,
        key: &NewKey,
        lowest: Score,
        permit: &mut Permit<'_>,
    ) -> Result<Placed, Option<Victim>> {
        self.shard.reprieve_copied_victims(key.size.weight);
        try_displace(&mut self.shard, key, lowest, permit)
    }

    /// Fills `permit` for a request. Each time round, it takes capacity from the first of these
    /// that has some:
    ///
    /// 1. The pool. A new key passes over what evictions have left there, until it has evicted too.
    /// 2. An expired entry, in any shard.
    /// 3. Another shard's entry that should go before this shard's victim, if that shard is not busy.
    /// 4. This shard's victim. This is the usual case, and with equal weights it writes nothing shared.
    ///
    /// If that finds nothing, or takes long, the write *gathers*: it freezes its shard, so that it
    /// stays atomic, and in place of the last two it waits for whichever shard has the coldest victim.
    #[inline(never)]
    pub(super) fn make_room(&mut self, request: &mut Request, permit: &mut Permit<'_>) -> Room {
        let (set, weight) = (self.set, request.key.size.weight);
        let mut must_earn = set.has_doorkeeper && !request.is_pinned;
        // An entry that has to earn its room is not refused while there is enough that is free.
        let may_displace = request.count.is_none() && !must_earn;
        let (mut gathering, mut rounds, mut may_yield) = (None, 0, true);
        let room = loop {
            // This is asked each time, because other threads may lower the capacity or pin entries.
            if weight - request.pinned_weight > set.pool.unpinned_capacity() {
                match self.refuse(weight, permit) {
                    Some(rejection) => break Room::Refused(rejection),
                    None => continue,
                }
            }
            let prefers_victim = rounds == 0 && may_displace && set.pool.has_only_leftover();
            if !prefers_victim && permit.try_resize(weight) {
                break Room::InPermit;
            }
            if self.reclaim_one(permit) {
                continue;
            }
            // This comes after the expired entries have gone, and before any live one does.
            if mem::take(&mut must_earn) && !self.admit(request, permit) {
                break Room::Refused(Rejection::Declined);
            }
            rounds += 1;
            if rounds > BATCH {
                self.gather(&mut gathering, request.pinned_weight, permit);
                continue;
            }
            if self.maintain_if_due(permit)
                || (self.queues_newcomers() && self.review_newcomers(weight, Some(permit)))
            {
                continue;
            }
            let lowest = if may_yield { set.hints.lowest_score() } else { NOTHING };
            let own = match request.count {
                None => match self.try_displace(&request.key, lowest, permit) {
                    Ok(placed) => break Room::Displaced(placed),
                    Err(own) => own,
                },
                Some(_) => self.shard.victim(0),
            };
            match own {
                Some(own) if lowest <= own.yields_to => {
                    may_yield = self.evict_colder_than(own, permit);
                }
                Some(own) => {
                    self.evict(own.slot, permit);
                    may_yield = true;
                }
                None if self.evict_elsewhere(MAX_SCORE, permit) => {}
                None => rounds = BATCH,
            }
        };
        if let Some(gathering) = gathering {
            self.stop_gathering(gathering);
        }
        room
    }

    /// Says why an entry cannot fit beside the pinned ones. `None` if an expired entry was reclaimed,
    /// which may have been one of those.
    #[cold]
    fn refuse(&mut self, weight: usize, permit: &mut Permit<'_>) -> Option<Rejection> {
        if self.set.is_too_heavy(weight) {
            return Some(Rejection::TooHeavy);
        }
        (!self.reclaim_one(permit)).then_some(Rejection::CrowdedOut)
    }

    /// Whether live entries may be evicted for a request. If so, it learns of its earlier attempts.
    fn admit(&self, request: &mut Request, permit: &Permit<'_>) -> bool {
        let (hash, displaced) = (request.key.hash, permit.shortfall(request.key.size.weight));
        let applicant = Applicant { hash, count: request.count.unwrap_or(0), displaced };
        let attempts = self.set.shared.admit(&applicant, &self.occupancy());
        attempts.map(|attempts| request.key.attempts = attempts).is_some()
    }

    /// Evicts another shard's victim if that should go before `own`, and its shard is not busy.
    fn evict_colder_than(&mut self, own: Victim, permit: &mut Permit<'_>) -> bool {
        // If our own hint is stale, it would keep sending every write to search.
        self.set_victim_hint(Some(own.score));
        self.evict_elsewhere(own.yields_to, permit)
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

/// Gives a new key the slot of its shard's victim, if that makes up the room and need not yield to
/// the `lowest` score of any shard. Otherwise it hands that victim back. It is not generic, so it
/// can be optimised as a whole without being compiled again for each type of cache.
#[inline(never)]
fn try_displace(
    shard: &mut Ledger,
    key: &NewKey,
    lowest: Score,
    permit: &mut Permit<'_>,
) -> Result<Placed, Option<Victim>> {
    let (placed, freed) = shard.try_displace(key, |victim, freed| {
        victim.yields_to < lowest
            && (freed >= key.size.weight || permit.try_hold(key.size.weight - freed))
    })?;
    permit.spend_replacing(freed, key.size.weight);
    Ok(placed)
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
}

//! Finding capacity for a write: in the pool, in its own shard, or in another.

use std::time::Duration;

use super::hint_table::Visit;
use super::pool::Permit;
use super::{BATCH, Edit, Locked, ShardSet};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::policy::{Applicant, Incoming, Occupancy, Score, Victim};

/// Capacity for one entry, and how the write came by it.
pub(super) struct Room<'a> {
    pub(super) permit: Permit<'a>,
    /// The shard was frozen meanwhile, so others may be waiting for it.
    pub(super) was_gathered: bool,
}

/// Why an entry is not stored.
#[derive(Clone, Copy)]
pub(crate) enum Rejection {
    TooHeavy,
    /// It has not earned the room that it would take from others.
    Declined,
}

/// An entry that needs capacity.
pub(super) struct Request {
    pub(super) hash: KeyHash,
    pub(super) weight: usize,
    /// The count of the entry that it replaces, if there is one.
    pub(super) replaced_count: Option<u64>,
    pub(super) now: Option<Duration>,
    /// Set once the doorkeeper has let it in: how many earlier attempts that took.
    pub(super) admitted_after: Option<u8>,
}

impl<K, V> ShardSet<K, V> {
    /// Whether any entry of this weight may evict others, whatever its key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_sure_to_admit(&self, weight: usize) -> bool {
        weight <= self.capacity()
            && (self.doorkeeper.is_none() || self.occupancy().allows(1, weight))
    }

    fn occupancy(&self) -> Occupancy {
        Occupancy {
            capacity: self.capacity(),
            mean_weight: self.pool.mean_weight(),
            halvings: self.epoch(),
        }
    }

    /// Says whether live entries may be evicted for a request. It decides once, so call it before
    /// each eviction, when no expired entry is left to take instead.
    pub(super) fn admit(
        &self,
        request: &mut Request,
        permit: &Permit<'_>,
    ) -> Result<(), Rejection> {
        let (Some(doorkeeper), None) = (&self.doorkeeper, request.admitted_after) else {
            return Ok(());
        };
        let applicant = Applicant {
            hash: request.hash,
            count: request.replaced_count.unwrap_or(0),
            displaced: permit.shortfall(request.weight),
        };
        request.admitted_after = doorkeeper.admit(&applicant, &self.occupancy());
        request.admitted_after.map(drop).ok_or(Rejection::Declined)
    }
}

impl<'lock, K, V> Edit<'lock, '_, K, V> {
    /// Makes `permit` hold exactly the weight requested.
    pub(super) fn make_room(
        &mut self,
        mut permit: Permit<'lock>,
        request: &mut Request,
    ) -> Result<Room<'lock>, Rejection> {
        if request.weight > self.set.capacity() {
            return Err(Rejection::TooHeavy);
        }
        for _ in 0..BATCH {
            if permit.try_resize(request.weight) {
                return Ok(Room { permit, was_gathered: false });
            }
            if request.now.is_some_and(|now| self.reclaim_one(now, &mut permit)) {
                continue;
            }
            self.set.admit(request, &permit)?;
            if !self.evict_one(request, &mut permit) {
                break;
            }
        }
        // Whoever is gathering now may need this capacity, and we are about to wait for it.
        drop(permit);
        Ok(Room { permit: self.gather(request)?, was_gathered: true })
    }

    /// Evicts one live entry, unless that would mean waiting for another shard.
    fn evict_one(&mut self, request: &Request, permit: &mut Permit<'_>) -> bool {
        let incoming = match request.replaced_count {
            None => Incoming::NewKey { weight: request.weight },
            Some(_) => Incoming::Nothing,
        };
        self.maintain_if_due(permit)
            || self.evict_from_shared_window(request.weight, permit)
            || self.evict_victim(incoming, permit)
    }

    /// Evicts this shard's victim, or a clearly colder one of a shard that is not busy.
    fn evict_victim(&mut self, incoming: Incoming, permit: &mut Permit<'_>) -> bool {
        let Some(own) = self.shard.victim(incoming) else {
            return self.evict_elsewhere(Score::MAX, permit);
        };
        if !self.evict_colder_than(own, permit) {
            self.evict_main_victim(own.slot, permit);
        }
        true
    }

    /// Evicts another shard's victim if that is clearly colder than `own`, and not busy.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn evict_colder_than(&mut self, own: Victim, permit: &mut Permit<'_>) -> bool {
        self.may_have_colder_elsewhere(own) && {
            cold_path();
            // If our own hint is stale, it would keep sending every write to search.
            self.set_victim_hint(Some(own.score));
            self.evict_elsewhere(self.shard.clearly_colder(own), permit)
        }
    }

    /// Evicts the coldest victim of the other shards, if it scores `limit` or less.
    #[inline(never)]
    fn evict_elsewhere(&mut self, limit: Score, permit: &mut Permit<'_>) -> bool {
        self.visit_colder_shards(limit, |other, hinted| other.evict_up_to(hinted, permit))
    }

    /// Evicts for another shard if the victim scores `limit` or less, and corrects the hint.
    pub(super) fn evict_up_to(&mut self, limit: Score, permit: &mut Permit<'_>) -> Visit {
        self.shard.prefetch_victims();
        let victim = self.shard.victim(Incoming::Nothing);
        let Some(victim) = victim.filter(|victim| victim.score <= limit) else {
            self.set_victim_hint(victim.map(|victim| victim.score));
            return Visit::Empty;
        };
        self.evict_main_victim(victim.slot, permit);
        self.refresh_victim_hint();
        Visit::Freed
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Whether another shard may have a victim that should go instead of `own`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn may_have_colder_elsewhere(&self, own: Victim) -> bool {
        // The first test is the cheaper, and usually decides.
        let hints = &self.set.hints;
        hints.may_have_victim(own.score - 1)
            && hints.may_have_victim(self.shard.clearly_colder(own))
    }
}

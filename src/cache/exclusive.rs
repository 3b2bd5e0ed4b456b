//! Taking turns to lead a key's load, whether or not the key has a value.
//!
//! Callers wait in a line, and only the first of them waits for the load itself. So the end of a
//! turn wakes one caller, however many there are, and a newcomer cannot overtake them.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::ShardedLfu;
use super::leader::{BorrowedLeader, Leader};
use super::single_flight::{Role, Unanswered, panic_for_nesting};
use crate::loads::{LoadId, attend, nesting};

/// A caller's place in the line. Dropping it lets the next caller move up.
struct Place<'cache, K, V, S> {
    cache: &'cache ShardedLfu<K, V, S>,
    shard: usize,
    id: LoadId,
}

impl<K, V, S> Drop for Place<'_, K, V, S> {
    fn drop(&mut self) {
        let mut locked = self.cache.shards.lock(self.shard);
        let ended = locked.loads.end(self.id, false);
        drop((locked, ended));
    }
}

impl<K: Hash + Eq, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Takes the lead once no other caller has it.
    pub(super) async fn lead_exclusively<Q>(
        &self,
        key: &Q,
        to_key: fn(&Q) -> K,
    ) -> BorrowedLeader<'_, K, V, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let mut place = None;
        loop {
            match self.try_lead_exclusively(key, to_key, &mut place) {
                Role::Lead(leader) => {
                    drop(place);
                    return leader;
                }
                Role::Wait(waiter, runner) => attend(waiter, runner).await,
                Role::Hit(_) | Role::Nested => panic_for_nesting(),
            };
        }
    }

    /// A caller that has to wait, and has no `place` yet, gets one.
    fn try_lead_exclusively<'cache, Q>(
        &'cache self,
        key: &Q,
        to_key: fn(&Q) -> K,
        place: &mut Option<Place<'cache, K, V, S>>,
    ) -> Role<'cache, K, V, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (mut locked, hash) = self.lock_shard_of(key);
        if place.is_none() && locked.shard.find(hash, key).is_none() {
            locked.shard.note_miss(hash);
        }
        let shard = locked.number();
        let loads = &mut locked.loads;
        let found = loads.find(hash, key);
        // The load to wait for is the exclusive guard's, or else the current one. The line does not
        // keep a newcomer from taking over one that is overdue.
        let exclusive = loads.exclusive(found).map(|load| (load.id(), self.is_overdue(load)));
        let current = loads.current(found).map(|load| (load.id(), self.is_overdue(load)));
        let in_progress = [exclusive, current].into_iter().flatten();
        let awaited = in_progress.clone().find_map(|(id, is_overdue)| (!is_overdue).then_some(id));
        if awaited.is_some_and(|id| nesting::holds_up(loads.get(id).0)) {
            return Role::Nested;
        }
        let is_between_turns = in_progress.count() == 0 && loads.has_line(found);
        if let Some(first) = found
            && place.is_none()
            && (awaited.is_some() || is_between_turns)
        {
            let (id, behind) = loads.line_up(first);
            *place = Some(Place { cache: self, shard, id });
            if let Some(waiter) = behind {
                return Role::Wait(waiter, None);
            }
        }
        if let Some(id) = awaited {
            let seniority = loads.next_seniority();
            return Role::waiting_for(loads.get(id).0, seniority);
        }
        let unanswered = Unanswered { locked, hash, stale: None };
        Role::Lead(Leader::begin_as(self, || to_key(key), found, None, true, unanswered).0)
    }
}

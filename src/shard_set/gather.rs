//! The last resort of a write that needs room: it waits for other shards' locks, one at a time.

use std::time::Duration;

use super::hint_table::Visit;
use super::pool::Permit;
use super::reclaim::Effort;
use super::room::{Rejection, Request};
use super::{Edit, ShardSet, Work};
use crate::expiry::Stamp;
use crate::policy::Score;
use crate::sync;

impl<'lock, K, V> Edit<'lock, '_, K, V> {
    /// Collects the weight requested from the whole cache, with this shard frozen so that the
    /// write stays atomic.
    #[cold]
    pub(super) fn gather(&mut self, request: &mut Request) -> Result<Permit<'lock>, Rejection> {
        let (set, own) = (self.set, self.number());
        self.locked.frozen_during(|| {
            let turn = set.gathering.lock();
            let permit = set.gather(own, request, self.work);
            sync::unlock_fair(turn);
            permit
        })
    }
}

impl<K, V> ShardSet<K, V> {
    /// It keeps the capacity of what it evicts, so lighter writes cannot starve it.
    fn gather(
        &self,
        mut after: usize,
        request: &mut Request,
        work: &mut Work<'_, K, V>,
    ) -> Result<Permit<'_>, Rejection> {
        let Request { weight, now, .. } = *request;
        let (mut permit, mut stale_hints) = (self.pool.permit(), 0);
        // The capacity may be lowered meanwhile.
        while weight <= self.capacity() {
            if permit.try_resize(weight) {
                return Ok(permit);
            }
            if now.is_some_and(|now| self.gather_expired(after, now, &mut permit, work)) {
                continue;
            }
            self.admit(request, &permit)?;
            let Some((number, hinted)) = self.hints.lowest_victim(after) else {
                // What is missing is with a write that is about to spend or return it.
                sync::yield_now();
                continue;
            };
            // Readers could warm every victim again before we come back to it, so in the end
            // any will do.
            let limit = if stale_hints > self.count() { Score::MAX } else { hinted };
            stale_hints =
                match self.lock_to_evict(number).edit(work).evict_up_to(limit, &mut permit) {
                    Visit::Freed => stale_hints.saturating_sub(1),
                    Visit::Empty | Visit::Busy => stale_hints + 1,
                };
            after = number;
        }
        Err(Rejection::TooHeavy)
    }

    /// Looks for an expired entry in one shard. False if none may have one, or the steps are spent.
    fn gather_expired(
        &self,
        after: usize,
        now: Duration,
        permit: &mut Permit<'_>,
        work: &mut Work<'_, K, V>,
    ) -> bool {
        let next = self.hints.next_expired(after, Stamp::of(now));
        let Some(number) = next.filter(|_| work.steps_for_expiry() > 0) else { return false };
        work.steps -= 1;
        self.lock_to_evict(number).edit(work).reclaim(now, Effort::BEFORE_EVICTING, permit);
        true
    }
}

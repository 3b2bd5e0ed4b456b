//! What a shard answers about its entries' lifetimes.

use std::time::Duration;

use super::{Accessed, Ledger};
use crate::expiry::{Due, Estimate, Lifetime, Rules, Stamp, Timers};
use crate::storage::Slot;

impl<V> Accessed<'_, V> {
    /// Whether the entry is sure to be live at `moment`, and not due for a refresh by `horizon`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_fresh(&self, moment: Stamp, horizon: Option<Stamp>) -> bool {
        let Some(timers) = &self.timers else { return true };
        timers.outlives(self.slot, moment)
            && !matches!(horizon, Some(horizon) if timers.stale_by(self.slot, horizon).is_some())
    }

    /// See [`Timers::try_keep_alive`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_keep_alive(&mut self, idles_out: Stamp) -> bool {
        let Some(timers) = self.timers else { return true };
        timers.try_keep_alive(self.slot, idles_out)
    }
}

impl Ledger {
    pub(crate) fn lifetime(&self, slot: Slot) -> Lifetime {
        self.timers.as_ref().map(|timers| timers.get(slot)).unwrap_or_default()
    }

    /// Once any entry has a lifetime, call this after every write: a slot keeps its last one.
    pub(crate) fn set_lifetime(&mut self, slot: Slot, lifetime: &Lifetime) {
        self.invalidate_copies(slot);
        if self.timers.is_some() || *lifetime != Lifetime::default() {
            self.timers.get_or_insert_with(|| Box::new(Timers::new(lifetime))).set(slot, lifetime);
        }
    }

    /// `now` is `None` in a cache that has no lifetimes. Only an entry that is near its deadline needs
    /// the precise clock.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_expired(&self, slot: Slot, now: Option<Estimate>, rules: &Rules) -> bool {
        let (Some(now), Some(timers)) = (now, &self.timers) else { return false };
        !timers.outlives(slot, now.latest) && timers.is_expired(slot, rules.refine(now))
    }

    pub(crate) fn deadline(&self, slot: Slot) -> Stamp {
        self.timers.as_ref().map_or(Stamp::NEVER, |timers| timers.deadline(slot))
    }

    /// See [`Timers::stale_by`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn stale_by(&self, slot: Slot, by: Stamp) -> Option<Duration> {
        self.timers.as_ref()?.stale_by(slot, by)
    }

    /// Moves the moment at which an entry that has one is due for a refresh.
    pub(crate) fn set_stale(&mut self, slot: Slot, stale: Duration) {
        if let Some(timers) = &mut self.timers {
            timers.set_stale(slot, stale);
        }
    }

    /// See [`Timers::keep_alive`].
    #[inline]
    pub(crate) fn keep_alive(&mut self, slot: Slot, idles_out: Duration) {
        if let Some(timers) = &mut self.timers {
            timers.keep_alive(slot, idles_out);
        }
    }

    /// Until then, no entry is expired.
    #[inline]
    pub(crate) fn next_due(&self) -> Stamp {
        self.timers.as_ref().map_or(Stamp::NEVER, |timers| timers.next_due())
    }

    /// See [`Timers::find_expired`].
    pub(crate) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        self.timers.as_mut().map_or(Due::Nothing, |timers| timers.find_expired(now, steps))
    }
}

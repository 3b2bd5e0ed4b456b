//! The lifetimes of one shard's entries.

use std::time::Duration;

use super::rules::Lifetime;
use super::wheel::{Due, Wheel};
use crate::storage::{Column, Slot};

/// Each part of a lifetime has its own column, so a cache pays only for the settings it uses.
#[derive(Clone)]
#[repr(C)] // What a hit reads comes first, away from what the wheel writes.
pub(crate) struct Timers {
    /// No deadline is earlier, so until then a hit need not fetch its entry's.
    all_live_until: Duration,
    /// For an entry that can idle out, how far uses may postpone its deadline.
    limits: Column<Option<Duration>>,
    stale: Column<Option<Duration>>,
    wheel: Wheel,
}

/// The limit of an entry with no time to live.
const NO_LIMIT: Duration = Duration::MAX;

impl Timers {
    pub(crate) fn new() -> Self {
        Self {
            all_live_until: Duration::MAX,
            wheel: Wheel::new(),
            limits: Column::default(),
            stale: Column::default(),
        }
    }

    pub(crate) fn set(&mut self, slot: Slot, lifetime: &Lifetime) {
        self.wheel.set(slot, lifetime.deadline());
        if let Some(deadline) = lifetime.deadline().filter(|&it| it < self.all_live_until) {
            self.all_live_until = deadline;
        }
        self.limits.replace(slot, lifetime.idles_out.map(|_| lifetime.ends.unwrap_or(NO_LIMIT)));
        self.stale.replace(slot, lifetime.stale);
    }

    pub(crate) fn get(&self, slot: Slot) -> Lifetime {
        let (deadline, stale) = (self.wheel.deadline(slot), self.stale.get(slot));
        match self.limits.get(slot) {
            Some(limit) => {
                Lifetime { ends: (limit != NO_LIMIT).then_some(limit), idles_out: deadline, stale }
            }
            None => Lifetime { ends: deadline, idles_out: None, stale },
        }
    }

    #[inline]
    pub(crate) fn is_expired(&self, slot: Slot, now: Duration) -> bool {
        now >= self.all_live_until
            && self.wheel.deadline(slot).is_some_and(|deadline| deadline <= now)
    }

    pub(crate) fn set_stale(&mut self, slot: Slot, stale: Duration) {
        self.stale.replace(slot, Some(stale));
    }

    /// Notes a use, after which the entry idles out at `idles_out`.
    pub(crate) fn keep_alive(&mut self, slot: Slot, idles_out: Duration) {
        if let Some(limit) = self.limits.get(slot) {
            self.wheel.postpone(slot, idles_out.min(limit));
        }
    }

    /// See [`Column::swap_remove`].
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        self.wheel.swap_remove(slot, last);
        self.limits.swap_remove(slot, last);
        self.stale.swap_remove(slot, last);
    }

    /// See [`Wheel::next_due`].
    pub(crate) fn next_due(&self) -> Option<u128> {
        self.wheel.next_due()
    }

    /// See [`Wheel::find_expired`].
    pub(crate) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        let due = self.wheel.find_expired(now, steps);
        if matches!(due, Due::Nothing) && self.all_live_until <= now {
            self.all_live_until = self.next_due().map_or(Duration::MAX, Duration::from_nanos_u128);
        }
        due
    }

    pub(crate) fn assert_invariants(&self, slots: impl Iterator<Item = Slot> + Clone) {
        let mut deadlines = slots.clone().filter_map(|slot| self.wheel.deadline(slot));
        assert!(deadlines.all(|it| it >= self.all_live_until), "an expired entry could be served");
        self.wheel.assert_invariants(slots);
    }
}

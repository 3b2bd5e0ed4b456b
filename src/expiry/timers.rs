//! The lifetimes of one shard's entries.
//!
//! An entry has only its deadline. The timer wheel files whole *pages* of 32 slots, each under a
//! moment that is no later than any of its deadlines. A new deadline is usually later than that, so
//! most writes leave the wheel alone. When a page comes up, it is searched, and filed again.

use std::time::Duration;

use super::moments::Moments;
use super::wheel::{Due, Wheel};
use super::{Lifetime, Stamp};
use crate::storage::Slot;

/// Each part of a lifetime has its own column, so a cache pays only for the settings it uses.
#[derive(Clone)]
#[repr(C, align(64))] // What a hit reads comes first, away from what the wheel writes.
pub(crate) struct Timers {
    /// When the wheel next has a page to look at. Until then, no entry is expired.
    next_due: Stamp,
    /// Whether the first entry could idle out, as then nearly all can.
    usually_idles: bool,
    /// Whether any column but `deadlines` has ever been used. Until then, the others need not be fetched.
    has_other_moments: bool,
    deadlines: Moments,
    /// For an entry that can idle out and has a time to live, how far uses may move its deadline.
    /// Read and write it through [`Self::as_usual`].
    limits: Moments,
    stale: Moments,
    outdated: Moments,
    wheel: Wheel,
}

/// The limit of an entry with no time to live. An entry with this as its real limit would be
/// expired from the start, and never used. Unlike `Duration::MAX`, it fits a stamp.
const NO_LIMIT: Duration = Duration::ZERO;

/// The wheel numbers its timers as slots.
fn page_of(slot: Slot) -> Slot {
    Slot::new(slot.page())
}

/// A slot's page comes up by the deadline that the slot had `before`, so only an earlier one needs
/// the wheel. Equal stamps may be [`Stamp::FAR`], and hide an earlier moment.
#[cfg_attr(not(debug_assertions), inline(always))]
fn may_be_earlier(deadline: Stamp, before: Stamp) -> bool {
    deadline < before || deadline == Stamp::FAR
}

impl Timers {
    pub(crate) fn new(first: &Lifetime) -> Self {
        Self {
            next_due: Stamp::NEVER,
            usually_idles: first.idles_out.is_some(),
            has_other_moments: false,
            deadlines: Moments::default(),
            limits: Moments::default(),
            stale: Moments::default(),
            outdated: Moments::default(),
            wheel: Wheel::new(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set(&mut self, slot: Slot, lifetime: &Lifetime) {
        let (before, after) = self.deadlines.set(slot, lifetime.deadline());
        if may_be_earlier(after, before) {
            self.cover(slot);
        }
        let limit = self.as_usual(lifetime.idles_out.map(|_| lifetime.ends.unwrap_or(NO_LIMIT)));
        if self.has_other_moments || limit.or(lifetime.stale).or(lifetime.outdated).is_some() {
            self.start_using_other_moments();
            self.limits.set(slot, limit);
            self.stale.set(slot, lifetime.stale);
            self.outdated.set(slot, lifetime.outdated);
        }
    }

    /// Hits on other cores have this cache line for reading, so it is written only for a change.
    #[inline]
    fn start_using_other_moments(&mut self) {
        if !self.has_other_moments {
            self.has_other_moments = true;
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.deadlines.prefetch(slot);
    }

    /// Where entries usually idle out, this exchanges the two limits that are no moments. The usual
    /// one is then `None`, which takes no memory and need not be fetched for a hit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn as_usual(&self, limit: Option<Duration>) -> Option<Duration> {
        match limit {
            None if self.usually_idles => Some(NO_LIMIT),
            Some(NO_LIMIT) if self.usually_idles => None,
            limit => limit,
        }
    }

    /// Makes sure that a slot's page comes up by its deadline.
    fn cover(&mut self, slot: Slot) {
        // The neighbour is covered already and lies in the same cache line, while the wheel is far away.
        if !slot.starts_page()
            && !may_be_earlier(self.deadline(slot), self.deadline(Slot::new(slot.position() - 1)))
        {
            return;
        }
        let Some(deadline) = self.deadlines.get(slot) else { return };
        if self.wheel.deadline(page_of(slot)).is_none_or(|filed| deadline < filed) {
            self.wheel.set(page_of(slot), Some(deadline));
            self.next_due = self.next_due.min(self.wheel.next_due());
        }
    }

    pub(crate) fn get(&self, slot: Slot) -> Lifetime {
        let deadline = self.deadlines.get(slot);
        let (ends, idles_out) = match self.as_usual(self.limits.get(slot)) {
            Some(limit) => ((limit != NO_LIMIT).then_some(limit), deadline),
            None => (deadline, None),
        };
        Lifetime { ends, idles_out, stale: self.stale.get(slot), outdated: self.outdated.get(slot) }
    }

    /// Whether the entry is sure to be live at `moment`. Most hits need not fetch its deadline.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn outlives(&self, slot: Slot, moment: Stamp) -> bool {
        moment < self.next_due || moment < self.deadline(slot)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn deadline(&self, slot: Slot) -> Stamp {
        self.deadlines.stamp(slot)
    }

    #[inline]
    pub(crate) fn is_expired(&self, slot: Slot, now: Duration) -> bool {
        self.deadlines.get(slot).is_some_and(|deadline| deadline <= now)
    }

    /// When the entry is due for a refresh, unless that is sure to be after `by`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn stale_by(&self, slot: Slot, by: Stamp) -> Option<Duration> {
        if by < self.stale.stamp(slot) { None } else { self.stale.get(slot) }
    }

    pub(crate) fn set_stale(&mut self, slot: Slot, stale: Duration) {
        self.start_using_other_moments();
        self.stale.set(slot, Some(stale));
    }

    /// Notes a use, after which the entry idles out at `idles_out`.
    pub(crate) fn keep_alive(&mut self, slot: Slot, idles_out: Duration) {
        if !self.try_keep_alive(slot, Stamp::of(idles_out)) {
            let lifetime = self.get(slot);
            let used = Lifetime { idles_out: lifetime.idles_out.and(Some(idles_out)), ..lifetime };
            self.deadlines.set(slot, used.deadline().max(lifetime.deadline()));
        }
    }

    /// [`Self::keep_alive`] for the usual entry. It returns false for another, or for a far moment.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_keep_alive(&mut self, slot: Slot, idles_out: Stamp) -> bool {
        let limit = if self.has_other_moments { self.limits.stamp(slot) } else { Stamp::NEVER };
        let is_usual = self.usually_idles && limit != Stamp::of(NO_LIMIT) && idles_out < Stamp::FAR;
        if is_usual {
            self.deadlines.raise(slot, limit.min(idles_out));
        }
        is_usual
    }

    /// Follows the slab's `swap_remove`, where `last` was the last slot.
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        let before = self.deadline(slot);
        self.deadlines.swap_remove(slot, last);
        if self.has_other_moments {
            self.limits.swap_remove(slot, last);
            self.stale.swap_remove(slot, last);
            self.outdated.swap_remove(slot, last);
        }
        if may_be_earlier(self.deadline(slot), before) {
            self.cover(slot);
        }
        if last.starts_page() {
            self.wheel.pop(page_of(last));
        }
    }

    #[inline]
    pub(crate) fn next_due(&self) -> Stamp {
        self.next_due
    }

    /// Looks for an entry that has expired by `now`, and spends one of `steps` on each page that
    /// it files again.
    pub(crate) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        // Another thread may have turned the wheel since the caller read the clock.
        let now = now.max(self.wheel.time());
        let due = loop {
            let page = match self.wheel.find_expired(now, steps) {
                Due::Expired(page) => page,
                other => break other,
            };
            match self.deadlines.earliest_in(page.position()) {
                Some((deadline, slot)) if deadline <= now => break Due::Expired(slot),
                _ if *steps == 0 => break Due::Unknown,
                earliest => self.wheel.set(page, earliest.map(|(deadline, _)| deadline)),
            }
            *steps -= 1;
        };
        // Hits on other cores have this cache line for reading, so it is written only for a change.
        if self.next_due != self.wheel.next_due() {
            self.next_due = self.wheel.next_due();
        }
        due
    }

    pub(crate) fn assert_invariants(&self, slots: impl Iterator<Item = Slot> + Clone) {
        assert!(self.next_due <= self.wheel.next_due(), "an expired entry could be served");
        for slot in slots.clone() {
            let filed = self.wheel.deadline(page_of(slot));
            let is_covered = |deadline| filed.is_some_and(|filed| filed <= deadline);
            assert!(self.deadlines.get(slot).is_none_or(is_covered), "a deadline would be missed");
        }
        self.wheel.assert_invariants(slots.filter(|slot| slot.starts_page()).map(page_of));
    }
}

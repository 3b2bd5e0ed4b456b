//! A hierarchical timer wheel, exact to the nanosecond.
//!
//! Write a deadline and the wheel's own time in hexadecimal. The deadline is filed under the first
//! digit in which the two differ, and under its value there. So the first occupied ring is the
//! earliest, a bitmap finds it however much time has passed, and a timer moves at most once for
//! each digit.

use std::time::Duration;

use super::Stamp;
use crate::storage::{Anchor, Column, Links, Rings, Slot};

const DIGIT_BITS: u32 = 4;
const DIGITS: u32 = 1 << DIGIT_BITS;

/// `Duration::MAX` has 24 hexadecimal digits of nanoseconds, so there are 384 rings.
const BITMAP_WORDS: usize = 6;

/// The timers whose ring has come up, which are looked at one by one. This number is free,
/// because a later time never differs from an earlier one by a digit of 0.
const PENDING: Anchor = Anchor(0);

#[derive(Clone, Copy, Default, PartialEq)]
struct Timer {
    deadline: Option<Duration>,
    links: Links,
}

/// What a search for an expired entry found.
pub(crate) enum Due {
    Expired(Slot),
    /// It ran out of steps.
    Unknown,
    Nothing,
}

#[derive(Clone)]
pub(super) struct Wheel {
    timers: Column<Timer>,
    /// Grows to the highest ring in use.
    rings: Vec<Links>,
    occupied: [u64; BITMAP_WORDS],
    /// In nanoseconds. Every ring but `PENDING` starts after it.
    time: u128,
}

impl Wheel {
    pub(super) fn new() -> Self {
        Self {
            timers: Column::default(),
            rings: vec![Links::empty(PENDING)],
            occupied: [0; BITMAP_WORDS],
            time: 0,
        }
    }

    #[inline]
    pub(super) fn deadline(&self, slot: Slot) -> Option<Duration> {
        self.timers.get(slot).deadline
    }

    pub(super) fn set(&mut self, slot: Slot, deadline: Option<Duration>) {
        if self.deadline(slot).is_some() {
            if let Some(emptied) = self.unlink(slot) {
                self.set_occupied(emptied, false);
            }
            self.timers.replace(slot, Timer::default());
        }
        let Some(deadline) = deadline else { return };
        let ring = self.ring_for(deadline.as_nanos());
        let known = self.rings.len() as u32;
        self.rings.extend((known..=ring.0).map(|number| Links::empty(Anchor(number))));
        self.timers.get_mut(slot).deadline = Some(deadline);
        self.push_newest(ring, slot);
        self.set_occupied(ring, true);
    }

    /// Removes the timer with the highest number.
    pub(super) fn pop(&mut self, last: Slot) {
        self.set(last, None);
        self.timers.swap_remove(last, last);
    }

    /// No deadline is earlier than this, unless it is earlier than [`Self::time`] too.
    pub(super) fn next_due(&self) -> Stamp {
        self.first_occupied().map_or(Stamp::NEVER, |ring| Stamp::from_nanos(self.start_of(ring)))
    }

    /// The latest moment that the wheel has been turned to.
    pub(super) fn time(&self) -> Duration {
        Stamp::from_nanos(self.time).exact().unwrap_or_else(|| {
            let second = Duration::from_secs(1).as_nanos();
            Duration::new((self.time / second) as u64, (self.time % second) as u32)
        })
    }

    /// Looks for a timer that is due by `now`, and spends one of `steps` on each other one. `now`
    /// must not be before [`Self::time`].
    pub(super) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        let now = now.as_nanos();
        loop {
            let Some(ring) = self.first_occupied().filter(|&ring| self.start_of(ring) <= now)
            else {
                self.time = now;
                return Due::Nothing;
            };
            if ring != PENDING {
                self.time = self.start_of(ring);
                self.append(PENDING, ring);
                self.set_occupied(ring, false);
                self.set_occupied(PENDING, true);
            }
            let slot = self.oldest(PENDING).expect("the ring is occupied");
            let deadline = self.deadline(slot);
            if deadline.is_some_and(|deadline| deadline.as_nanos() <= now) {
                return Due::Expired(slot);
            }
            let Some(left) = steps.checked_sub(1) else { return Due::Unknown };
            *steps = left;
            self.set(slot, deadline);
        }
    }

    fn ring_for(&self, deadline: u128) -> Anchor {
        if deadline <= self.time {
            return PENDING;
        }
        let level = (deadline ^ self.time).ilog2() / DIGIT_BITS;
        Anchor(level * DIGITS + (deadline >> (level * DIGIT_BITS)) as u32 % DIGITS)
    }

    fn start_of(&self, ring: Anchor) -> u128 {
        if ring == PENDING {
            return self.time;
        }
        let shift = ring.0 / DIGITS * DIGIT_BITS;
        let leading_digits = self.time >> shift >> DIGIT_BITS;
        ((leading_digits << DIGIT_BITS) | u128::from(ring.0 % DIGITS)) << shift
    }

    fn first_occupied(&self) -> Option<Anchor> {
        let word = self.occupied.iter().position(|&bits| bits != 0)?;
        Some(Anchor(word as u32 * u64::BITS + self.occupied[word].trailing_zeros()))
    }

    fn set_occupied(&mut self, ring: Anchor, is_occupied: bool) {
        let (word, bit) =
            (&mut self.occupied[(ring.0 / u64::BITS) as usize], 1 << (ring.0 % u64::BITS));
        *word = if is_occupied { *word | bit } else { *word & !bit };
    }

    pub(super) fn assert_invariants(&self, slots: impl Iterator<Item = Slot>) {
        let mut recount = Self::new();
        let mut filed = 0;
        for ring in (0..self.rings.len() as u32).map(Anchor) {
            for slot in self.checked_members(ring) {
                let deadline = self.deadline(slot).expect("a filed timer has a deadline");
                let is_early_enough = ring == PENDING || self.start_of(ring) <= deadline.as_nanos();
                assert!(is_early_enough, "a timer is filed after its deadline");
                assert!(self.start_of(ring) >= self.time, "the wheel has passed a ring");
                recount.set_occupied(ring, true);
                filed += 1;
            }
        }
        assert_eq!(recount.occupied, self.occupied, "the bitmap is off");
        assert_eq!(slots.filter_map(|slot| self.deadline(slot)).count(), filed, "a timer is lost");
    }
}

impl Rings for Wheel {
    fn slot_links(&self, slot: Slot) -> Links {
        self.timers.get(slot).links
    }

    fn slot_links_mut(&mut self, slot: Slot) -> &mut Links {
        &mut self.timers.get_mut(slot).links
    }

    fn ring_links(&self, ring: Anchor) -> Links {
        self.rings[ring.position()]
    }

    fn ring_links_mut(&mut self, ring: Anchor) -> &mut Links {
        &mut self.rings[ring.position()]
    }
}

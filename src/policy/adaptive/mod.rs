//! The default policy: the frequency list with a window, a history and ageing.
//!
//! A new key enters the *window*, with the count that the *history* remembers for it. When the
//! window is full, its oldest entry is the candidate: it is evicted unless it scores higher than
//! the victim of *main*, the list's buckets. So recent keys get time to be read, and a scan does
//! not reach the popular ones. [`window_size`] says how large the window is.
//!
//! With weights, the window's size is a weight too, and a heavier entry has a lower [`score`]. Main
//! has buckets for each size class, and its victim is the lowest of the classes' least used.
//!
//! A hit raises the count in the entry's mark and leaves the entry in its bucket, unless that
//! bucket is among the coldest. A bucket's count is therefore a lower bound for its entries, and
//! the search for a victim refiles those that it finds out of place.

mod least_used;
mod lowest_class;
mod victim;
mod window;

use std::mem;

use self::lowest_class::LowestClass;
use super::cold_margin::ColdMargin;
use super::ghosts::Ghosts;
use super::history::History;
use super::usage::{Epoch, InPlaceMarks, MAX_COUNT, Place, Usage};
use super::window_size::{self, GHOST_EVIDENCE, MIN_LEN, WindowSize};
use super::{Exit, Incoming, Score, score};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::{Rings, Slot};

/// The number of evicted keys remembered for each entry of the shard.
const HISTORY_KEYS: usize = 3;

/// A shard that shares its window may hold hardly any entries, and still see its even share of the
/// evicted keys. So it remembers at least as many as a shard of 32 entries.
const SMALL_HISTORY_KEYS: usize = 32 * HISTORY_KEYS;

/// The most entries that one eviction refiles, and the most that it gives a second chance.
const EVICTION_STEPS: u8 = 8;

/// The most entries that are refiled in one hold of the lock, outside an eviction.
const SORT_STEPS: usize = 512;

/// In a shard, the fields from `history` to the start of `cold_margin` fill one cache line. It is the
/// only one here that most evictions write, and so have to fetch from another core.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Adaptive {
    /// The last candidates to be evicted.
    rejected: Ghosts,
    history: History,
    window_size: WindowSize,
    window_weight: usize,
    /// The window is the ring of the list's head.
    window_len: u32,
    epoch: Epoch,
    /// The number of entries that the window, the ghosts and the history are sized for.
    sized_for: u32,
    /// Misses for keys that had several uses before their eviction, since the last ageing.
    popular_misses: u16,
    /// How many more may be given before the next new key.
    second_chances: u8,
    lowest: LowestClass,
    cold_margin: ColdMargin,
    /// The entries of the window are part of a [`SharedWindow`](super::SharedWindow), which says
    /// when they move on.
    shares_window: bool,
    /// Whether an entry was evicted since `sized_for` was set. Until then, no key is remembered.
    has_evicted: bool,
}

impl Adaptive {
    pub(super) fn new() -> Self {
        Self {
            epoch: Epoch::default(),
            window_len: 0,
            window_weight: 0,
            shares_window: false,
            second_chances: 0,
            has_evicted: false,
            popular_misses: 0,
            lowest: LowestClass::new(),
            cold_margin: ColdMargin::default(),
            window_size: WindowSize::default(),
            rejected: Ghosts::default(),
            history: History::default(),
            sized_for: 0,
        }
    }

    /// Resizing forgets the history, so it follows `len` closely only while there is none.
    #[inline]
    pub(super) fn fit(&mut self, len: usize) {
        let sized_for = self.sized_for as usize;
        let drift = if self.has_evicted { sized_for / 2 + 8 } else { sized_for / 16 };
        if len.abs_diff(sized_for) > drift {
            self.resize(len);
        }
    }

    #[cold]
    fn resize(&mut self, len: usize) {
        (self.history, self.rejected) = Default::default();
        self.window_size.fit(len);
        self.sized_for = len as u32;
        self.has_evicted = false;
    }

    /// A cache that never fills so takes no memory for evicted keys.
    #[cold]
    fn start_remembering(&mut self) {
        let len = self.sized_for as usize;
        let least = if self.shares_window { SMALL_HISTORY_KEYS } else { HISTORY_KEYS };
        self.history = History::with_room_for((len * HISTORY_KEYS).max(least));
        self.rejected = Ghosts::with_room_for(window_size::margin(len));
        self.has_evicted = true;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn usage(&self, list: &FrequencyList, slot: Slot) -> Usage {
        Usage::read(list.marks[slot], self.epoch)
    }

    #[inline]
    pub(super) fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        self.usage(list, slot).count().max(1).into()
    }

    pub(super) fn saturated_in(&self, list: &FrequencyList, slot: Slot) -> Option<u32> {
        let usage = self.usage(list, slot);
        (usage.count() == MAX_COUNT && !usage.in_window()).then(|| self.epoch.number())
    }

    #[inline]
    pub(super) fn score(&self, list: &FrequencyList, slot: Slot) -> Score {
        score::score(self.usage(list, slot).earned().into(), list.weights.class(slot))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch_history(&self, hash: KeyHash) {
        self.history.prefetch(hash);
    }

    pub(super) fn in_place_marks(&self, before: InPlaceMarks) -> InPlaceMarks {
        before.moved_to(self.epoch, self.cold_margin.count())
    }

    /// Adds a new key. Returns whether that put any entry into main.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn enter(&mut self, list: &mut FrequencyList, slot: Slot, hash: KeyHash) -> bool {
        if self.rejected.take(hash) {
            self.window_size.adjust(GHOST_EVIDENCE, self.sized_for as usize);
        }
        let remembered = self.history.recall(hash, self.epoch);
        self.popular_misses = self.popular_misses.saturating_add(u16::from(remembered > 1));
        let count = (remembered + 1).min(MAX_COUNT);
        if self.skips_window(list, list.weights.get(slot)) {
            self.join(list, slot, Usage::main(count));
            return true;
        }
        self.join(list, slot, Usage::window(count, self.has_evicted));
        let spills = self.is_window_full(list, Incoming::Nothing);
        if spills {
            self.spill_window(list, list.weights.get(slot));
        }
        // With more, every older entry could be put behind the new one, which would be next to go.
        let others = (self.window_len as usize).saturating_sub(MIN_LEN);
        self.second_chances = others.min(EVICTION_STEPS.into()) as u8;
        spills
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn touch(&mut self, list: &mut FrequencyList, slot: Slot) {
        let usage = self.usage(list, slot);
        if usage.is_in(Place::Window) {
            self.rejoin(list, slot, usage.used());
        } else if !usage.in_window() && usage.filed() <= self.cold_margin.count().min(MAX_COUNT - 1)
        {
            let chance = self.cold_margin.chance_of(usage.count());
            if chance > 0.0 {
                self.window_size.adjust(-chance, list.len());
            }
            self.rejoin(list, slot, Usage::main(usage.used().count()));
        } else {
            let mark = usage.used().mark(self.epoch);
            if list.marks[slot] != mark {
                list.marks[slot] = mark;
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn len_of(&mut self, usage: Usage) -> &mut u32 {
        if usage.in_window() {
            &mut self.window_len
        } else {
            self.cold_margin.filed_under(usage.filed())
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn join(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        let ring = if usage.in_window() {
            self.window_weight += list.weights.get(slot);
            HEAD
        } else {
            let (count, class) = (usage.filed().into(), list.weights.class(slot));
            let bucket = list.bucket_in(class, count);
            self.lowest.note_joined(list, count, class);
            bucket
        };
        list.marks[slot] = usage.mark(self.epoch);
        list.push_newest(ring, slot);
        *self.len_of(usage) += 1;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn detach(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        let len = self.len_of(usage);
        *len = len.saturating_sub(1);
        if usage.in_window() {
            self.window_weight -= list.weights.get(slot);
        }
        if list.detach(slot) {
            let class = list.weights.class(slot);
            list.update_front(class);
            self.lowest.note_closed(list, class);
        }
    }

    #[inline(never)]
    fn rejoin(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        self.detach(list, slot, self.usage(list, slot));
        self.join(list, slot, usage);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn leave(&mut self, list: &mut FrequencyList, slot: Slot, exit: Exit) {
        let (hash, usage) = (list.hash(slot), self.usage(list, slot));
        self.detach(list, slot, usage);
        if exit == Exit::Displaced {
            self.remember(hash, usage.earned());
            if usage.in_window() {
                self.rejected.add(hash);
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remember(&mut self, hash: KeyHash, count: u8) {
        if !self.has_evicted {
            self.start_remembering();
        }
        self.history.remember(hash, count, self.epoch);
    }

    /// Refiles an entry for its new weight.
    pub(super) fn set_weight(&mut self, list: &mut FrequencyList, slot: Slot, weight: usize) {
        let usage = self.usage(list, slot);
        self.detach(list, slot, usage);
        list.weights.set(slot, weight);
        let stays = usage.in_window() && !self.skips_window(list, weight);
        self.join(list, slot, if stays { usage } else { Usage::main(usage.count()) });
        if stays && self.is_window_full(list, Incoming::Nothing) {
            self.spill_window(list, weight);
        }
    }

    pub(super) fn age(&mut self, list: &mut FrequencyList, halvings_owed: impl FnOnce(u16) -> u32) {
        let halvings = halvings_owed(mem::take(&mut self.popular_misses));
        self.epoch = Epoch::after(self.epoch.number().wrapping_add(halvings));
        // After this many, every count is zero.
        for _ in 0..halvings.min(MAX_COUNT.count_ones()) {
            list.halve();
            self.cold_margin.halve();
            self.lowest = LowestClass::find(list);
        }
        self.cold_margin.locate(window_size::margin(self.sized_for as usize));
    }

    pub(super) fn assert_invariants(&self, list: &FrequencyList) {
        let mut recount = Self::new();
        for (slot, ring, class) in list.checked_placements() {
            let usage = self.usage(list, slot);
            assert_eq!(usage.in_window(), ring == HEAD, "an entry is wrong about the window");
            assert!(
                usage.in_window() || list.count(ring) == usage.filed().into(),
                "an entry is misfiled"
            );
            assert!(usage.filed() <= usage.count(), "an entry is filed above its count");
            *recount.len_of(usage) += 1;
            if usage.in_window() {
                recount.window_weight += list.weights.get(slot);
            } else {
                assert_eq!(class, list.weights.class(slot), "an entry is in the wrong size class");
            }
        }
        assert_eq!(recount.window_len, self.window_len, "the window's length is off");
        assert_eq!(recount.window_weight, self.window_weight, "the window's weight is off");
        let lowest = LowestClass::find(list);
        assert_eq!(lowest.bucket(list), self.lowest.bucket(list), "the lowest class is off");
        recount.cold_margin.assert_same_lens(&self.cold_margin);
    }
}

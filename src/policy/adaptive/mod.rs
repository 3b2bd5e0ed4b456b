//! The default policy: the frequency list with a window, a history and ageing.
//!
//! A new key enters the *window*, with the count that the *history* remembers for it. When the
//! window is full, its oldest entry is the *candidate*: it is evicted unless it scores higher than
//! the victim of *main*, the list's buckets. So recent keys get time to be read, and a scan does
//! not reach the popular ones. [`window_size`] says how large the window is, and [`score`] what an
//! entry's size does to its worth. From time to time, [`ageing`] halves every count, which starts a
//! new *epoch*.
//!
//! A hit raises the count in the entry's mark and leaves the entry in its bucket, unless that
//! bucket is among the coldest. The count that an entry is *filed* under is therefore a lower bound,
//! and the search for a victim refiles those that it finds out of place.

mod ageing;
mod classes;
mod cold_margin;
mod exchange;
mod filing;
mod ghosts;
mod history;
mod score;
mod shared_window;
#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests;
mod usage;
mod victim;
mod window;
mod window_rules;
mod window_size;

use std::mem;
use std::sync::Arc;

pub(super) use self::ageing::AgeingClock;
use self::ageing::Report;
use self::classes::Classes;
use self::cold_margin::ColdMargin;
pub(super) use self::history::History;
pub(super) use self::shared_window::SharedWindow;
pub(super) use self::usage::{Epoch, InPlaceMarks, MAX_COUNT};
use self::usage::{Place, Usage};
use self::window_rules::WindowRules;
use super::{Arrival, Event, Exit, Need, Ranking, Score, Shared, Victim};
use crate::facts::{Facts, Size};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::Slot;

/// The number of evicted keys remembered for each entry of the shard.
const HISTORY_KEYS: usize = 3;

/// A shard that shares its window may hold hardly any entries, and still see its even share of the
/// evicted keys. So it remembers at least as many as a shard of 32 entries.
const SMALL_HISTORY_KEYS: usize = 32 * HISTORY_KEYS;

/// The most entries that are refiled in one hold of the lock, outside an eviction.
const SORT_STEPS: usize = 512;

/// What most evictions write, and so have to fetch from another core,
/// lies together, from the window's size to the start of `cold_margin`.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Adaptive {
    shared: Arc<Shared>,
    classes: Classes,
    history: History,
    window: WindowRules,
    window_weight: usize,
    window_len: u32,
    epoch: Epoch,
    /// The number of entries that the window and the history are sized for.
    sized_for: u32,
    /// Misses for keys that had several uses before their eviction, since the last report.
    popular_misses: u16,
    /// The entries of the window are part of the [`SharedWindow`], which says when they move on.
    shares_window: bool,
    /// Whether an entry was evicted since `sized_for` was set. Until then, no key is remembered.
    has_evicted: bool,
    cold_margin: ColdMargin,
    last_report: Report,
}

impl Ranking for Adaptive {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Arrival) -> bool {
        let capped = |count: u64| count.clamp(1, MAX_COUNT.into()) as u8;
        let count = match how {
            Arrival::New { hash, attempts } => self.first_count(hash, attempts),
            // It was in use until now, so it gets the window's protection as a new key does.
            Arrival::Unpinned { count } => capped(count),
            Arrival::Restored { count } => {
                self.join(list, facts, slot, Usage::main(capped(count)));
                return true;
            }
        };
        let weight = facts.weight(slot);
        if self.skips_window(facts, weight) {
            self.join(list, facts, slot, Usage::main(count));
            return true;
        }
        self.join(list, facts, slot, Usage::window(count, self.has_evicted));
        self.settle_window(list, facts, weight)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn touch(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, uses: u32) {
        for _ in 0..uses.min(MAX_COUNT.into()) {
            let usage = self.usage(list, slot);
            let is_cold = usage.filed() <= self.cold_margin.count().min(MAX_COUNT - 1);
            if usage.is_in(Place::Window) {
                self.refile(list, facts, slot, usage.used());
            } else if !usage.in_window() && is_cold {
                // With a larger window, this hit might have been a miss.
                let chance = self.cold_margin.chance_of(usage.count());
                if chance > 0.0 {
                    self.window.size.adjust(-chance, facts.ranked_len());
                }
                self.refile(list, facts, slot, Usage::main(usage.used().count()));
            } else if list.marks[slot] != usage.used().mark(self.epoch) {
                list.marks[slot] = usage.used().mark(self.epoch);
            }
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn leave(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Exit) {
        let usage = self.usage(list, slot);
        self.detach(list, slot, usage, facts.size(slot));
        let Exit::Displaced(hash) = how else { return };
        if !self.has_evicted {
            self.start_remembering();
        }
        self.history.remember(hash, usage.earned(), self.epoch);
        if self.shares_window {
            self.shared.window.note_evicted(hash, usage.in_window());
        } else if usage.in_window() {
            self.window.note_rejected(hash);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn victim(&mut self, list: &mut FrequencyList, facts: &Facts, need: Need) -> Option<Victim> {
        self.choose_victim(list, facts, need)
    }

    /// Of equal counts, an entry of the highest class goes first, and one of the window last.
    fn least_used(&self, list: &FrequencyList) -> Option<(Slot, u64)> {
        let counted =
            self.firsts(list).map(|(slot, _, order)| (self.count(list, slot), order, slot));
        counted.min().map(|(count, _, slot)| (slot, count))
    }

    #[inline]
    fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        self.usage(list, slot).count().max(1).into()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lowest_score(&self, list: &FrequencyList, facts: &Facts, limit: Score) -> Option<Score> {
        // Usually the limit is as low as a score can be already.
        let may_be_lower = score::between_shards(1, self.classes.last()) < limit;
        may_be_lower.then(|| self.victim_score_bound(list, facts))?.filter(|&score| score < limit)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn notice(&mut self, list: &mut FrequencyList, facts: &Facts, event: Event) {
        match event {
            // An insert may not follow, so the window learns from the miss itself.
            Event::Miss(hash) if self.shares_window => self.shared.window.note_wanted(hash),
            Event::Miss(hash) => _ = self.window.note_wanted(hash, self.sized_for as usize),
            Event::Resized { slot, before } => self.follow_size(list, facts, slot, before),
            Event::Reshaped => self.follow_shape(list, facts),
            Event::Maintenance { uses } => self.age(list, facts, uses),
        }
    }

    /// It is done once the first entry of the window is unread, and that of each class is in place.
    fn try_sort(&mut self, list: &mut FrequencyList, facts: &Facts) -> bool {
        for _ in 0..SORT_STEPS {
            let misplaced =
                self.firsts(list).find(|&(slot, filed, _)| self.count(list, slot) > filed.max(1));
            let Some((slot, ..)) = misplaced else { return true };
            self.refile(list, facts, slot, Usage::main(self.usage(list, slot).count()));
        }
        false
    }

    fn checked_len(&self, list: &FrequencyList, facts: &Facts) -> usize {
        let (mut recount, mut len) = (Self::new(&self.shared), 0);
        for (class, head) in self.classes.heads() {
            for (slot, ring) in list.checked_placements(head) {
                let usage = self.usage(list, slot);
                assert_eq!(usage.in_window(), ring == HEAD, "an entry is wrong about the window");
                assert!(usage.filed() <= usage.count(), "an entry is filed above its count");
                if usage.in_window() {
                    recount.window_weight += facts.weight(slot);
                } else {
                    assert_eq!(list.count(ring), usage.filed().into(), "an entry is misfiled");
                    assert_eq!(class, Self::class(facts, slot), "an entry is in the wrong class");
                }
                *recount.len_of(usage) += 1;
                len += 1;
            }
        }
        assert_eq!(recount.window_len, self.window_len, "the window's length is off");
        assert_eq!(recount.window_weight, self.window_weight, "the window's weight is off");
        recount.cold_margin.assert_same_lens(&self.cold_margin);
        self.classes.assert_invariants(list);
        len
    }
}

impl Adaptive {
    pub(super) fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: Arc::clone(shared),
            classes: Classes::new(),
            last_report: Report::default(),
            history: History::default(),
            window: WindowRules::default(),
            window_weight: 0,
            window_len: 0,
            epoch: Epoch::default(),
            sized_for: 0,
            popular_misses: 0,
            shares_window: false,
            has_evicted: false,
            cold_margin: ColdMargin::default(),
        }
    }

    /// A policy for the same shard once that has been emptied. The ageing clock knows how many
    /// entries the shard last reported, so that report is kept.
    pub(super) fn restarted(&self) -> Self {
        Self { epoch: self.epoch, last_report: self.last_report.clone(), ..Self::new(&self.shared) }
    }

    pub(super) fn in_place_marks(&self) -> InPlaceMarks {
        InPlaceMarks::new(self.epoch, self.cold_margin.count())
    }

    pub(super) fn saturated_in(&self, list: &FrequencyList, slot: Slot) -> Option<u32> {
        let usage = self.usage(list, slot);
        (usage.count() == MAX_COUNT && !usage.in_window()).then(|| self.epoch.number())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch_history(&self, hash: KeyHash) {
        self.history.prefetch(hash);
    }

    /// The count with which a new key enters.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn first_count(&mut self, hash: KeyHash, attempts: u8) -> u8 {
        let remembered = self.history.recall(hash, self.epoch).max(attempts);
        if remembered == 0 {
            return 1;
        }
        // The key may come without a miss, as it does after `contains_key`.
        self.window.note_wanted(hash, self.sized_for as usize);
        self.popular_misses = self.popular_misses.saturating_add(u16::from(remembered > 1));
        (remembered + 1).min(MAX_COUNT)
    }

    /// Resizing forgets the history, so it follows the shard's length closely only while there is none.
    #[inline]
    fn follow_shape(&mut self, list: &mut FrequencyList, facts: &Facts) {
        let (len, sized_for) = (facts.ranked_len(), self.sized_for as usize);
        list.fit_buckets(len.min((usize::from(MAX_COUNT) + 1) * list.head_count()));
        let drift = if self.has_evicted { sized_for / 2 + 8 } else { sized_for / 16 };
        if len.abs_diff(sized_for) > drift {
            self.resize(len);
        }
        if self.shares_window != facts.is_small {
            self.follow_smallness(list, facts);
        }
    }

    #[cold]
    fn resize(&mut self, len: usize) {
        self.history = History::default();
        self.window.watch_rejections(0);
        self.window.size.fit(len);
        self.sized_for = len as u32;
        self.has_evicted = false;
    }

    /// The history is allocated at the first eviction, so a cache that never fills does not pay for it.
    #[cold]
    fn start_remembering(&mut self) {
        let len = self.sized_for as usize;
        let least = if self.shares_window { SMALL_HISTORY_KEYS } else { HISTORY_KEYS };
        self.history = History::with_room_for((len * HISTORY_KEYS).max(least));
        self.window.watch_rejections(len);
        self.has_evicted = true;
    }

    /// Refiles an entry for its new size.
    fn follow_size(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, before: Size) {
        let (usage, weight) = (self.usage(list, slot), facts.weight(slot));
        self.detach(list, slot, usage, before);
        let stays = usage.in_window() && !self.skips_window(facts, weight);
        self.join(list, facts, slot, if stays { usage } else { Usage::main(usage.count()) });
        if stays && self.is_window_full(facts, 0) {
            self.spill_window(list, facts, weight);
        }
    }

    /// Reports to the ageing clock, and halves the counts as often as that says.
    fn age(&mut self, list: &mut FrequencyList, facts: &Facts, uses: u64) {
        let popular_misses = mem::take(&mut self.popular_misses);
        let clock = &self.shared.ageing;
        let halvings =
            clock.report(&mut self.last_report, uses, popular_misses, facts.ranked_len());
        self.halve_until(list, halvings);
        self.locate_cold_margin();
    }

    /// Catches up with a clock that has halved the counts this many times in all.
    fn halve_until(&mut self, list: &mut FrequencyList, halvings: u32) {
        let now = Epoch::after(halvings);
        if now != self.epoch {
            // After this many, every count is zero.
            for _ in 0..now.halvings_since(self.epoch).min(MAX_COUNT.count_ones()) {
                self.classes.halve(list);
                self.cold_margin.halve();
            }
            self.epoch = now;
            self.locate_cold_margin();
        }
    }

    fn locate_cold_margin(&mut self) {
        self.cold_margin.locate(window_size::margin(self.sized_for as usize));
    }
}

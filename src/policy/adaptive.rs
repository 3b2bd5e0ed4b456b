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

use std::mem;

use super::cold_margin::ColdMargin;
use super::ghosts::Ghosts;
use super::history::History;
use super::usage::{Epoch, InPlaceMarks, MAX_COUNT, Place, Usage};
use super::window_size::{self, GHOST_EVIDENCE, HEAVY_PARTS, MIN_LEN, WindowSize};
use super::{Exit, Incoming, Score, TieBreak, Victim, score};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::{Anchor, Rings, Slot};
use crate::weights::SizeClass;

/// The number of evicted keys remembered for each entry of the shard.
const HISTORY_KEYS: usize = 3;

/// A shard that shares its window may hold hardly any entries, and still see its even share of the
/// evicted keys. So it remembers at least as many as a shard of 32 entries.
const SMALL_HISTORY_KEYS: usize = 32 * HISTORY_KEYS;

/// The most entries that one eviction refiles, and the most that it gives a second chance.
const EVICTION_STEPS: u8 = 8;

/// The most entries that are refiled in one hold of the lock, outside an eviction.
const SORT_STEPS: usize = 512;

/// Among equal counts in main, the newest goes. In a loop that is larger than the cache, the oldest
/// is the very next to be asked for.
const MAIN_ORDER: TieBreak = TieBreak::Newest;

/// The score of an entry in the shared window, to its own shard: it goes only if main is empty.
const LAST_RESORT: Score = Score::MAX - 1;

#[derive(Clone)]
pub(crate) struct Adaptive {
    epoch: Epoch,
    /// The window is the ring of the list's head.
    window_len: u32,
    window_weight: usize,
    /// The entries of the window are part of a [`SharedWindow`](super::SharedWindow), which says
    /// when they move on.
    shares_window: bool,
    /// How many more may be given before the next new key.
    second_chances: u8,
    /// Whether an entry was evicted since `sized_for` was set. Until then, no key is remembered.
    has_evicted: bool,
    /// Misses for keys that had several uses before their eviction, since the last ageing.
    popular_misses: u16,
    cold_margin: ColdMargin,
    window_size: WindowSize,
    /// The last candidates to be evicted.
    rejected: Ghosts,
    history: History,
    /// The number of entries that the window, the ghosts and the history are sized for.
    sized_for: u32,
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
            cold_margin: ColdMargin::default(),
            window_size: WindowSize::default(),
            rejected: Ghosts::default(),
            history: History::default(),
            sized_for: 0,
        }
    }

    /// Resizing forgets the history, so it follows `len` closely only while there is none.
    pub(super) fn fit(&mut self, len: usize) {
        let sized_for = self.sized_for as usize;
        let drift = if self.has_evicted { sized_for / 2 + 8 } else { sized_for / 16 };
        if len.abs_diff(sized_for) > drift {
            (self.history, self.rejected) = Default::default();
            self.window_size.fit(len);
            self.sized_for = len as u32;
            self.has_evicted = false;
        }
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

    /// Starts or stops sharing the window. Entries that are in it cannot be shared, so they move
    /// to main first; if there are very many, that takes more than one call.
    pub(super) fn share_window(&mut self, list: &mut FrequencyList, shares: bool) {
        for _ in 0..SORT_STEPS {
            let Some(oldest) = list.first_of(HEAD, TieBreak::Oldest, None).filter(|_| shares)
            else {
                // The next eviction sizes the history anew.
                (self.shares_window, self.has_evicted) = (shares, false);
                return;
            };
            self.promote(list, oldest);
        }
    }

    #[inline(always)]
    pub(super) fn shares_window(&self) -> bool {
        self.shares_window
    }

    #[inline(always)]
    pub(super) fn usage(&self, list: &FrequencyList, slot: Slot) -> Usage {
        Usage::read(list.marks[slot], self.epoch)
    }

    #[inline]
    pub(super) fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        self.usage(list, slot).count.max(1).into()
    }

    pub(super) fn saturated_in(&self, list: &FrequencyList, slot: Slot) -> Option<u32> {
        let usage = self.usage(list, slot);
        (usage.count == MAX_COUNT && !usage.in_window()).then(|| self.epoch.number())
    }

    #[inline]
    pub(super) fn score(&self, list: &FrequencyList, slot: Slot) -> Score {
        score::score(self.usage(list, slot).earned().into(), list.weights.class(slot))
    }

    #[inline(always)]
    pub(super) fn prefetch_history(&mut self, hash: KeyHash) {
        self.history.prefetch(hash);
    }

    pub(super) fn in_place_marks(&self) -> InPlaceMarks {
        InPlaceMarks::new(self.epoch, self.cold_margin.count())
    }

    #[inline(always)]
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

    /// Whether this much weight is more than the window should hold.
    fn exceeds_window(&self, list: &FrequencyList, weight: u128) -> bool {
        let total = list.weights.total(list.len()) as u128;
        weight * list.len() as u128 > self.window_size.target() as u128 * total
    }

    /// Whether an entry is so heavy that it starts in main. See [`HEAVY_PARTS`].
    #[inline(always)]
    fn skips_window(&self, list: &FrequencyList, weight: usize) -> bool {
        !list.weights.are_all_one()
            && !self.shares_window
            && weight > list.weights.total(list.len()) / HEAVY_PARTS
            && self.exceeds_window(list, weight as u128)
    }

    /// Whether an entry has to leave the window, for `incoming` or because it holds too much.
    #[inline(always)]
    fn is_window_full(&self, list: &FrequencyList, incoming: Incoming) -> bool {
        let weight = match incoming {
            Incoming::NewKey { weight } if !self.skips_window(list, weight) => weight,
            _ => 0,
        };
        let len = self.window_len as usize + usize::from(weight > 0);
        let is_full = if list.weights.are_all_one() {
            len > self.window_size.target()
        } else {
            len > MIN_LEN && self.exceeds_window(list, self.window_weight as u128 + weight as u128)
        };
        is_full && !self.shares_window
    }

    /// Moves entries on for a new key of this weight, and as much again, so that a window above
    /// its size shrinks.
    #[inline(never)]
    fn spill_window(&mut self, list: &mut FrequencyList, weight: usize) {
        let enough = self.window_weight.saturating_sub(weight.saturating_mul(2));
        for _ in 0..SORT_STEPS {
            self.promote(list, list.oldest(HEAD).expect("the window is above its size"));
            if self.window_weight <= enough || !self.is_window_full(list, Incoming::Nothing) {
                break;
            }
        }
    }

    /// Moves an entry from the window to main.
    #[inline(always)]
    pub(super) fn promote(&mut self, list: &mut FrequencyList, slot: Slot) {
        let usage = self.usage(list, slot);
        self.detach(list, slot, usage);
        self.join(list, slot, Usage::main(usage.earned()));
    }

    /// Gives an entry another pass through the window.
    pub(super) fn restart_in_window(&mut self, list: &mut FrequencyList, slot: Slot) {
        self.rejoin(list, slot, Usage::window(self.usage(list, slot).earned(), true));
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, list: &mut FrequencyList, slot: Slot) {
        let usage = self.usage(list, slot);
        let count = (usage.count + 1).min(MAX_COUNT);
        match usage.place {
            Place::Window => {
                self.rejoin(list, slot, Usage { count, place: Place::WindowUsed, ..usage });
            }
            Place::Main if usage.filed <= self.cold_margin.count() && usage.filed < MAX_COUNT => {
                let chance = self.cold_margin.chance_of(usage.count);
                if chance > 0.0 {
                    self.window_size.adjust(-chance, list.len());
                }
                self.rejoin(list, slot, Usage::main(count));
            }
            _ => {
                let mark = Usage { count, ..usage }.mark(self.epoch);
                if list.marks[slot] != mark {
                    list.marks[slot] = mark;
                }
            }
        }
    }

    #[inline(always)]
    fn len_of(&mut self, usage: Usage) -> &mut u32 {
        if usage.in_window() {
            &mut self.window_len
        } else {
            self.cold_margin.filed_under(usage.filed)
        }
    }

    #[inline(always)]
    pub(super) fn join(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        let ring = if usage.in_window() {
            self.window_weight += list.weights.get(slot);
            HEAD
        } else {
            let head = list.head_of(list.weights.class(slot));
            list.bucket_for(usage.filed.into(), head)
        };
        list.marks[slot] = usage.mark(self.epoch);
        list.push_newest(ring, slot);
        *self.len_of(usage) += 1;
    }

    #[inline(always)]
    fn detach(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        let len = self.len_of(usage);
        *len = len.saturating_sub(1);
        if usage.in_window() {
            self.window_weight -= list.weights.get(slot);
        }
        list.detach(slot);
    }

    #[inline(never)]
    fn rejoin(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        self.detach(list, slot, self.usage(list, slot));
        self.join(list, slot, usage);
    }

    #[inline(always)]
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

    #[inline(always)]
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
        self.join(list, slot, if stays { usage } else { Usage::main(usage.count) });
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
        }
        self.cold_margin.locate(window_size::margin(self.sized_for as usize));
    }

    /// The window's candidate if it has to leave and does not beat main's victim, or else that.
    #[inline(always)]
    pub(super) fn victim(
        &mut self,
        list: &mut FrequencyList,
        incoming: Incoming,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        let is_window_full = self.is_window_full(list, incoming);
        let candidate = if is_window_full { self.candidate(list, skip) } else { None };
        if let Some((slot, usage)) = candidate {
            let (count, class) = (usage.earned().into(), list.weights.class(slot));
            // Usually it loses to main's lowest bucket, and no entry of main need be fetched.
            let loses = if list.weights.are_all_one() {
                list.above(HEAD).is_some_and(|lowest| count <= list.count(lowest))
            } else {
                Self::lowest_bucket(list).is_some_and(|(lowest, of)| {
                    score::fine_score(count, class) <= score::fine_score(list.count(lowest), of)
                })
            };
            if loses {
                return Some(Victim { slot, score: score::score(count, class) });
            }
        }
        self.contest(list, candidate, skip)
    }

    #[inline(never)]
    fn contest(
        &mut self,
        list: &mut FrequencyList,
        candidate: Option<(Slot, Usage)>,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        let main = self.main_victim(list, skip);
        if self.shares_window && main.is_none() {
            return Some(Victim {
                slot: list.first_of(HEAD, TieBreak::Oldest, skip)?,
                score: LAST_RESORT,
            });
        }
        // If refiling ran out of steps, what main gave may be a hot entry.
        let has_spare = self.window_len > 1 && !self.shares_window;
        let is_doubtful = main.is_none_or(|(_, usage)| usage.count > usage.filed && has_spare);
        let candidate =
            if is_doubtful && candidate.is_none() { self.candidate(list, skip) } else { candidate };
        let worth = |(slot, usage): (Slot, Usage)| {
            score::fine_score(usage.earned().into(), list.weights.class(slot))
        };
        let (slot, usage) = match (candidate, main) {
            (Some(candidate), Some(main)) if worth(candidate) > worth(main) => main,
            _ => candidate.or(main)?,
        };
        Some(Victim { slot, score: score::score(usage.earned().into(), list.weights.class(slot)) })
    }

    /// About the lowest score that a victim for another shard can have. `None` if it is empty.
    pub(super) fn victim_score_bound(&self, list: &FrequencyList) -> Option<Score> {
        let main = Self::lowest_bucket(list)
            .map(|(lowest, class)| score::score(list.count(lowest), class));
        let candidate = list.first_of(HEAD, TieBreak::Oldest, None).and_then(|slot| {
            let may_go = main.is_none() || self.is_window_full(list, Incoming::Nothing);
            may_go.then(|| {
                if self.shares_window {
                    LAST_RESORT
                } else {
                    score::score(1, list.weights.class(slot))
                }
            })
        });
        main.into_iter().chain(candidate).min()
    }

    /// The bucket of main with the lowest score, and its size class.
    fn lowest_bucket(list: &FrequencyList) -> Option<(Anchor, SizeClass)> {
        Self::lowest_of_classes(list, |head| {
            list.above(head).map(|bucket| (bucket, list.count(bucket)))
        })
    }

    /// The first entry of that bucket, or if it has only `skip`, of the next.
    #[inline(always)]
    fn lowest_filed(list: &FrequencyList, skip: Option<Slot>) -> Option<Slot> {
        Some(Self::lowest_of_classes(list, |head| list.lowest(head, MAIN_ORDER, skip))?.0)
    }

    /// Asks `front` for something of each size class with its count, and returns the lowest scoring.
    #[inline(always)]
    fn lowest_of_classes<T>(
        list: &FrequencyList,
        front: impl Fn(Anchor) -> Option<(T, u64)>,
    ) -> Option<(T, SizeClass)> {
        if list.weights.are_all_one() {
            return Some((front(HEAD)?.0, SizeClass::LIGHTEST));
        }
        let (mut lowest, mut to_beat) = (None, Score::MAX);
        for (class, head) in list.classes() {
            // The classes get lighter, so none that follows can score lower.
            if score::fine_score(0, class) >= to_beat {
                break;
            }
            if let Some((found, count)) = front(head)
                && score::fine_score(count, class) < to_beat
            {
                (lowest, to_beat) = (Some((found, class)), score::fine_score(count, class));
            }
        }
        lowest
    }

    #[inline(always)]
    fn main_victim(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        let mut steps = EVICTION_STEPS;
        loop {
            let slot = Self::lowest_filed(list, skip)?;
            let usage = self.usage(list, slot);
            if usage.count == usage.filed || steps == 0 {
                return Some((slot, usage));
            }
            self.rejoin(list, slot, Usage::main(usage.count));
            steps -= 1;
        }
    }

    /// The window's oldest entry. Its first hit moved it to the young end; if it has had more
    /// since, it gets a second chance here.
    #[inline(always)]
    fn candidate(&mut self, list: &mut FrequencyList, skip: Option<Slot>) -> Option<(Slot, Usage)> {
        loop {
            let slot = list.first_of(HEAD, TieBreak::Oldest, skip)?;
            let usage = self.usage(list, slot);
            if usage.count <= usage.filed + 1 || self.second_chances == 0 {
                return Some((slot, usage));
            }
            self.restart_in_window(list, slot);
            self.second_chances -= 1;
        }
    }

    /// Refiles until the first of the window is unread and the first of main is in place, which
    /// makes [`Self::least_used`] exact. False if it has to be called again.
    pub(super) fn try_sort(&mut self, list: &mut FrequencyList) -> bool {
        for _ in 0..SORT_STEPS {
            let misplaced =
                Self::fronts(list).find(|&(slot, filed)| self.count(list, slot) > filed.max(1));
            let Some((slot, _)) = misplaced else { return true };
            self.rejoin(list, slot, Usage::main(self.usage(list, slot).count));
        }
        false
    }

    pub(super) fn least_used(&self, list: &FrequencyList) -> Option<Slot> {
        Self::fronts(list).map(|(slot, _)| slot).min_by_key(|&slot| self.count(list, slot))
    }

    /// The first of each size class and the first of the window, each with its ring's count.
    fn fronts(list: &FrequencyList) -> impl Iterator<Item = (Slot, u64)> {
        let window = list.first_of(HEAD, TieBreak::Oldest, None).map(|slot| (slot, 0));
        list.classes()
            .filter_map(|(_, head)| list.lowest(head, TieBreak::Oldest, None))
            .chain(window)
    }

    pub(super) fn assert_invariants(&self, list: &FrequencyList) {
        let mut recount = Self::new();
        for (slot, ring, class) in list.checked_placements() {
            let usage = self.usage(list, slot);
            assert_eq!(usage.in_window(), ring == HEAD, "an entry is wrong about the window");
            assert!(
                usage.in_window() || list.count(ring) == usage.filed.into(),
                "an entry is misfiled"
            );
            assert!(usage.filed <= usage.count, "an entry is filed above its count");
            *recount.len_of(usage) += 1;
            if usage.in_window() {
                recount.window_weight += list.weights.get(slot);
            } else {
                assert_eq!(class, list.weights.class(slot), "an entry is in the wrong size class");
            }
        }
        assert_eq!(recount.window_len, self.window_len, "the window's length is off");
        assert_eq!(recount.window_weight, self.window_weight, "the window's weight is off");
        recount.cold_margin.assert_same_lens(&self.cold_margin);
    }
}

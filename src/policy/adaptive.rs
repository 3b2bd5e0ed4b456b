//! The default policy: the frequency list with a window, a history and ageing.
//!
//! A new key enters the *window*, with the count that the *history* remembers for it. When the
//! window is full, its oldest entry is the candidate: it is evicted unless it scores higher than
//! the victim of *main*, the list's buckets. So recent keys get time to be read, and a scan does
//! not reach the popular ones. [`window_size`] says how large the window is.
//!
//! A hit raises the count in the entry's mark and leaves the entry in its bucket, unless that
//! bucket is among the coldest. A bucket's count is therefore a lower bound for its entries, and
//! the search for a victim refiles those that it finds out of place.

use std::mem;

use super::cold_margin::ColdMargin;
use super::ghosts::Ghosts;
use super::history::History;
use super::usage::{Epoch, InPlaceMarks, MAX_COUNT, Place, Usage};
use super::window_size::{self, GHOST_EVIDENCE, MIN_LEN, WindowSize};
use super::{Exit, Incoming, Score, TieBreak, Victim};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::{Rings, Slot};

/// The number of evicted keys remembered for each entry of the shard.
const HISTORY_KEYS: usize = 3;

/// A shard with hardly any entries still sees its share of evicted keys.
const MIN_HISTORY_KEYS: usize = 8;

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
        self.history = History::with_room_for((len * HISTORY_KEYS).max(MIN_HISTORY_KEYS));
        self.rejected = Ghosts::with_room_for(window_size::margin(len));
        self.has_evicted = true;
    }

    /// Starts or stops sharing the window. Entries that are in it cannot be shared, so they move
    /// to main first; if there are too many, it returns false and should be called again.
    pub(super) fn try_share_window(&mut self, list: &mut FrequencyList, shares: bool) -> bool {
        for _ in 0..SORT_STEPS {
            let Some(oldest) = list.first_of(HEAD, TieBreak::Oldest, None).filter(|_| shares)
            else {
                self.shares_window = shares;
                return true;
            };
            self.promote(list, oldest);
        }
        false
    }

    #[inline(always)]
    pub(super) fn usage(&self, list: &FrequencyList, slot: Slot) -> Usage {
        Usage::read(list.marks[slot], self.epoch)
    }

    #[inline]
    pub(super) fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        self.usage(list, slot).count.max(1).into()
    }

    #[inline]
    pub(super) fn score(&self, list: &FrequencyList, slot: Slot) -> Score {
        self.usage(list, slot).earned().max(1).into()
    }

    #[inline(always)]
    pub(super) fn prefetch_history(&mut self, hash: KeyHash) {
        self.history.prefetch(hash);
    }

    pub(super) fn in_place_marks(&self) -> InPlaceMarks {
        InPlaceMarks::new(self.epoch, self.cold_margin.count())
    }

    #[inline(always)]
    pub(super) fn enter(&mut self, list: &mut FrequencyList, slot: Slot, hash: KeyHash) {
        if self.rejected.take(hash) {
            self.window_size.adjust(GHOST_EVIDENCE, self.sized_for as usize);
        }
        let remembered = self.history.recall(hash, self.epoch);
        self.popular_misses = self.popular_misses.saturating_add(u16::from(remembered > 1));
        let count = (remembered + 1).min(MAX_COUNT);
        self.join(list, slot, Usage::window(count, self.has_evicted));
        if self.is_window_full(Incoming::Nothing) {
            self.spill_window(list);
        }
        // With more, every older entry could be put behind the new one, which would be next to go.
        let others = (self.window_len as usize).saturating_sub(MIN_LEN);
        self.second_chances = others.min(EVICTION_STEPS.into()) as u8;
    }

    /// Whether an entry has to leave the window, for `incoming` or because it has too many.
    #[inline(always)]
    fn is_window_full(&self, incoming: Incoming) -> bool {
        let len = self.window_len as usize + usize::from(incoming == Incoming::NewKey);
        len > self.window_size.target() && !self.shares_window
    }

    /// Moves one entry on for the new key, and one more so that a window above its size shrinks.
    #[inline(never)]
    fn spill_window(&mut self, list: &mut FrequencyList) {
        for _ in 0..(self.window_len as usize - self.window_size.target()).min(2) {
            self.promote(list, list.oldest(HEAD).expect("the window is above its size"));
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
        let ring = if usage.in_window() { HEAD } else { list.bucket_for(usage.filed.into(), HEAD) };
        list.marks[slot] = usage.mark(self.epoch);
        list.push_newest(ring, slot);
        *self.len_of(usage) += 1;
    }

    #[inline(always)]
    fn detach(&mut self, list: &mut FrequencyList, slot: Slot, usage: Usage) {
        let len = self.len_of(usage);
        *len = len.saturating_sub(1);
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
            if !self.has_evicted {
                self.start_remembering();
            }
            self.history.remember(hash, usage.earned(), self.epoch);
            if usage.in_window() {
                self.rejected.add(hash);
            }
        }
    }

    pub(super) fn age(&mut self, list: &mut FrequencyList, halvings_owed: impl FnOnce(u16) -> u32) {
        let halvings = halvings_owed(mem::take(&mut self.popular_misses));
        // After this many, every count is zero.
        for _ in 0..halvings.min(MAX_COUNT.count_ones()) {
            self.epoch = self.epoch.next();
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
        let main = self.main_victim(list, skip);
        let victim =
            |(slot, usage): (Slot, Usage)| Victim { slot, score: usage.earned().max(1).into() };
        if self.shares_window {
            let oldest = || list.first_of(HEAD, TieBreak::Oldest, skip);
            return main
                .map(victim)
                .or_else(|| Some(Victim { slot: oldest()?, score: LAST_RESORT }));
        }
        // If refiling ran out of steps, what main gave may be a hot entry.
        let is_doubtful = |usage: Usage| usage.count > usage.filed && self.window_len > 1;
        let is_contest =
            self.is_window_full(incoming) || main.is_none_or(|(_, usage)| is_doubtful(usage));
        let candidate = if is_contest { self.candidate(list, skip) } else { None };
        match (candidate, main) {
            (Some((_, candidate)), Some(main)) if candidate.earned() > main.1.count => Some(main),
            _ => candidate.or(main),
        }
        .map(victim)
    }

    /// No victim that the shard would give to another scores lower. `None` if it is empty.
    pub(super) fn victim_score_bound(&self, list: &FrequencyList) -> Option<Score> {
        match list.above(HEAD) {
            _ if self.is_window_full(Incoming::Nothing) => Some(1),
            Some(lowest) => Some(list.count(lowest).max(1)),
            None if self.window_len == 0 => None,
            None => Some(if self.shares_window { LAST_RESORT } else { 1 }),
        }
    }

    #[inline(always)]
    fn main_victim(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        let mut steps = EVICTION_STEPS;
        loop {
            let (slot, _) = list.lowest(MAIN_ORDER, skip)?;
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

    /// The first of main and the first of the window, each with its ring's count.
    fn fronts(list: &FrequencyList) -> impl Iterator<Item = (Slot, u64)> + use<> {
        let window = list.first_of(HEAD, TieBreak::Oldest, None).map(|slot| (slot, 0));
        list.lowest(TieBreak::Oldest, None).into_iter().chain(window)
    }

    pub(super) fn assert_invariants(&self, list: &FrequencyList) {
        let mut recount = Self::new();
        for (slot, ring) in list.checked_placements() {
            let usage = self.usage(list, slot);
            assert_eq!(usage.in_window(), ring == HEAD, "an entry is wrong about the window");
            assert!(
                usage.in_window() || list.count(ring) == usage.filed.into(),
                "an entry is misfiled"
            );
            assert!(usage.filed <= usage.count, "an entry is filed above its count");
            *recount.len_of(usage) += 1;
        }
        assert_eq!(recount.window_len, self.window_len, "the window's length is off");
        recount.cold_margin.assert_same_lens(&self.cold_margin);
    }
}

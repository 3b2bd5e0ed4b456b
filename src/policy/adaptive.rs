//! The default policy: the frequency list with ageing, history and a window for newcomers.
//!
//! A hit raises the count in the entry and leaves it in its bucket, unless that bucket is among
//! the coldest. An entry's bucket is therefore a lower bound, and eviction refiles what it finds
//! out of place.

use std::mem;

use super::history::History;
use super::usage::{Epoch, MAX_COUNT, Place, PlainMarks, Usage};
use super::window::{BucketLens, WindowSizer};
use super::{Exit, Occasion, TieBreak, Victim};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::{Rings, Slot};

/// The number of evicted keys remembered for each entry of the shard.
const HISTORY_KEYS: usize = 3;

/// The most entries that one eviction refiles, and the most that it gives a second chance.
const EVICTION_STEPS: u8 = 8;

/// The most entries that one call of `settle` refiles.
const SETTLE_STEPS: usize = 512;

/// In a loop larger than the cache, the oldest of the coldest is the very next to be asked for.
const RANKED_ORDER: TieBreak = TieBreak::Newest;

#[derive(Clone)]
pub(crate) struct Adaptive {
    epoch: Epoch,
    /// The window is the ring of the list's head.
    window_len: u32,
    /// How many more may be given before the next newcomer.
    second_chances: u8,
    bucket_lens: BucketLens,
    sizer: WindowSizer,
    history: History,
    /// The number of entries for which `sizer` and `history` were made.
    sized_for: u32,
    /// Whether they have learned anything since.
    has_evicted: bool,
    /// Misses for keys that were used more than once before their eviction, since the last review.
    regrets: u16,
}

impl Adaptive {
    pub(super) fn new() -> Self {
        Self {
            epoch: Epoch::default(),
            window_len: 0,
            second_chances: 0,
            bucket_lens: BucketLens::default(),
            sizer: WindowSizer::new(),
            history: History::default(),
            sized_for: 0,
            has_evicted: false,
            regrets: 0,
        }
    }

    /// Resizing forgets the history, so it follows `len` closely only while there is none.
    pub(super) fn fit(&mut self, len: usize) {
        let sized_for = self.sized_for as usize;
        let drift = if self.has_evicted { sized_for / 2 + 8 } else { sized_for / 16 };
        if len.abs_diff(sized_for) > drift {
            self.history = History::with_room_for(len * HISTORY_KEYS);
            self.sizer.resize(len);
            self.sized_for = len as u32;
            self.has_evicted = false;
        }
    }

    #[inline(always)]
    fn usage(&self, list: &FrequencyList, slot: Slot) -> Usage {
        Usage::read(list.marks[slot], self.epoch)
    }

    #[inline]
    pub(super) fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        self.usage(list, slot).count.max(1).into()
    }

    #[inline(always)]
    pub(super) fn anticipate(&mut self, hash: KeyHash) {
        self.history.anticipate(hash);
    }

    pub(super) fn plain_marks(&self) -> PlainMarks {
        PlainMarks::new(self.epoch, self.sizer.cold_count())
    }

    #[inline(always)]
    pub(super) fn enter(&mut self, list: &mut FrequencyList, slot: Slot, hash: KeyHash) {
        self.sizer.note_newcomer(hash, self.sized_for as usize);
        let remembered = self.history.recall(hash, self.epoch);
        self.regrets = self.regrets.saturating_add(u16::from(remembered > 1));
        let count = (remembered + 1).min(MAX_COUNT);
        self.join(list, slot, Usage::waiting(count, self.has_evicted));
        if self.window_len as usize > self.sizer.target() {
            self.spill_window(list);
        }
        // Going all the way round the window would reach the newcomer.
        self.second_chances = self.window_len.saturating_sub(2).min(EVICTION_STEPS.into()) as u8;
    }

    /// Ranks one entry for the newcomer, and one more so that a window above its target shrinks.
    #[inline(never)]
    fn spill_window(&mut self, list: &mut FrequencyList) {
        for _ in 0..(self.window_len as usize - self.sizer.target()).min(2) {
            let oldest = list.oldest(HEAD).expect("the window is above its target");
            let usage = self.usage(list, oldest);
            self.detach(list, oldest, usage);
            self.join(list, oldest, Usage::ranked(usage.earned()));
        }
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, list: &mut FrequencyList, slot: Slot) {
        let usage = self.usage(list, slot);
        let count = (usage.count + 1).min(MAX_COUNT);
        match usage.place {
            Place::Waiting => {
                self.rejoin(list, slot, Usage { count, place: Place::WaitingUsed, ..usage });
            }
            Place::Ranked if usage.filed <= self.sizer.cold_count() && usage.filed < MAX_COUNT => {
                self.sizer.note_hit(usage.count, list.len());
                self.rejoin(list, slot, Usage::ranked(count));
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
            &mut self.bucket_lens[usize::from(usage.filed)]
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
            self.has_evicted = true;
            self.history.remember(hash, usage.earned(), self.epoch);
            if usage.in_window() {
                self.sizer.note_turned_away(hash);
            }
        }
    }

    pub(super) fn review(
        &mut self,
        list: &mut FrequencyList,
        halvings_owed: impl FnOnce(u16) -> u32,
    ) {
        let halvings = halvings_owed(mem::take(&mut self.regrets));
        // After this many, every count is zero.
        for _ in 0..halvings.min(MAX_COUNT.count_ones()) {
            self.halve(list);
        }
        self.sizer.locate_cold_margin(&self.bucket_lens);
    }

    fn halve(&mut self, list: &mut FrequencyList) {
        self.epoch = self.epoch.next();
        list.halve();
        for (count, len) in mem::take(&mut self.bucket_lens).into_iter().enumerate() {
            self.bucket_lens[count / 2] += len;
        }
    }

    /// Whether another shard's write may take an entry of the window.
    #[inline]
    pub(super) fn offers_window(&self, len: usize) -> bool {
        let waiting = self.window_len as usize;
        waiting > self.sizer.reserved(len) || (waiting > 0 && waiting == len)
    }

    /// If the window is full, its oldest entry goes unless it beats the coldest ranked one.
    #[inline(always)]
    pub(super) fn victim(
        &mut self,
        list: &mut FrequencyList,
        occasion: Occasion,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        let is_window_full = match occasion {
            Occasion::Newcomer => self.window_len as usize >= self.sizer.target(),
            Occasion::Other => self.offers_window(list.len()),
        };
        let ranked = self.lowest_ranked(list, skip);
        // If refiling ran out of steps, the ranked entry may be a hot one.
        let is_doubtful = |usage: Usage| usage.count > usage.filed && self.window_len > 1;
        let is_contest = is_window_full || ranked.is_none_or(|(_, usage)| is_doubtful(usage));
        let waiting = if is_contest { self.oldest_waiting(list, skip) } else { None };
        let (slot, usage) = match (waiting, ranked) {
            (Some((_, waiting)), Some(ranked)) if waiting.earned() > ranked.1.count => ranked,
            _ => waiting.or(ranked)?,
        };
        Some(Victim { slot, count: usage.earned().max(1).into() })
    }

    #[inline(always)]
    fn lowest_ranked(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        let mut steps = EVICTION_STEPS;
        loop {
            let (slot, _) = list.lowest(RANKED_ORDER, skip)?;
            let usage = self.usage(list, slot);
            if usage.count == usage.filed || steps == 0 {
                return Some((slot, usage));
            }
            self.rejoin(list, slot, Usage::ranked(usage.count));
            steps -= 1;
        }
    }

    /// An entry's first hit moves it to the window's young end; more give it a second chance here.
    #[inline(always)]
    fn oldest_waiting(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        loop {
            let slot = list.first_of(HEAD, TieBreak::Oldest, skip)?;
            let usage = self.usage(list, slot);
            if usage.count <= usage.filed + 1 || self.second_chances == 0 {
                return Some((slot, usage));
            }
            self.rejoin(list, slot, Usage::waiting(usage.earned(), true));
            self.second_chances -= 1;
        }
    }

    /// Refiles until the first of the window is unread and the first of the list is in place.
    pub(super) fn settle(&mut self, list: &mut FrequencyList) -> bool {
        for _ in 0..SETTLE_STEPS {
            let misplaced =
                Self::fronts(list).find(|&(slot, filed)| self.count(list, slot) > filed.max(1));
            let Some((slot, _)) = misplaced else { return true };
            self.rejoin(list, slot, Usage::ranked(self.usage(list, slot).count));
        }
        false
    }

    pub(super) fn coldest(&self, list: &FrequencyList) -> Option<Victim> {
        let fronts =
            Self::fronts(list).map(|(slot, _)| Victim { slot, count: self.count(list, slot) });
        fronts.min_by_key(|victim| victim.count)
    }

    /// The first of the list and the first of the window, each with its ring's count.
    fn fronts(list: &FrequencyList) -> impl Iterator<Item = (Slot, u64)> + use<> {
        let waiting = list.first_of(HEAD, TieBreak::Oldest, None).map(|slot| (slot, 0));
        list.lowest(TieBreak::Oldest, None).into_iter().chain(waiting)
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
        assert_eq!(recount.bucket_lens, self.bucket_lens, "a bucket's length is off");
    }
}

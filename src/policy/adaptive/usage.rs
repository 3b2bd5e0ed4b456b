//! What the adaptive policy keeps in an entry's mark. From the top: the epoch, the place, whether
//! a burst of hits is capped, the count that the entry was filed under, and its count.

/// Counts stop here, so a hot entry is not written at all and a count fits four bits.
pub(in crate::policy) const MAX_COUNT: u8 = 15;

const COUNT_MASK: u32 = MAX_COUNT as u32;
const FILED_SHIFT: u32 = 4;
/// Times a count, it gives that as both the count and the one filed under.
const BOTH_COUNTS: u32 = (1 << FILED_SHIFT) | 1;
const CAPS_BURST: u32 = 1 << 8;
const PLACE_SHIFT: u32 = 9;
const PLACE_MASK: u32 = 0b11 << PLACE_SHIFT;
const EPOCH_SHIFT: u32 = 11;
const EPOCH_MASK: u32 = u32::MAX << EPOCH_SHIFT;

/// How many times a shard has halved its counts, in the bits that it takes in a mark.
///
/// It wraps after two million halvings. An entry that was neither used nor evicted in all that
/// time would seem to have its old count again, which could cost a little hit ratio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::policy) struct Epoch(u32);

impl Epoch {
    pub(in crate::policy) fn after(halvings: u32) -> Self {
        Self(halvings << EPOCH_SHIFT)
    }

    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1 << EPOCH_SHIFT))
    }

    pub(super) fn halvings_since(self, earlier: Self) -> u32 {
        self.0.wrapping_sub(earlier.0) >> EPOCH_SHIFT
    }

    #[inline]
    pub(super) fn number(self) -> u32 {
        self.0 >> EPOCH_SHIFT
    }
}

/// The order matters to [`InPlaceMarks`]: it gives the entries that a use does not move the highest
/// marks of their epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// In the window, and not used there yet.
    Window = 0,
    Main = 1,
    WindowUsed = 2,
}

/// An entry's use, as of now: a mark without its epoch. A mark records the epoch in which it was
/// written, so halving every count is only a matter of starting the next epoch.
///
/// It stays one word, because a struct of bytes would be put together again through memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Usage(u32);

impl Usage {
    #[inline]
    fn new(count: u8, place: Place, caps_burst: bool) -> Self {
        let flags = ((place as u32) << PLACE_SHIFT) | (u32::from(caps_burst) * CAPS_BURST);
        Self(flags | (u32::from(count) * BOTH_COUNTS))
    }

    #[inline]
    pub(super) fn main(count: u8) -> Self {
        Self::new(count, Place::Main, false)
    }

    /// `caps_burst` says that the shard is evicting. See [`Self::earned`].
    #[inline]
    pub(super) fn window(count: u8, caps_burst: bool) -> Self {
        Self::new(count, Place::Window, caps_burst)
    }

    #[inline]
    pub(super) fn count(self) -> u8 {
        (self.0 & COUNT_MASK) as u8
    }

    /// The count with which the entry joined its bucket, or the window.
    #[inline]
    pub(super) fn filed(self) -> u8 {
        ((self.0 >> FILED_SHIFT) & COUNT_MASK) as u8
    }

    #[inline]
    pub(super) fn is_in(self, place: Place) -> bool {
        self.0 & PLACE_MASK == (place as u32) << PLACE_SHIFT
    }

    #[inline]
    pub(super) fn in_window(self) -> bool {
        !self.is_in(Place::Main)
    }

    /// After one more use.
    #[inline]
    pub(super) fn used(self) -> Self {
        let place = if self.in_window() { Place::WindowUsed } else { Place::Main };
        let counted = self.0 + u32::from(self.count() < MAX_COUNT);
        Self((counted & !PLACE_MASK) | ((place as u32) << PLACE_SHIFT))
    }

    /// The count with which the entry competes. A burst of hits on a new key says little about its
    /// future, so once places are scarce, all hits in one pass through the window count as one.
    #[inline]
    pub(super) fn earned(self) -> u8 {
        let cap = if self.0 & CAPS_BURST == 0 { MAX_COUNT } else { self.filed() + 1 };
        self.count().min(cap)
    }

    /// Whether an entry of the window has been used again since the hit that moved it to the young end.
    #[inline]
    pub(super) fn merits_second_chance(self) -> bool {
        self.count() > self.filed() + 1
    }

    #[inline]
    pub(super) fn read(mark: u32, now: Epoch) -> Self {
        let age = now.0.wrapping_sub(mark & EPOCH_MASK) >> EPOCH_SHIFT;
        if age == 0 {
            return Self(mark & !EPOCH_MASK);
        }
        let halvings = age.min(COUNT_MASK.count_ones());
        let counts = (mark >> halvings) & ((COUNT_MASK >> halvings) * BOTH_COUNTS);
        Self((mark & (PLACE_MASK | CAPS_BURST)) | counts)
    }

    #[inline]
    pub(super) fn mark(self, now: Epoch) -> u32 {
        now.0 | self.0
    }
}

/// The marks of the entries for which a use changes the count and nothing else. It lets most hits
/// get by with one comparison, without reading the rest of the policy's state.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::policy) struct InPlaceMarks {
    start: u32,
    len: u32,
}

impl InPlaceMarks {
    pub(in crate::policy) const NONE: Self = Self { start: 0, len: 0 };

    /// Those of this epoch that are filed above `cold_count`, or already used in the window.
    pub(super) fn new(now: Epoch, cold_count: u8) -> Self {
        let start = (Usage::main(cold_count).mark(now) | COUNT_MASK) + 1;
        Self { start, len: now.next().0.wrapping_sub(start) }
    }

    /// Counts a use if the mark is one of these. A count at its cap is not written, so that the
    /// hottest entries' marks stay shared between cores.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn try_count(&self, mark: &mut u32) -> bool {
        let is_in_place = mark.wrapping_sub(self.start) < self.len;
        if is_in_place && *mark & COUNT_MASK != COUNT_MASK {
            *mark += 1;
        }
        is_in_place
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    /// An entry that joined with `filed`, and has `count` now.
    fn usage(count: u8, filed: u8, place: Place, caps_burst: bool) -> Usage {
        let usage = Usage(Usage::new(filed, place, caps_burst).0 + u32::from(count - filed));
        assert!((usage.count(), usage.filed()) == (count, filed) && usage.is_in(place));
        usage
    }

    /// The same entry with other counts.
    fn recounted(usage: Usage, count: u8, filed: u8) -> Usage {
        Usage((usage.0 & !0xff) | u32::from(filed << FILED_SHIFT | count))
    }

    fn every_usage() -> impl Iterator<Item = Usage> {
        let counts = (0..=MAX_COUNT).flat_map(|count| (0..=count).map(move |filed| (count, filed)));
        counts.flat_map(|(count, filed)| {
            let usage = |place, caps_burst| usage(count, filed, place, caps_burst);
            let in_window = [Place::Window, Place::WindowUsed]
                .map(|place| [usage(place, false), usage(place, true)]);
            in_window.into_iter().flatten().chain([usage(Place::Main, false)])
        })
    }

    #[test]
    fn a_mark_reads_back_halved_once_for_each_epoch_even_across_the_wrap() {
        for usage in every_usage() {
            let (mut now, mut aged) = (Epoch(EPOCH_MASK), usage);
            let mark = usage.mark(now);
            for _ in 0..40 {
                assert_eq!(Usage::read(mark, now), aged);
                (now, aged) = (now.next(), recounted(aged, aged.count() / 2, aged.filed() / 2));
            }
        }
    }

    #[test]
    fn in_place_marks_are_the_current_ones_that_a_use_does_not_move() {
        let (before, now) = (Epoch(EPOCH_MASK), Epoch(EPOCH_MASK).next());
        for (usage, cold) in every_usage().flat_map(|usage| [0, 3, 15].map(|cold| (usage, cold))) {
            let (in_place, mut mark) = (InPlaceMarks::new(now, cold), usage.mark(now));
            let stays =
                usage.is_in(Place::WindowUsed) || (!usage.in_window() && usage.filed() > cold);
            assert_eq!(in_place.try_count(&mut mark), stays);
            let count = (usage.count() + u8::from(stays)).min(MAX_COUNT);
            assert_eq!(Usage::read(mark, now), recounted(usage, count, usage.filed()));
            assert!(!in_place.try_count(&mut usage.mark(before)));
        }
    }
}

//! What the adaptive policy keeps in an entry's mark. From the top: the epoch, the place, whether
//! a burst of hits is capped, the count that the entry was filed under, and its count.

/// Counts stop here, so a hot entry is not written at all and a count fits four bits.
pub(super) const MAX_COUNT: u8 = 15;

const COUNT_MASK: u32 = MAX_COUNT as u32;
const FILED_SHIFT: u32 = 4;
const CAPS_BURST: u32 = 1 << 8;
const PLACE_SHIFT: u32 = 9;
const EPOCH_SHIFT: u32 = 11;
const EPOCH_MASK: u32 = u32::MAX << EPOCH_SHIFT;

/// How many times a shard has halved its counts, in the bits that it takes in a mark.
///
/// It wraps after two million halvings. An entry that was neither used nor evicted in all that
/// time would seem to have its old count again, which could cost a little hit ratio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Epoch(u32);

impl Epoch {
    pub(super) fn after(halvings: u32) -> Self {
        Self(halvings << EPOCH_SHIFT)
    }

    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1 << EPOCH_SHIFT))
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

/// An entry's use, as of now. The mark records the epoch in which it was written, so halving
/// every count is only a matter of starting the next epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) count: u8,
    /// The count with which the entry joined its bucket, or the window.
    pub(super) filed: u8,
    pub(super) place: Place,
    /// It joined the window of a shard that was evicting. See [`Self::earned`].
    pub(super) caps_burst: bool,
}

impl Usage {
    #[inline]
    pub(super) fn main(count: u8) -> Self {
        Self { count, filed: count, place: Place::Main, caps_burst: false }
    }

    #[inline]
    pub(super) fn window(count: u8, caps_burst: bool) -> Self {
        Self { count, filed: count, place: Place::Window, caps_burst }
    }

    #[inline]
    pub(super) fn in_window(self) -> bool {
        self.place != Place::Main
    }

    /// The count with which the entry competes. A burst of hits on a new key says little about its
    /// future, so once places are scarce, all hits in one pass through the window count as one.
    #[inline]
    pub(super) fn earned(self) -> u8 {
        if self.caps_burst { self.count.min(self.filed + 1) } else { self.count }
    }

    #[inline]
    pub(super) fn read(mark: u32, now: Epoch) -> Self {
        let age = now.0.wrapping_sub(mark & EPOCH_MASK) >> EPOCH_SHIFT;
        let aged = |bits: u32| ((bits & COUNT_MASK) >> age.min(COUNT_MASK.count_ones())) as u8;
        let place = match (mark & !EPOCH_MASK) >> PLACE_SHIFT {
            0 => Place::Window,
            1 => Place::Main,
            _ => Place::WindowUsed,
        };
        Self {
            count: aged(mark),
            filed: aged(mark >> FILED_SHIFT),
            place,
            caps_burst: mark & CAPS_BURST != 0,
        }
    }

    #[inline]
    pub(super) fn mark(self, now: Epoch) -> u32 {
        let flags =
            ((self.place as u32) << PLACE_SHIFT) | (u32::from(self.caps_burst) * CAPS_BURST);
        now.0 | flags | (u32::from(self.filed) << FILED_SHIFT) | u32::from(self.count)
    }
}

/// The marks of the entries for which a use changes the count and nothing else. It lets most hits
/// get by with one comparison, without reading the rest of the policy's state.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct InPlaceMarks {
    start: u32,
    len: u32,
}

impl InPlaceMarks {
    /// Those of this epoch that are filed above `cold_count`, or already used in the window.
    pub(super) fn new(now: Epoch, cold_count: u8) -> Self {
        let start = (Usage::main(cold_count).mark(now) | COUNT_MASK) + 1;
        Self { start, len: now.next().0.wrapping_sub(start) }
    }

    /// Counts a use if the mark is one of these.
    #[inline]
    pub(super) fn try_count(self, mark: &mut u32) -> bool {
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

    fn every_usage() -> impl Iterator<Item = Usage> {
        let counts = (0..=MAX_COUNT).flat_map(|count| (0..=count).map(move |filed| (count, filed)));
        counts.flat_map(|(count, filed)| {
            let usage = |place, caps_burst| Usage { count, filed, place, caps_burst };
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
                (now, aged.count, aged.filed) = (now.next(), aged.count / 2, aged.filed / 2);
            }
        }
    }

    #[test]
    fn in_place_marks_are_the_current_ones_that_a_use_does_not_move() {
        let (before, now) = (Epoch(EPOCH_MASK), Epoch(EPOCH_MASK).next());
        for (usage, cold) in every_usage().flat_map(|usage| [0, 3, 15].map(|cold| (usage, cold))) {
            let (in_place, mut mark) = (InPlaceMarks::new(now, cold), usage.mark(now));
            let stays =
                usage.place == Place::WindowUsed || (!usage.in_window() && usage.filed > cold);
            assert_eq!(in_place.try_count(&mut mark), stays);
            let count = (usage.count + u8::from(stays)).min(MAX_COUNT);
            assert_eq!(Usage::read(mark, now), Usage { count, ..usage });
            assert!(!in_place.try_count(&mut usage.mark(before)));
        }
    }
}

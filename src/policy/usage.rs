//! What the adaptive policy keeps in a node's mark.

/// Counts stop here, so a hot entry is not written at all and a count fits four bits.
pub(super) const MAX_COUNT: u8 = 15;

const COUNT_MASK: u32 = MAX_COUNT as u32;
const FILED_SHIFT: u32 = 4;
const IN_WINDOW: u32 = 1 << 8;
const ON_TRIAL: u32 = 1 << 9;
const EPOCH_SHIFT: u32 = 10;
const EPOCH_MASK: u32 = u32::MAX << EPOCH_SHIFT;

/// How many times a shard has halved its counts, in the bits that it takes in a mark.
///
/// It wraps after four million halvings. An entry that was neither used nor evicted in all that
/// time would seem to have its old count again, which could cost a little hit ratio.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Epoch(u32);

impl Epoch {
    pub(super) fn next(self) -> Self {
        Self(self.0.wrapping_add(1 << EPOCH_SHIFT))
    }

    #[inline]
    pub(super) fn number(self) -> u32 {
        self.0 >> EPOCH_SHIFT
    }

    /// Whether another use would leave this mark as it is.
    #[inline]
    pub(super) fn is_saturated(self, mark: u32) -> bool {
        mark & (EPOCH_MASK | COUNT_MASK) == self.0 | COUNT_MASK
    }
}

/// An entry's use, as of now. The mark records the epoch in which it was written, so halving
/// every count is only a matter of starting the next epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) count: u8,
    /// The count with which the entry joined its bucket, or the window.
    pub(super) filed: u8,
    pub(super) in_window: bool,
    /// It joined the window of a shard that was evicting.
    pub(super) on_trial: bool,
}

impl Usage {
    #[inline]
    pub(super) fn ranked(count: u8) -> Self {
        Self { count, filed: count, in_window: false, on_trial: false }
    }

    #[inline]
    pub(super) fn waiting(count: u8, on_trial: bool) -> Self {
        Self { count, filed: count, in_window: true, on_trial }
    }

    /// The count that a waiting entry has earned. A burst of hits on a new key says little about
    /// its future, so on trial it counts once.
    #[inline]
    pub(super) fn earned(self) -> u8 {
        if self.on_trial { self.count.min(self.filed + 1) } else { self.count }
    }

    #[inline]
    pub(super) fn read(mark: u32, now: Epoch) -> Self {
        let age = now.0.wrapping_sub(mark & EPOCH_MASK) >> EPOCH_SHIFT;
        let aged = |bits: u32| ((bits & COUNT_MASK) >> age.min(COUNT_MASK.count_ones())) as u8;
        Self {
            count: aged(mark),
            filed: aged(mark >> FILED_SHIFT),
            in_window: mark & IN_WINDOW != 0,
            on_trial: mark & ON_TRIAL != 0,
        }
    }

    #[inline]
    pub(super) fn mark(self, now: Epoch) -> u32 {
        let flags = (u32::from(self.in_window) * IN_WINDOW) | (u32::from(self.on_trial) * ON_TRIAL);
        now.0 | flags | (u32::from(self.filed) << FILED_SHIFT) | u32::from(self.count)
    }
}

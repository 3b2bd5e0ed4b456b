//! A moment in one word, for the comparisons that every hit and write makes.

use std::time::Duration;

/// Nanoseconds since the clock's origin. All moments past 584 years are one stamp, so a lower stamp
/// proves that a moment is earlier, and an equal one proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stamp(pub(crate) u64);

impl Stamp {
    pub(crate) const NEVER: Self = Self(u64::MAX);
    pub(super) const FAR: Self = Self(u64::MAX - 1);

    #[inline]
    pub(crate) fn of(moment: Duration) -> Self {
        Self::from_nanos(moment.as_nanos())
    }

    #[inline]
    pub(super) fn from_nanos(nanos: u128) -> Self {
        Self(nanos.min(Self::FAR.0.into()) as u64)
    }

    /// The moment itself, if the stamp tells it.
    #[inline]
    pub(super) fn exact(self) -> Option<Duration> {
        (self < Self::FAR).then(|| Duration::from_nanos(self.0))
    }
}

/// What is known of the time without the cost of reading it precisely.
#[derive(Clone, Copy)]
pub(crate) struct Estimate {
    pub(crate) earliest: Stamp,
    pub(crate) latest: Stamp,
}

impl Estimate {
    #[inline]
    pub(super) fn is_rough(self) -> bool {
        self.earliest != self.latest
    }
}

/// The time of a write.
#[derive(Clone, Copy)]
pub(crate) struct Now {
    /// The earliest that it can be, from which the write counts lifetimes.
    pub(crate) moment: Duration,
    pub(crate) estimate: Estimate,
}

impl Now {
    #[inline]
    pub(crate) fn precisely(moment: Duration) -> Self {
        let stamp = Stamp::of(moment);
        Self { moment, estimate: Estimate { earliest: stamp, latest: stamp } }
    }

    #[inline]
    pub(super) fn roughly(estimate: Estimate) -> Self {
        Self { moment: Duration::from_nanos(estimate.earliest.0), estimate }
    }
}

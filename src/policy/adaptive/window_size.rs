//! How large the window for new keys should be.
//!
//! New keys wait in the window, and the rest of the entries are *main*.
//! Two margins of equal size are weighed against each other: the keys that the window rejected
//! last, and the coldest entries of main. A request for one of the first would have hit in a
//! larger window, and a request for one of the second would have missed.

/// Each margin is one part in this many of the entries.
const MARGIN_PARTS: usize = 20;

/// The window's limits, as shares of the entries.
const MIN_SHARE: f32 = 0.01;
const MAX_SHARE: f32 = 0.9;

/// With fewer entries in the window, a new key could be displaced by the very next insert.
pub(super) const MIN_LEN: usize = 2;

/// The window first moves this many entries at a step, to find its size soon, and later one.
const FIRST_STEP: f32 = 8.0;

/// The step falls to one entry after about half as many signals as there are entries.
const STEP_DECAY: f32 = 4.0;

/// While all evidence points one way, the step is this many entries more: the traffic has changed.
const TREND_STEP: f32 = 3.0;

/// The trend follows about the last 30 units of evidence.
const TREND_RATE: f32 = 0.03;

/// How far one request for a rejected key moves the window, where a hit in main's margin moves it
/// back by 1. Rejected keys are watched in two margins against main's one, which would make it a
/// half. But some hits in main's margin go unnoticed, and at a half the window creeps up.
pub(super) const GHOST_EVIDENCE: f32 = 0.4;

/// The number of keys in each margin, out of `len` entries.
pub(super) fn margin(len: usize) -> usize {
    len.div_ceil(MARGIN_PARTS)
}

#[derive(Clone)]
pub(super) struct WindowSize {
    /// In entries.
    target: f32,
    /// `target` rounded down, which every eviction needs.
    whole_target: u32,
    step: f32,
    /// The mean of the last evidence, from -1 to 1.
    trend: f32,
}

impl Default for WindowSize {
    fn default() -> Self {
        Self { target: 0.0, whole_target: MIN_LEN as u32, step: FIRST_STEP, trend: 0.0 }
    }
}

impl WindowSize {
    /// The number of entries that the window should hold.
    #[inline]
    pub(super) fn target(&self) -> usize {
        self.whole_target as usize
    }

    /// Brings the target within the limits for `len` entries.
    pub(super) fn fit(&mut self, len: usize) {
        self.set_target(self.target, len);
    }

    /// Grows the window for positive evidence, and shrinks it for negative.
    pub(super) fn adjust(&mut self, evidence: f32, len: usize) {
        self.trend += (evidence - self.trend * evidence.abs()) * TREND_RATE;
        let step = self.step.max(1.0 + TREND_STEP * self.trend * self.trend);
        self.set_target(self.target + evidence * step, len);
        let decay = evidence.abs() * STEP_DECAY / len as f32;
        self.step = (self.step * (1.0 - decay)).max(1.0);
    }

    /// Shrinks the window by `entries` times its share of all `len` entries. A large window that
    /// no evidence supports so shrinks in the end, while a small one loses next to nothing.
    pub(super) fn decay(&mut self, entries: f32, len: usize) {
        self.set_target(self.target * (1.0 - entries / len.max(1) as f32), len);
    }

    fn set_target(&mut self, target: f32, len: usize) {
        self.target = target.clamp(len as f32 * MIN_SHARE, len as f32 * MAX_SHARE);
        self.whole_target = (self.target as u32).max(MIN_LEN as u32);
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn it_grows_quickly_at_first_and_stops_at_its_limit() {
        let after = |signals| {
            let mut size = WindowSize::default();
            size.fit(1000);
            (0..signals).for_each(|_| size.adjust(GHOST_EVIDENCE, 1000));
            size.target()
        };
        let [none, three, hundred, many] = [0, 3, 100, 5000].map(after);
        assert_eq!((none, three, many), (10, 19, 900));
        assert!((290..320).contains(&hundred), "{hundred}");
    }
}

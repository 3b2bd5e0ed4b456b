//! How a source's health changes over time.

use std::time::Duration;

use super::Dice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Healthy,
    /// Queries take this many times as long as usual.
    Slow(u32),
    /// Queries fail after their usual time.
    Failing,
    /// Queries get no answer while the phase lasts.
    Hung,
}

/// Each phase with the time at which it ends. After the last, the source is healthy for good.
#[derive(Clone, Debug, Default)]
pub struct Phases(pub Vec<(Health, Duration)>);

impl Phases {
    /// A few phases that are all over by `end`.
    pub fn random(dice: &mut Dice, end: Duration) -> Self {
        let mut ends = Vec::from_iter((0..dice.roll(0..=4)).map(|_| dice.span(end / 16, end)));
        ends.sort();
        ends.push(end);
        let phase = |end| {
            let slow = Health::Slow(dice.pick(&[3, 10, 100]));
            let healths = [Health::Healthy, Health::Healthy, slow, Health::Failing, Health::Hung];
            (dice.pick(&healths), end)
        };
        Self(ends.into_iter().map(phase).collect())
    }

    /// The health at `time`, and for how much longer it lasts.
    pub fn at(&self, time: Duration) -> (Health, Duration) {
        let phase = self.0.iter().find(|&&(_, end)| time < end);
        phase.map_or((Health::Healthy, Duration::MAX), |&(health, end)| (health, end - time))
    }
}

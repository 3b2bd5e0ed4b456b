//! The callers of a world, and what each of them does.

use std::sync::Arc;
use std::time::Duration;

use super::leaders::Method;
use super::{FOR_EVER, LATENCY, World};
use crate::simulation::{Arrivals, Callers, Dice, Key, Spacing, check};

#[derive(Clone, Debug)]
pub struct Traffic {
    pub lasts: Duration,
    calls: u32,
    spacing: Spacing,
    longest_patience: Duration,
    /// Each of these is a share of the calls.
    impatient_percent: u32,
    write_percent: u32,
    leader_percent: u32,
}

enum Call {
    Get,
    Refresh,
    Many(Vec<Key>),
    Each(Vec<Key>),
    Lead(Method),
}

impl Traffic {
    /// From a trickle to many times what the source can serve.
    pub fn random(dice: &mut Dice) -> Self {
        Self {
            lasts: LATENCY * dice.pick(&[10, 40, 100, 200]),
            calls: dice.roll(20..=200),
            spacing: dice.pick(&[Spacing::Random, Spacing::Random, Spacing::Bursts(8)]),
            longest_patience: LATENCY * dice.pick(&[2, 10, 50]),
            impatient_percent: dice.pick(&[0, 30, 90]),
            write_percent: dice.pick(&[0, 10, 30]),
            leader_percent: dice.pick(&[0, 0, 10, 50]),
        }
    }

    pub fn has_impatient_callers(&self) -> bool {
        self.impatient_percent > 0
    }

    /// A dozen calls in the time of each `timeout`.
    pub fn light(dice: &mut Dice, timeout: Duration) -> Self {
        Self { lasts: timeout * 9, calls: 108, longest_patience: timeout, ..Self::random(dice) }
    }
}

impl World {
    /// Runs the plan's traffic, and waits for all the calls that must end. Returns the others.
    pub async fn run_traffic(self: &Arc<Self>, dice: &mut Dice) -> Callers {
        let (plan, traffic) = (&self.plan, &self.plan.traffic);
        let gap = traffic.lasts / traffic.calls;
        let mut arrivals = Arrivals::new(traffic.spacing, gap, traffic.lasts, dice.fork());
        let (mut must_end, mut may_hang) = (Callers::default(), Callers::default());
        while arrivals.next().await {
            let (side, key) = (plan.random_side(dice), plan.random_key(dice));
            if dice.percent(traffic.write_percent) {
                let (world, mut dice) = (Arc::clone(self), dice.fork());
                must_end.spawn(None, async move { world.write_at_random(side, key, &mut dice) });
                continue;
            }
            let call = self.random_call(side, dice);
            let patience = dice.maybe(traffic.impatient_percent, |dice| {
                dice.span(Duration::ZERO, traffic.longest_patience)
            });
            let has_bound = patience.is_some()
                || (plan.sides[side].settings.timeout.is_some() && !matches!(call, Call::Lead(_)));
            let callers =
                if has_bound || !plan.leaders_may_hang() { &mut must_end } else { &mut may_hang };
            callers.spawn(patience, Arc::clone(self).make_call(side, key, call));
        }
        let have_ended = must_end.end_within(FOR_EVER).await;
        check!(have_ended, "rule 1: {} calls are deadlocked", must_end.waiting());
        // The calls that do not hang after all may still have a backlog at the source.
        let mut waiting = usize::MAX;
        while may_hang.waiting() < waiting {
            waiting = may_hang.waiting();
            may_hang.end_within(LATENCY * 200).await;
        }
        self.wait_until_idle().await;
        may_hang
    }

    fn random_call(&self, side: usize, dice: &mut Dice) -> Call {
        let keys = |dice: &mut Dice| {
            Vec::from_iter((0..dice.roll(1..=6)).map(|_| self.plan.random_key(dice)))
        };
        if dice.percent(self.plan.traffic.leader_percent) && self.plan.allows_leaders(side) {
            return Call::Lead(Method::random(dice));
        }
        match dice.roll(1..=10) {
            1..=5 => Call::Get,
            6 => Call::Refresh,
            7..=8 => Call::Many(keys(dice)),
            _ => Call::Each(keys(dice)),
        }
    }

    async fn make_call(self: Arc<Self>, side: usize, key: Key, call: Call) {
        match call {
            Call::Get => _ = self.get(side, key).await,
            Call::Refresh => self.write_and_refresh(side, key).await,
            Call::Many(keys) => self.get_many(side, &keys).await,
            Call::Each(keys) => self.get_each(side, &keys).await,
            Call::Lead(method) => _ = self.get_or_lead(side, key, method).await,
        }
    }
}

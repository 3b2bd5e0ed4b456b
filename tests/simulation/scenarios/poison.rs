//! Rule 4. The source is healthy and has room to spare, but any load that includes certain keys
//! fails, panics or hangs. A `get` of any other key must succeed.

use std::time::Duration;

use crate::simulation::Dice;
use crate::world::{Plan, Poison, World};

pub async fn run(dice: &mut Dice) -> u64 {
    let mut plan = Plan::light(dice);
    let settings = &mut plan.sides[0].settings;
    settings.has_bulk_loader = true;
    // Loads that hang use up the turns, and then the cache is overloaded for every key.
    let may_hang = settings.limit.is_none() && settings.timeout.is_some();
    for _ in 0..dice.roll(1..=2) {
        let hangs = if may_hang { Poison::Hangs } else { Poison::Fails };
        plan.poisoned
            .push((plan.random_key(dice), dice.pick(&[Poison::Fails, Poison::Panics, hangs])));
    }
    plan.trouble_lasts = plan.traffic.lasts;
    plan.gets_succeed_after = Some(Duration::ZERO);
    let world = World::new(plan, dice);
    let traffic = world.run_traffic(dice).await;
    world.close(traffic).await
}

//! Every call, setting and kind of trouble at once. When it is over, every key must load again.

use std::time::Duration;

use tokio::time::sleep;

use crate::simulation::{Dice, Key};
use crate::world::{LATENCY, Plan, World};

pub async fn run(dice: &mut Dice) -> u64 {
    let world = World::new(Plan::random(dice), dice);
    let traffic = world.run_traffic(dice).await;
    // The deepest load makes six queries, and may first have to wait for a leader that hangs.
    if world.plan.timeouts().all(|timeout| timeout >= LATENCY * 16) {
        for _ in 0..3 {
            let (side, key) = (world.plan.random_side(dice), world.plan.random_key(dice));
            check_recovery(&world, side, key, dice).await;
        }
    }
    world.close(traffic).await
}

/// To a loader, the keys that it needs are part of its source, so those have to recover first.
async fn check_recovery(world: &World, side: usize, key: Key, dice: &mut Dice) {
    if let Some(needs) = world.plan.needs(side, key) {
        for key in needs.keys {
            Box::pin(check_recovery(world, needs.side, key, dice)).await;
        }
    }
    let settings = &world.plan.sides[side].settings;
    let takeover = settings.take_over_loads_after;
    sleep(settings.recovery_time().max(takeover.unwrap_or(Duration::ZERO))).await;
    if takeover.is_some() && dice.percent(50) {
        world.check_leader_recovers(side, key).await;
    } else {
        world.check_get_recovers(side, key).await;
    }
}

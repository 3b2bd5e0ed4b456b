//! Rule 5, with its exact bound. Light traffic goes on through an outage and after it, and every
//! `get` that begins once the bound has passed must succeed.

use crate::simulation::{Dice, Health, Phases};
use crate::world::{Plan, World};

pub async fn run(dice: &mut Dice) -> u64 {
    let mut plan = Plan::light(dice);
    let (outage, side) = (plan.traffic.lasts / 3, &mut plan.sides[0]);
    side.source.phases = Phases::random(dice, outage / 2);
    side.source.phases.0.push((dice.pick(&[Health::Failing, Health::Hung]), outage));
    let has_timeout = side.settings.timeout.is_some();
    side.source.loses_replies = has_timeout;
    plan.gets_succeed_after = Some(outage + side.settings.recovery_time());
    plan.has_hung_leaders = has_timeout;
    plan.trouble_lasts = outage;
    let world = World::new(plan, dice);
    let traffic = world.run_traffic(dice).await;
    world.close(traffic).await
}

//! What becomes of a load's task once the cache has handed it over to be spawned.

use std::time::Duration;

use tokio::time::{sleep_until, timeout};

use super::{LATENCY, World};
use crate::simulation::Moment;

tokio::task_local!(static BEGUN: Moment);

/// When the load that this task leads was begun, which may be long before its loader is called.
/// `None` if the cache does not wrap its tasks.
pub fn load_begun() -> Option<Moment> {
    BEGUN.try_with(|begun| *begun).ok()
}

/// Stalling or dropping a task stands in for a second runtime that goes idle or shuts down.
pub fn wrap<F: Future<Output = ()>>(world: &World, task: F) -> impl Future<Output = ()> + use<F> {
    let (plan, dice) = (&world.plan, &mut *world.dice.lock());
    let is_unlucky = world.is_in_trouble() && dice.percent(15);
    let stalls_until = (is_unlucky && plan.stalls_tasks).then(|| world.began + plan.trouble_lasts);
    let dropped_after =
        (is_unlucky && plan.drops_tasks).then(|| dice.span(Duration::ZERO, LATENCY * 2));
    BEGUN.scope(Moment::now(), async move {
        if let Some(moment) = stalls_until {
            sleep_until(moment).await;
        }
        match dropped_after {
            Some(span) => _ = timeout(span, task).await,
            None => task.await,
        }
    })
}

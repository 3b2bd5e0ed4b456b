//! How a loading method or a guard waits for a load that a loading cache may have to know of.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;

use super::{Outcome, Runner, Waiter, nesting};

/// Waits for a load. If its task is overdue it counts as taken over, so that the caller asks again
/// and does take it over.
pub(crate) async fn attend<V: Clone>(
    mut waiter: Waiter<V>,
    runner: Option<Arc<dyn Runner>>,
) -> Outcome<V> {
    let runner = runner.or_else(|| Some(nesting::current_task()?.stand_in()));
    let mut attendance = runner.map(Runner::attend);
    poll_fn(move |context| {
        let outcome = Pin::new(&mut waiter).poll(context);
        match &mut attendance {
            Some(overdue) if outcome.is_pending() => {
                overdue.as_mut().poll(context).map(|()| Outcome::taken_over())
            }
            _ => outcome,
        }
    })
    .await
}

//! One caller reloads a stale value, and the others get the present one.

use std::time::Duration;

use crate::keys::Key::*;
use crate::loading::{load_and_cancel, load_blocking};
use crate::model::Model;
use crate::run::Run;

const STALE: Duration = Duration::from_secs(1);
const EXPIRED: Duration = Duration::from_secs(2);

fn model() -> Model {
    Model::new(1, &[(A1, "a")]).settings(|it| it.refresh_after(STALE).time_to_live(EXPIRED))
}

#[test]
fn one_of_two_callers_refreshes() {
    model().check(&[("b", "a"), ("b", "b"), ("a", "c"), ("c", "c")], |run| {
        run.clock.advance(STALE);
        let values = run.race(|run| load_blocking(run, "b"), |run| load_blocking(run, "c"));
        assert_eq!((run.stats().loads, run.contents()), (1, values.0.max(values.1)));
        values
    });
}

#[test]
fn a_write_beats_a_refresh() {
    model().check(&["b", "c"], |run| {
        run.clock.advance(STALE);
        let (value, _) = run.race(|run| load_blocking(run, "b"), |run| run.insert(A1, "c"));
        assert_eq!(run.contents(), "c");
        value
    });
}

#[test]
fn a_failed_refresh_serves_the_present_value_until_it_expires() {
    model().check(&[Some("a"), None], |run| {
        run.clock.advance(STALE);
        let fail = |run: &Run| run.try_get_or_insert_with(&A1, || Err(())).ok();
        run.race(fail, |run| run.clock.advance(EXPIRED - STALE)).0
    });
}

#[test]
fn a_cancelled_refresh_leaves_the_value_to_the_next_caller() {
    model().check(&["a", "b"], |run| {
        run.clock.advance(STALE);
        let ((), value) = run.race(load_and_cancel, |run| load_blocking(run, "b"));
        assert_eq!(load_blocking(run, "b"), "b");
        value
    });
}

#[test]
fn a_caller_waits_for_the_refresh_once_the_value_has_expired() {
    model().check(&[("b", "b"), ("c", "c"), ("b", "c")], |run| {
        run.clock.advance(STALE);
        let late = |run: &Run| {
            run.clock.advance(EXPIRED - STALE);
            load_blocking(run, "c")
        };
        run.race(|run| load_blocking(run, "b"), late)
    });
}

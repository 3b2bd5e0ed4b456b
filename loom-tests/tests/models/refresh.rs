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

#[test]
fn no_read_goes_back_after_a_retain_during_a_refresh() {
    model().check(&["", "b"], |run| {
        run.clock.advance(STALE);
        let (value, ()) = run.race(|run| load_blocking(run, "b"), |run| run.retain(|_, _| true));
        assert_eq!(value, "b");
        run.contents()
    });
}

#[test]
fn a_guard_that_removes_spares_a_newer_value() {
    model().check(&[None, Some(None), Some(Some("a"))], |run| {
        run.clock.advance(STALE);
        let find_nothing = |run: &Run| run.get_or_guard(&A1).err().map(|guard| guard.remove());
        let (removed, _) = run.race(find_nothing, |run| run.insert(A1, "c"));
        assert_eq!(run.contents(), "c");
        removed
    });
}

#[test]
fn two_callers_that_reject_a_value_share_one_load() {
    fn replace(run: &Run, new: &'static str) -> &'static str {
        let found = run.lookup(&A1).reload_if(|&value| value == "a").get_or_guard();
        found.unwrap_or_else(|guard| {
            assert!(guard.insert(new));
            new
        })
    }

    Model::new(1, &[(A1, "a")]).check(&[("b", "b"), ("c", "c")], |run| {
        run.race(|run| replace(run, "b"), |run| replace(run, "c"))
    });
}

#[test]
fn a_dropped_guard_hands_over_to_a_loader() {
    Model::new(1, &[]).check(&[None, Some("b")], |run| {
        let give_up = |run: &Run| run.get_or_guard(&A1).ok();
        let (seen, loaded) = run.race(give_up, |run| load_blocking(run, "b"));
        assert_eq!((loaded, run.contents()), ("b", "b"));
        seen
    });
}

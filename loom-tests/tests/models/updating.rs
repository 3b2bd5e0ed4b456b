//! A change in place, or one under an exclusive guard, is never lost.

use loom::future::block_on;

use crate::freezing::{FULL, after_blocking};
use crate::keys::Key::*;
use crate::model::Model;
use crate::run::{Run, Value};

fn longer(value: Value) -> Value {
    &"aaa"[..=value.len()]
}

fn extend_in_place(run: &Run) {
    run.update(&A1, |value| *value = longer(value));
}

fn extend_under_guard(run: &Run) -> bool {
    let guard = block_on(run.lookup(&A1).guard_async());
    let value = longer(guard.current().unwrap_or(""));
    guard.insert(value)
}

#[test]
fn two_updates_that_grow_are_both_kept() {
    Model::new(3, FULL).preemptions(3).check(&["aaa"], |run| {
        run.race(extend_in_place, |run| after_blocking(run, extend_in_place));
        run.contents()
    });
}

#[test]
fn a_value_is_never_missing_while_its_update_gathers_room() {
    Model::new(3, FULL).preemptions(3).check(&[Some("a"), Some("aa")], |run| {
        let ((), read) = run.race(extend_in_place, |run| after_blocking(run, |run| run.get(&A1)));
        assert_eq!(run.contents(), "aa");
        read
    });
}

#[test]
fn two_exclusive_guards_take_turns() {
    Model::new(3, &[]).check(&[((true, true), "aa")], |run| {
        (run.race(extend_under_guard, extend_under_guard), run.contents())
    });
}

#[test]
fn an_update_beats_an_exclusive_guard_or_is_kept_by_it() {
    Model::new(3, &[(A1, "a")]).check(&[(true, "aaa"), (false, "aa")], |run| {
        (run.race(extend_under_guard, extend_in_place).0, run.contents())
    });
}

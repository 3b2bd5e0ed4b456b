//! Exclusive guards wait in a line, and one is held at a time. Two holders at once would lose a
//! change, and loom reports a caller that is never woken as a deadlock.

use std::pin::Pin;
use std::task::{Context, Waker};

use loom::future::block_on;
use modelled_lfu::LoadGuard;

use crate::keys::Key::{self, *};
use crate::model::Model;
use crate::run::{Run, Value};

type Guard<'run> = LoadGuard<'run, Key, Value>;

fn model() -> Model {
    Model::new(3, &[]).preemptions(2)
}

/// Makes the value one longer. Its new length is the holder's turn, counted from 1.
fn use_turn(guard: Guard<'_>) -> usize {
    let turn = guard.current().map_or(0, str::len) + 1;
    assert!(guard.insert(&"aaa"[..turn]), "another holder has beaten this one");
    turn
}

fn guard(run: &Run) -> Guard<'_> {
    block_on(run.lookup(&A1).guard_async())
}

fn take_turn(run: &Run) -> usize {
    use_turn(guard(run))
}

/// Asks for a guard that is held, and returns the future that keeps the place in the line.
fn line_up(run: &Run) -> Pin<Box<impl Future<Output = Guard<'_>>>> {
    let mut waiter = Box::pin(run.lookup(&A1).guard_async());
    assert!(waiter.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    waiter
}

#[test]
fn three_holders_have_one_turn_each() {
    model().check(&[[2, 3], [3, 2]], |run| {
        let first = guard(run);
        let others = [run.spawn(take_turn), run.spawn(take_turn)];
        assert_eq!(use_turn(first), 1);
        others.map(|other| other.join().unwrap())
    });
}

#[test]
fn a_newcomer_does_not_overtake_a_waiter() {
    model().check(&[[1, 2, 3]], |run| {
        let (first, waiter) = (guard(run), line_up(run));
        let newcomer = run.spawn(take_turn);
        [use_turn(first), use_turn(block_on(waiter)), newcomer.join().unwrap()]
    });
}

#[test]
fn a_waiter_that_leaves_strands_nobody_behind_it() {
    model().check(&[[2, 3], [3, 2]], |run| {
        let (first, leaver) = (guard(run), line_up(run));
        let others = [run.spawn(take_turn), run.spawn(take_turn)];
        assert_eq!(use_turn(first), 1);
        drop(leaver);
        others.map(|other| other.join().unwrap())
    });
}

#[test]
fn a_waiter_that_leaves_the_middle_of_the_line_lets_no_two_hold_at_once() {
    model().check(&[[2, 3], [3, 2]], |run| {
        let (first, waiter, leaver) = (guard(run), line_up(run), line_up(run));
        let last = run.spawn(take_turn);
        drop(leaver);
        assert_eq!(use_turn(first), 1);
        [use_turn(block_on(waiter)), last.join().unwrap()]
    });
}

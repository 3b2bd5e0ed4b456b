//! Callers share one load, and none is left waiting. loom reports a lost wake-up as a deadlock.

use std::future::{pending, ready};
use std::pin::pin;
use std::task::{Context, Waker};
use std::time::Duration;

use loom::future::block_on;

use crate::keys::Key::*;
use crate::model::Model;
use crate::run::{Run, Value};

type Load = fn(&Run, Value) -> Value;

pub fn load_blocking(run: &Run, value: Value) -> Value {
    run.get_or_insert_with(&A1, || value)
}

fn load_async(run: &Run, value: Value) -> Value {
    block_on(run.get_or_insert_async(&A1, ready(value)))
}

/// Leads or joins a load whose loader never ends, and then drops the future.
pub fn load_and_cancel(run: &Run) {
    let load = pin!(run.get_or_insert_async(&A1, pending()));
    let _ = load.poll(&mut Context::from_waker(Waker::noop()));
}

fn assert_one_load(first: Load, second: Load) {
    // The first to come misses. The other hits, or misses and waits.
    let outcomes = [("a", 1), ("a", 2), ("b", 1), ("b", 2)];
    Model::new(1, &[]).check(&outcomes, move |run| {
        let (one, other) = run.race(move |run| first(run, "a"), move |run| second(run, "b"));
        let stats = run.stats();
        assert_eq!((other, run.contents(), stats.loads), (one, one, 1));
        (one, stats.misses)
    });
}

#[test]
fn two_blocking_callers_share_one_load() {
    assert_one_load(load_blocking, load_blocking);
}

#[test]
fn two_async_callers_share_one_load() {
    assert_one_load(load_async, load_async);
}

#[test]
fn a_blocking_and_an_async_caller_share_one_load() {
    assert_one_load(load_blocking, load_async);
}

#[test]
fn every_waiter_is_woken() {
    Model::new(1, &[]).preemptions(2).check(&["a", "b", "c"], |run| {
        let third = run.spawn(|run| load_blocking(run, "c"));
        let (one, other) = run.race(|run| load_blocking(run, "a"), |run| load_async(run, "b"));
        assert_eq!((other, third.join().unwrap(), run.stats().loads), (one, one, 1));
        one
    });
}

#[test]
fn a_caller_does_not_load_again_while_the_value_gathers_its_room() {
    Model::new(2, &[(B1, "a"), (B2, "b")]).check(&["cc", "dd"], |run| {
        let (one, other) = run.race(|run| load_blocking(run, "cc"), |run| load_blocking(run, "dd"));
        assert_eq!((other, run.contents(), run.stats().loads), (one, one, 1));
        one
    });
}

#[test]
fn a_waiter_gets_a_value_that_cannot_stay() {
    let too_heavy = Model::new(0, &[]);
    let expired = Model::new(1, &[]).settings(|it| it.expire_after(|_, _| Some(Duration::ZERO)));
    for model in [too_heavy, expired] {
        model.check(&[(("a", "a"), 1), (("b", "b"), 1), (("a", "b"), 2)], |run| {
            let values = run.race(|run| load_blocking(run, "a"), |run| load_blocking(run, "b"));
            assert_eq!(run.len(), 0);
            (values, run.stats().loads)
        });
    }
}

#[test]
fn an_error_reaches_the_waiter_and_is_not_stored() {
    let outcomes = [((Err(7), Err(7)), ""), ((Err(7), Ok("b")), "b"), ((Ok("b"), Ok("b")), "b")];
    Model::new(1, &[]).check(&outcomes, |run| {
        let load = |run: &Run, result: Result<Value, u8>| {
            run.try_get_or_insert_with(&A1, || result).map_err(|error| *error)
        };
        (run.race(move |run| load(run, Err(7)), move |run| load(run, Ok("b"))), run.contents())
    });
}

#[test]
fn a_waiter_that_cannot_fail_takes_over_from_an_error() {
    Model::new(1, &[]).check(&[true, false], |run| {
        let fail = |run: &Run| run.try_get_or_insert_with(&A1, || Err(())).is_err();
        let (has_failed, value) = run.race(fail, |run| load_blocking(run, "b"));
        assert_eq!((value, run.contents()), ("b", "b"));
        has_failed
    });
}

#[test]
fn a_cancelled_caller_hands_over_or_just_leaves() {
    for load in [load_blocking as Load, load_async] {
        Model::new(1, &[]).check(&[1, 2], move |run| {
            let ((), value) = run.race(load_and_cancel, move |run| load(run, "b"));
            assert_eq!((value, run.contents()), ("b", "b"));
            run.stats().loads
        });
    }
}

#[test]
fn one_of_two_waiters_takes_over_from_a_cancelled_leader() {
    Model::new(1, &[]).preemptions(2).check(&["a", "b"], |run| {
        let mut leader = Box::pin(run.get_or_insert_async(&A1, pending()));
        assert!(leader.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        let waiters = ["a", "b"].map(|value| run.spawn(move |run| load_blocking(run, value)));
        drop(leader);
        let [one, other] = waiters.map(|waiter| waiter.join().unwrap());
        assert_eq!((other, run.contents(), run.stats().loads), (one, one, 2));
        one
    });
}

#[test]
fn a_loader_may_load_another_key_of_its_shard() {
    Model::new(2, &[]).check(&["a b", "a c"], |run| {
        let outer = |run: &Run| {
            run.get_or_insert_with(&A1, || {
                run.get_or_insert_with(&A2, || "b");
                "a"
            })
        };
        run.race(outer, |run| run.get_or_insert_with(&A2, || "c"));
        run.contents()
    });
}

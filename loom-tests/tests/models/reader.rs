//! Once a write has returned, no reader gives the value from before it.

use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::{Acquire, Release};

use crate::keys::Key::*;
use crate::model::Model;
use crate::run::{Run, Value};

/// A reader makes its copy of a hot key within this many calls.
const WARM_UP: usize = 3;

/// Races a reader that is making a copy of "a", and then using it, with a write.
fn check(new: Option<Value>, write: fn(&Run)) {
    Model::new(1, &[(A1, "a")]).hot(A1).preemptions(2).check(&[Some("a"), new], move |run| {
        (0..8).for_each(|_| _ = run.get(&A1));
        // The cache's table of versions is made here, where loom can see who made it.
        drop(run.reader());
        let has_returned = Arc::new(AtomicBool::new(false));
        let sees_return = Arc::clone(&has_returned);
        let read = move |run: &Run| {
            let mut reader = run.reader();
            (0..WARM_UP).for_each(|_| _ = reader.get(&A1));
            let is_after_write = sees_return.load(Acquire);
            let value = reader.get(&A1);
            assert!(!is_after_write || value == new, "{value:?} came after the write");
            value
        };
        let write_and_tell = move |run: &Run| {
            write(run);
            has_returned.store(true, Release);
        };
        run.race(read, write_and_tell).0
    });
}

#[test]
fn an_insert_ends_a_copy() {
    check(Some("b"), |run| _ = run.insert(A1, "b"));
}

#[test]
fn a_removal_ends_a_copy() {
    check(None, |run| _ = run.remove(&A1));
}

#[test]
fn an_eviction_by_another_shard_ends_a_copy() {
    check(None, |run| _ = run.insert(B1, "b"));
}

#[test]
fn an_eviction_by_its_own_shard_ends_a_copy() {
    check(None, |run| _ = run.insert(A2, "b"));
}

#[test]
fn sweeps_end_a_copy() {
    check(None, |run| run.clear());
    check(None, |run| run.retain(|_, _| false));
}

/// Without a copy, the other models here would pass whatever a write did.
#[test]
fn the_warm_up_makes_a_copy() {
    Model::new(1, &[(A1, "a")]).hot(A1).check(&[true], |run| {
        (0..8).for_each(|_| _ = run.get(&A1));
        let mut reader = run.reader();
        (0..WARM_UP).for_each(|_| _ = reader.get(&A1));
        // Hits on a copy are reported later.
        let hits = run.stats().hits;
        reader.get(&A1).is_some() && run.stats().hits == hits
    });
}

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

/// Every thread of a model shares one reader, so the threads also race for its lock.
fn with_thread_local_reads() -> Model {
    Model::new(1, &[(A1, "a")]).settings(|it| it.thread_local_reads()).hot(A1).preemptions(2)
}

/// Like [`check`], through `get`, and with a copy that is made before the race or during it.
fn check_get(new: Option<Value>, write: fn(&Run)) {
    for warm_up in [7, 12] {
        with_thread_local_reads().check(&[Some("a"), new], move |run| {
            (0..warm_up).for_each(|_| _ = run.get(&A1));
            let has_returned = Arc::new(AtomicBool::new(false));
            let sees_return = Arc::clone(&has_returned);
            let read = move |run: &Run| {
                (0..WARM_UP).for_each(|_| _ = run.get(&A1));
                let is_after_write = sees_return.load(Acquire);
                let value = run.get(&A1);
                assert!(!is_after_write || value == new, "{value:?} came after the write");
                value
            };
            let write_and_tell = move |run: &Run| {
                write(run);
                has_returned.store(true, Release);
            };
            let value = run.race(read, write_and_tell).0;
            let stats = run.stats();
            assert_eq!(stats.hits + stats.misses, 8 + warm_up + WARM_UP as u64 + 1);
            value
        });
    }
}

#[test]
fn writes_end_a_threads_own_copy() {
    check_get(Some("b"), |run| _ = run.insert(A1, "b"));
    check_get(None, |run| _ = run.remove(&A1));
    check_get(None, |run| _ = run.insert(A2, "b"));
    check_get(None, |run| run.clear());
}

#[test]
fn the_stats_have_each_hit_of_a_thread_once() {
    with_thread_local_reads().check(&[20, 21, 22], |run| {
        (0..12).for_each(|_| _ = run.get(&A1));
        let (_, hits) = run.race(|run| [(); 2].map(|()| run.get(&A1)), |run| run.stats().hits);
        assert_eq!(run.stats().hits, 22);
        hits
    });
}

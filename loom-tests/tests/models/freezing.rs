//! A write that must unlock its shard to gather capacity still looks like one step.
//!
//! In `FULL`, growing `A1` to three units takes all of the other shard. The write freezes its own
//! when it finds that one busy.

use modelled_lfu::Compute;

use crate::keys::Key::{self, *};
use crate::model::Model;
use crate::run::{Run, Value};

pub const FULL: &[(Key, Value)] = &[(A1, "a"), (B1, "bb")];

/// Runs `work` after holding the second shard for a while, so that a write finds it busy.
pub fn after_blocking<T>(run: &Run, work: impl FnOnce(&Run) -> T) -> T {
    run.read(&B1, |_| loom::thread::yield_now());
    work(run)
}

#[test]
fn a_growing_value_is_never_missing() {
    Model::new(3, FULL).check(&[Some("a"), Some("ccc")], |run| {
        let (replaced, read) =
            run.race(|run| run.insert(A1, "ccc"), |run| after_blocking(run, |run| run.get(&A1)));
        assert_eq!((replaced, run.contents()), (Some("a"), "ccc"));
        read
    });
}

#[test]
fn a_growing_overwrite_races_with_a_remove() {
    let outcomes = [((Some("a"), Some("ccc")), ""), ((None, Some("a")), "ccc")];
    Model::new(3, FULL).check(&outcomes, |run| {
        let remove = |run: &Run| after_blocking(run, |run| run.remove(&A1));
        (run.race(|run| run.insert(A1, "ccc"), remove), run.contents())
    });
}

#[test]
fn a_growing_compute_is_atomic() {
    fn extend(run: &Run) {
        run.compute(A1, |old| Compute::Put(&"aaa"[..=old.unwrap().len()]));
    }
    Model::new(3, FULL).check(&["aaa"], |run| {
        run.race(extend, |run| after_blocking(run, extend));
        run.contents()
    });
}

#[test]
fn one_of_two_try_inserts_wins_while_gathering() {
    Model::new(2, &[(B1, "bb")]).check(&[((true, false), "c"), ((false, true), "d")], |run| {
        let second = |run: &Run| after_blocking(run, |run| run.try_insert(A1, "d").is_ok());
        (run.race(|run| run.try_insert(A1, "c").is_ok(), second), run.contents())
    });
}

#[test]
fn a_growing_overwrite_races_with_an_insert_into_its_shard() {
    Model::new(3, FULL).check(&["ccc", "d"], |run| {
        run.race(|run| run.insert(A1, "ccc"), |run| after_blocking(run, |run| run.insert(A2, "d")));
        run.contents()
    });
}

#[test]
fn another_shard_does_not_evict_the_value_that_is_growing() {
    // The last is a write that passes through while the first shard is frozen.
    let outcomes = [(Some("a"), "ddd"), (None, "ccc"), (Some("a"), "ccc")];
    Model::new(3, FULL).preemptions(3).check(&outcomes, |run| {
        let (replaced, _) = run.race(|run| run.insert(A1, "ccc"), |run| run.insert(B2, "ddd"));
        (replaced, run.contents())
    });
}

#[test]
fn eviction_from_a_frozen_shard_moves_the_growing_entry() {
    // `A2` is hot, so the writer looks elsewhere first. Its eviction moves `A1` to another slot.
    let model = Model::new(4, &[(A2, "e"), (A1, "a"), (B1, "bb")]).hot(A2).preemptions(2);
    model.check(&["cccc", "dddd"], |run| {
        run.race(|run| run.insert(A1, "cccc"), |run| run.insert(B2, "dddd"));
        run.contents()
    });
}

#[test]
fn two_values_grow_at_each_others_cost() {
    Model::new(3, FULL).check(&["ccc", "ddd"], |run| {
        run.race(|run| run.insert(A1, "ccc"), |run| run.insert(B1, "ddd"));
        run.contents()
    });
}

#[test]
fn a_thaw_wakes_every_waiter() {
    Model::new(3, FULL).preemptions(2).check(&[(true, true)], |run| {
        let reader = run.spawn(|run| run.contains_key(&A1));
        let second = |run: &Run| after_blocking(run, |run| run.contains_key(&A1));
        let (_, found) = run.race(|run| run.insert(A1, "ccc"), second);
        (reader.join().unwrap(), found)
    });
}

#[test]
fn two_gathering_writes_do_not_each_keep_a_part() {
    Model::new(2, &[(C1, "a"), (C2, "b")]).preemptions(1).check(&["cc", "dd"], |run| {
        // Both find the third shard busy, and then each could gather one of its entries.
        let start_both = |_: &Value| {
            let writers = [(A1, "cc"), (B1, "dd")]
                .map(|(key, value)| run.spawn(move |run| run.insert(key, value)));
            loom::thread::yield_now();
            writers
        };
        for writer in run.read(&C1, start_both).unwrap() {
            writer.join().unwrap();
        }
        run.contents()
    });
}

#[test]
fn a_shrink_rejects_or_evicts_a_write_that_is_gathering() {
    Model::new(3, FULL).check(&[0, 1], |run| {
        run.race(|run| run.insert(A1, "ccc"), |run| after_blocking(run, |run| run.set_capacity(2)));
        assert_eq!(run.peek(&A1), None);
        run.stats().rejections
    });
}

#[test]
fn clear_waits_for_a_write_that_is_gathering() {
    Model::new(3, FULL).check(&[(Some("a"), ""), (None, "ccc")], |run| {
        let clear = |run: &Run| after_blocking(run, |run| run.clear());
        (run.race(|run| run.insert(A1, "ccc"), clear).0, run.contents())
    });
}

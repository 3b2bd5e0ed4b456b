//! Operations on the whole cache, against writes.

use crate::keys::Key::*;
use crate::model::Model;

#[test]
fn an_insert_cannot_use_the_old_capacity_after_a_shrink() {
    Model::new(2, &[(A1, "a")]).check(&[1], |run| {
        let (_, weight) = run.race(
            |run| run.insert(B1, "b"),
            |run| {
                run.set_capacity(1);
                run.weight()
            },
        );
        assert!(weight <= 1, "the weight was {weight} when `set_capacity` returned");
        run.len()
    });
}

#[test]
fn a_shrink_rejects_or_evicts_a_growing_value() {
    Model::new(3, &[(A1, "a"), (B1, "bb")]).check(&[0, 1], |run| {
        run.race(|run| run.insert(A1, "ccc"), |run| run.set_capacity(2));
        assert_eq!(run.peek(&A1), None);
        run.stats().rejections
    });
}

#[test]
fn an_insert_races_with_a_higher_capacity() {
    Model::new(1, &[(A1, "a")]).check(&["a b", "b"], |run| {
        run.race(|run| run.insert(B1, "b"), |run| run.set_capacity(2));
        run.contents()
    });
}

#[test]
fn weight_is_never_seen_above_a_rising_capacity() {
    Model::new(1, &[(A1, "a")]).preemptions(2).check(&[true], |run| {
        let observer = run.spawn(|run| run.weight() <= run.capacity());
        run.race(|run| run.insert(B1, "b"), |run| run.set_capacity(2));
        observer.join().unwrap()
    });
}

#[test]
fn the_last_of_two_resizes_holds() {
    Model::new(3, &[(A1, "a"), (A2, "b"), (B1, "c")]).preemptions(2).check(&[1, 2], |run| {
        run.race(|run| run.set_capacity(1), |run| run.set_capacity(2));
        run.capacity()
    });
}

#[test]
fn clear_races_with_an_insert() {
    for newcomer in [A2, B1] {
        Model::new(1, &[(A1, "a")]).check(&["", "b"], move |run| {
            run.race(move |run| run.insert(newcomer, "b"), |run| run.clear());
            run.contents()
        });
    }
}

#[test]
fn clear_races_with_a_growing_overwrite() {
    Model::new(3, &[(A1, "a"), (B1, "bb")]).check(&[(Some("a"), ""), (None, "ccc")], |run| {
        (run.race(|run| run.insert(A1, "ccc"), |run| run.clear()).0, run.contents())
    });
}

#[test]
fn retain_removes_only_the_value_that_it_saw() {
    Model::new(2, &[(A1, "a"), (B1, "b")]).check(&[Some("a"), None], |run| {
        let (replaced, ()) =
            run.race(|run| run.insert(A1, "c"), |run| run.retain(|_, &value| value != "a"));
        assert_eq!(run.contents(), "c b");
        replaced
    });
}

#[test]
fn two_pops_take_different_entries() {
    let outcomes = [(Some((A1, "a")), Some((B1, "b"))), (Some((B1, "b")), Some((A1, "a")))];
    Model::new(2, &[(A1, "a"), (B1, "b")])
        .check(&outcomes, |run| run.race(|run| run.pop_lfu(), |run| run.pop_lfu()));
}

//! Operations on one key are linearizable, against each other and against its eviction.

use modelled_lfu::Compute;

use crate::keys::Key::*;
use crate::model::Model;
use crate::run::Run;

#[test]
fn get_sees_an_overwrite_whole_or_not_at_all() {
    Model::new(1, &[(A1, "a")]).check(&[Some("a"), Some("b")], |run| {
        let (replaced, read) = run.race(|run| run.insert(A1, "b"), |run| run.get(&A1));
        assert_eq!((replaced, run.contents()), (Some("a"), "b"));
        read
    });
}

#[test]
fn one_of_two_inserts_replaces_the_other() {
    Model::new(2, &[]).check(&[((None, Some("a")), "b"), ((Some("b"), None), "a")], |run| {
        (run.race(|run| run.insert(A1, "a"), |run| run.insert(A1, "b")), run.contents())
    });
}

#[test]
fn remove_takes_the_old_value_or_the_new() {
    let outcomes = [((Some("a"), Some("b")), ""), ((None, Some("a")), "b")];
    Model::new(1, &[(A1, "a")]).check(&outcomes, |run| {
        (run.race(|run| run.insert(A1, "b"), |run| run.remove(&A1)), run.contents())
    });
}

#[test]
fn one_of_two_removes_gets_the_value() {
    Model::new(1, &[(A1, "a")]).check(&[(Some("a"), None), (None, Some("a"))], |run| {
        run.race(|run| run.remove(&A1), |run| run.remove(&A1))
    });
}

#[test]
fn no_compute_is_lost() {
    fn extend(run: &Run) {
        run.compute(A1, |old| Compute::Put(&"aaa"[..=old.unwrap().len()]));
    }
    Model::new(3, &[(A1, "a")]).check(&["aaa"], |run| {
        run.race(extend, extend);
        run.contents()
    });
}

#[test]
fn get_races_with_eviction_from_either_shard() {
    for newcomer in [A2, B1] {
        Model::new(1, &[(A1, "a")]).check(&[Some("a"), None], move |run| {
            let (_, read) = run.race(move |run| run.insert(newcomer, "b"), |run| run.get(&A1));
            assert_eq!(run.contents(), "b");
            read
        });
    }
}

#[test]
fn a_value_is_removed_or_evicted_but_not_both() {
    for newcomer in [A2, B1] {
        Model::new(1, &[(A1, "a")]).check(&[(Some("a"), 0), (None, 1)], move |run| {
            let (_, removed) =
                run.race(move |run| run.insert(newcomer, "b"), |run| run.remove(&A1));
            assert_eq!(run.contents(), "b");
            (removed, run.stats().evictions)
        });
    }
}

#[test]
fn an_overwrite_races_with_its_eviction() {
    Model::new(1, &[(A1, "a")]).check(&[(Some("a"), "b"), (None, "c")], |run| {
        let (_, replaced) = run.race(|run| run.insert(B1, "b"), |run| run.insert(A1, "c"));
        (replaced, run.contents())
    });
}

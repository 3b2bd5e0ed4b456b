//! A write beats a load: once the source has changed and the cache was told, the old value is gone.

use std::sync::Arc;

use loom::sync::Mutex;
use modelled_lfu::Compute;

use crate::keys::Key::*;
use crate::model::Model;
use crate::run::{Run, Value};

/// What the cache stands in front of.
#[derive(Clone)]
struct Source(Arc<Mutex<Value>>);

impl Source {
    fn new() -> Self {
        Self(Arc::new(Mutex::new("old")))
    }

    fn change(&self) {
        *self.0.lock().unwrap() = "new";
    }

    fn read_through(&self, run: &Run) -> Value {
        run.get_or_insert_with(&A1, || *self.0.lock().unwrap())
    }
}

/// Races a load with a change that `tell` reports. An outcome is what was loaded and what stays.
fn check(model: Model, outcomes: &[(Value, &'static str)], tell: fn(&Run)) {
    model.check(outcomes, move |run| {
        let source = Source::new();
        let reader = source.clone();
        let write = move |run: &Run| {
            source.change();
            tell(run);
        };
        (run.race(move |run| reader.read_through(run), write).0, run.contents())
    });
}

const AFTER_A_REMOVAL: &[(Value, &str)] = &[("old", ""), ("new", ""), ("new", "new")];
const AFTER_A_PUT: &[(Value, &str)] = &[("old", "put"), ("new", "put"), ("put", "put")];

#[test]
fn remove_beats_a_load() {
    check(Model::new(3, &[]), AFTER_A_REMOVAL, |run| _ = run.remove(&A1));
}

#[test]
fn clear_beats_a_load() {
    check(Model::new(3, &[]), AFTER_A_REMOVAL, |run| run.clear());
}

#[test]
fn retain_beats_a_load() {
    check(Model::new(3, &[]), AFTER_A_REMOVAL, |run| run.retain(|_, &value| value != "old"));
}

#[test]
fn retain_keys_beats_the_loads_of_its_keys_only() {
    check(Model::new(3, &[]), AFTER_A_REMOVAL, |run| run.retain_keys(|&key| key != A1));
    let untouched = [("old", "old"), ("new", "new")];
    check(Model::new(3, &[]), &untouched, |run| run.retain_keys(|&key| key == A1));
}

#[test]
fn insert_beats_a_load() {
    check(Model::new(3, &[]), AFTER_A_PUT, |run| _ = run.insert(A1, "put"));
}

#[test]
fn compute_beats_a_load() {
    check(Model::new(3, &[]), AFTER_A_PUT, |run| _ = run.compute(A1, |_| Compute::Put("put")));
    check(Model::new(3, &[]), AFTER_A_REMOVAL, |run| _ = run.compute(A1, |_| Compute::Remove));
}

#[test]
fn try_insert_beats_a_load_that_has_not_landed() {
    Model::new(1, &[]).check(&[(true, "b"), (false, "a")], |run| {
        let load = |run: &Run| run.get_or_insert_with(&A1, || "a");
        (run.race(load, |run| run.try_insert(A1, "b").is_ok()).1, run.contents())
    });
}

#[test]
fn remove_beats_a_load_that_is_gathering_its_room() {
    let model = Model::new(3, &[(B1, "a"), (B2, "bb")]);
    let outcomes = [("old", ""), ("old", "a bb"), ("new", ""), ("new", "a bb"), ("new", "new")];
    check(model, &outcomes, |run| _ = run.remove(&A1));
}

#[test]
fn a_caller_after_the_write_does_not_join_the_earlier_load() {
    Model::new(3, &[]).check(&["old", "new"], |run| {
        let source = Source::new();
        let reader = source.clone();
        let write_and_read = move |run: &Run| {
            source.change();
            run.remove(&A1);
            source.read_through(run)
        };
        let (early, late) = run.race(move |run| reader.read_through(run), write_and_read);
        assert_eq!((late, run.contents()), ("new", "new"));
        early
    });
}

//! The listener runs with no lock held and no shard frozen. If it did not, these would deadlock.
//!
//! Every model checks that it is told once of each value.

use modelled_lfu::RemovalCause::{Evicted, Removed, Replaced};

use crate::keys::Key::*;
use crate::loading::load_blocking;
use crate::model::Model;
use crate::run::Cache;

fn lock_every_shard(cache: &Cache) {
    assert!(cache.len() <= 2);
}

#[test]
fn the_listener_of_a_gathering_write_may_call_the_cache() {
    let model = Model::new(2, &[(A1, "a"), (B1, "b")]).on_removal(lock_every_shard).preemptions(2);
    model.check(&[true, false], |run| {
        run.race(|run| run.insert(A1, "cc"), |run| run.remove(&B1));
        assert!(run.was_told("a", Replaced));
        assert_ne!(run.was_told("b", Evicted), run.was_told("b", Removed));
        run.was_told("b", Evicted)
    });
}

#[test]
fn the_listener_of_a_sweep_may_call_the_cache() {
    let model = Model::new(2, &[(A1, "a"), (B1, "b")]).on_removal(lock_every_shard).preemptions(2);
    let sweeps: [fn(&Cache); 2] = [Cache::clear, |cache| cache.retain(|_, _| false)];
    for sweep in sweeps {
        model.check(&[""], move |run| {
            run.race(move |run| sweep(run), |run| run.set_capacity(0));
            run.contents()
        });
    }
}

#[test]
fn the_listener_of_a_load_may_ask_for_the_loaded_key() {
    let ask = |cache: &Cache| assert_ne!(cache.get_or_insert_with(&A1, || "again"), "again");
    Model::new(1, &[(B1, "a")]).on_removal(ask).check(&["b", "c"], |run| {
        run.race(|run| load_blocking(run, "b"), |run| load_blocking(run, "c"));
        assert!(run.was_told("a", Evicted));
        run.contents()
    });
}

//! The shards share one capacity: none of it is lost, taken twice or waited for in a cycle.

use modelled_lfu::Admission;

use crate::keys::Key::{self, *};
use crate::model::Model;
use crate::run::Value;

#[test]
fn keys_that_fit_evict_nothing() {
    Model::new(3, &[(A1, "a")]).check(&["a b c"], |run| {
        run.race(|run| run.insert(A2, "b"), |run| run.insert(B1, "c"));
        run.contents()
    });
}

#[test]
fn two_shards_go_for_the_last_unit() {
    Model::new(1, &[]).preemptions(3).check(&["a", "b"], |run| {
        run.race(|run| run.insert(A1, "a"), |run| run.insert(B1, "b"));
        run.contents()
    });
}

#[test]
fn freed_capacity_serves_another_shard() {
    Model::new(2, &[(A1, "a"), (B1, "b")]).hot(B1).check(&[2, 1], |run| {
        run.race(|run| run.remove(&A1), |run| run.insert(B2, "c"));
        assert_eq!(run.peek(&B2), Some("c"));
        run.len()
    });
}

#[test]
fn two_shards_evict_from_each_other() {
    // Each writer needs two units, and finds only one at home.
    Model::new(2, &[(A1, "a"), (B1, "b")]).preemptions(3).check(&["cc", "dd"], |run| {
        run.race(|run| run.insert(A2, "cc"), |run| run.insert(B2, "dd"));
        run.contents()
    });
}

#[test]
fn a_hot_shard_evicts_from_a_cold_one_that_is_being_written() {
    Model::new(2, &[(A1, "a"), (B1, "b")]).hot(A1).also_under_lru().check(&[(2, 2)], |run| {
        run.race(|run| run.insert(A2, "c"), |run| run.insert(B2, "d"));
        (run.len(), run.stats().evictions)
    });
}

#[test]
fn two_shards_that_trade_heavy_entries_lose_no_room() {
    const ENTRIES: &[(Key, Value)] = &[(A1, "sixteen units: a"), (B1, "sixteen units: b")];
    Model::new(32, ENTRIES).hot(A1).preemptions(3).check(&[32], |run| {
        run.race(
            |run| run.insert(A2, "sixteen units: c"),
            |run| run.insert(C1, "sixteen units: d"),
        );
        run.weight()
    });
}

#[test]
fn an_insert_gets_its_room_from_a_shard_that_is_busy() {
    Model::new(1, &[(A1, "a")]).check(&[Some(()), None], |run| {
        // loom does not switch threads at an unlock, so the reader offers to while it has the lock.
        let hold = |_: &_| loom::thread::yield_now();
        let (_, read) = run.race(|run| run.insert(B1, "b"), move |run| run.read(&A1, hold));
        assert_eq!(run.contents(), "b");
        read
    });
}

#[test]
fn two_heavy_inserts_evict_from_one_shard() {
    Model::new(2, &[(C1, "a"), (C2, "b")]).preemptions(2).preemptions(3).check(
        &["cc", "dd"],
        |run| {
            run.race(|run| run.insert(A1, "cc"), |run| run.insert(B1, "dd"));
            run.contents()
        },
    );
}

#[test]
fn a_heavy_insert_races_with_a_light_one() {
    Model::new(2, &[(B1, "a"), (B2, "b")]).check(&["cc", "d"], |run| {
        run.race(|run| run.insert(A1, "cc"), |run| run.insert(C1, "d"));
        run.contents()
    });
}

#[test]
fn an_entry_heavier_than_the_cache_evicts_no_other_key() {
    Model::new(3, &[(A1, "a"), (B1, "b")]).check(&["b c"], |run| {
        let (stale, _) = run.race(|run| run.insert(A1, "xxxx"), |run| run.insert(B2, "c"));
        assert_eq!(stale, Some("a"));
        run.contents()
    });
}

#[test]
fn weight_is_never_seen_above_the_capacity() {
    Model::new(2, &[(A1, "a")]).preemptions(2).check(&[true], |run| {
        let observer = run.spawn(|run| run.weight() <= 2);
        run.race(|run| run.insert(A2, "b"), |run| run.insert(B1, "cc"));
        observer.join().unwrap()
    });
}

#[test]
fn len_does_not_count_a_moving_unit_twice() {
    Model::new(1, &[(A1, "a")])
        .check(&[true], |run| run.race(|run| run.insert(B1, "b"), |run| run.len()).1 <= 1);
}

#[test]
fn two_shards_advance_one_shared_window() {
    // The growing value is spared, and may be the window's oldest when the other write looks.
    Model::new(3, &[(C1, "a"), (B1, "b"), (A1, "c")]).preemptions(2).check(&[true], |run| {
        let (replaced, _) = run.race(|run| run.insert(A1, "dd"), |run| run.insert(B2, "e"));
        assert!(matches!(replaced, None | Some("c")));
        run.peek(&A1) != Some("c")
    });
}

#[test]
fn a_declined_value_takes_the_stale_one_and_no_other() {
    const HEAVY: Value = "this value weighs thirty-five units";
    let model =
        Model::new(HEAVY.len(), &[(A1, "a")]).settings(|it| it.admission(Admission::Earned));
    model.preemptions(2).check(&[(None, HEAVY.len() - 1, 0)], |run| {
        (1..HEAVY.len() as u8).for_each(|number| _ = run.insert(Filler(number), "b"));
        run.race(|run| run.insert(A1, HEAVY), |run| run.insert(Filler(1), "c"));
        (run.peek(&A1), run.len(), run.stats().evictions)
    });
}

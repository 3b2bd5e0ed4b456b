//! An expired value is never returned, and is reclaimed once.

use std::time::Duration;

use modelled_lfu::RemovalCause::Expired;

use crate::keys::Key::*;
use crate::model::Model;
use crate::run::Run;

const TTL: Duration = Duration::from_secs(1);

#[test]
fn the_first_ttl_of_a_cache_holds_for_every_thread() {
    // Until this insert, readers skip the clock.
    Model::new(1, &[]).check(&[Some("a"), None], |run| {
        let read_twice = |run: &Run| {
            let fresh = run.get(&A1);
            run.clock.advance(TTL);
            assert_eq!(fresh.and(run.get(&A1)), None);
            fresh
        };
        run.race(|run| run.insert_with_ttl(A1, "a", TTL), read_twice).1
    });
}

#[test]
fn an_expired_entry_is_reclaimed_once() {
    let reclaimers: [fn(&Run); 3] = [
        |run| assert_eq!(run.get(&A1), None),
        |run| assert_eq!(run.remove(&A1), None),
        |run| _ = run.purge_expired(),
    ];
    let model = Model::new(1, &[(A1, "a")]).settings(|it| it.time_to_live(TTL)).preemptions(2);
    for reclaim in reclaimers {
        model.check(&["b"], move |run| {
            run.clock.advance(TTL);
            run.race(|run| run.insert(B1, "b"), reclaim);
            run.contents()
        });
    }
}

#[test]
fn a_read_keeps_an_idle_entry_or_finds_it_gone() {
    let model = Model::new(1, &[(A1, "a")]).settings(|it| it.time_to_idle(2 * TTL));
    model.check(&[(Some("a"), 0), (None, 1), (None, 0)], |run| {
        run.clock.advance(TTL);
        let purge = |run: &Run| {
            run.clock.advance(TTL);
            run.purge_expired()
        };
        let (read, purged) = run.race(|run| run.get(&A1), purge);
        assert_eq!(run.was_told("a", Expired), read.is_none());
        (read, purged)
    });
}

#[test]
fn a_value_that_is_growing_is_not_reclaimed() {
    Model::new(3, &[(B1, "bb")]).preemptions(2).check(&[Some("a"), None], |run| {
        run.insert_with_ttl(A1, "a", TTL);
        let late = |run: &Run| {
            run.clock.advance(TTL);
            run.insert(B2, "ddd")
        };
        run.race(|run| run.insert(A1, "ccc"), late).0
    });
}

#[test]
fn the_earlier_of_two_racing_deadlines_is_not_forgotten() {
    Model::new(2, &[]).preemptions(1).check(&["b c"], |run| {
        run.race(
            |run| run.insert_with_ttl(A1, "a", TTL),
            |run| run.insert_with_ttl(B1, "b", 1000 * TTL),
        );
        run.clock.advance(TTL);
        run.insert(B2, "c");
        run.contents()
    });
}

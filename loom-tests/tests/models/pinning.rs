//! A pinned entry is never evicted, and no write waits for the room that it holds.

use crate::freezing::after_blocking;
use crate::keys::Key::*;
use crate::model::Model;
use crate::run::Run;

#[test]
fn a_pin_either_saves_a_victim_or_finds_it_gone() {
    // The writer is in the victim's shard, and then in another.
    for key in [A2, B1] {
        Model::new(1, &[(A1, "a")]).also_under_lru().check(
            &[(true, "a"), (false, "b")],
            move |run| {
                let (was_pinned, _) = run.race(|run| run.pin(&A1), move |run| run.insert(key, "b"));
                (was_pinned, run.contents())
            },
        );
    }
}

#[test]
fn a_gathering_write_gives_up_when_the_room_that_it_needs_is_pinned() {
    // If the write has evicted the other entry by then, that one stays evicted.
    let outcomes = [(false, "cc"), (true, "a b"), (true, "b")];
    Model::new(2, &[(B1, "a"), (B2, "b")]).hot(B2).preemptions(3).check(&outcomes, |run| {
        let pin = |run: &Run| after_blocking(run, |run| run.pin(&B2));
        (run.race(|run| run.insert(A1, "cc"), pin).1, run.contents())
    });
}

#[test]
fn one_of_two_pinned_inserts_gets_the_last_room() {
    let outcomes = [((true, false), "a"), ((false, true), "b")];
    for entries in [&[][..], &[(C1, "c")]] {
        Model::new(1, entries).preemptions(3).check(&outcomes, |run| {
            let stored = run.race(
                |run| run.insert_pinned(A1, "a").is_ok(),
                |run| run.insert_pinned(B1, "b").is_ok(),
            );
            run.note_unreported_rejection();
            (stored, run.contents())
        });
    }
}

#[test]
fn a_write_is_stored_or_rejected_as_the_only_entry_is_unpinned() {
    Model::new(1, &[(A1, "a")]).pinned(&[A1]).also_under_lru().check(&["a", "b"], |run| {
        run.race(|run| run.unpin(&A1), |run| run.insert(B1, "b"));
        run.contents()
    });
}

#[test]
fn a_pin_either_holds_up_a_falling_capacity_or_finds_its_entry_gone() {
    Model::new(2, &[(A1, "a"), (B1, "b")]).check(&[(true, 1, "a"), (false, 0, "")], |run| {
        let (was_pinned, ()) = run.race(|run| run.pin(&A1), |run| run.set_capacity(0));
        (was_pinned, run.capacity(), run.contents())
    });
}

#[test]
fn a_capacity_falls_all_the_way_if_the_pin_is_undone_meanwhile() {
    Model::new(1, &[(A1, "a")]).pinned(&[A1]).preemptions(3).check(&[(0, "")], |run| {
        run.race(|run| run.unpin(&A1), |run| run.set_capacity(0));
        (run.capacity(), run.contents())
    });
}

#[test]
fn a_pinned_value_that_shrinks_is_not_lost_to_a_falling_capacity() {
    Model::new(2, &[(A1, "aa")]).pinned(&[A1]).check(&["b"], |run| {
        run.race(|run| run.insert(A1, "b"), |run| run.set_capacity(0));
        run.contents()
    });
}

#[test]
fn a_pinned_value_that_grows_keeps_its_old_room_from_other_pins() {
    // The other entry fits only if the first is gone, so it is rejected whichever comes first.
    Model::new(3, &[(A1, "aa"), (B1, "b")]).pinned(&[A1]).preemptions(3).check(&["ccc"], |run| {
        let pin = |run: &Run| after_blocking(run, |run| run.insert_pinned(C1, "dd").is_ok());
        if !run.race(|run| run.insert(A1, "ccc"), pin).1 {
            run.note_unreported_rejection();
        }
        run.contents()
    });
}

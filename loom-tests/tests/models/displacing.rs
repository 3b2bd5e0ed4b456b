//! In an ordinary shard a new key usually takes the place of the shard's own victim, and only the
//! difference in their weights goes through the shared pool.

use crate::keys::Key::*;
use crate::model::{Mode, Model};
use crate::run::Run;

/// If the modes stopped differing, every other model would check one path twice.
#[test]
fn only_small_shards_prefer_a_slightly_colder_victim_elsewhere() {
    for (mode, contents) in [(Mode::Small, "a c"), (Mode::Ordinary, "c b")] {
        Model::new(2, &[(A1, "a"), (B1, "b")]).only(mode).check(&[contents], |run| {
            for key in [A1, A1, B1] {
                run.get(&key);
            }
            run.insert(A2, "c");
            run.contents()
        });
    }
}

#[test]
fn two_keys_that_outweigh_their_victims_go_for_the_last_unit() {
    Model::new(3, &[(A1, "a"), (B1, "b")]).preemptions(2).check(
        &[(true, false), (false, true)],
        |run| {
            run.race(|run| run.insert(A2, "cc"), |run| run.insert(B2, "dd"));
            (run.contains_key(&A2), run.contains_key(&B2))
        },
    );
}

#[test]
fn what_a_lighter_key_leaves_over_serves_another_shard() {
    let model = Model::new(3, &[(A1, "aa"), (B1, "b")]).only(Mode::Ordinary).preemptions(3);
    model.check(&["c b d", "c d"], |run| {
        run.race(|run| run.insert(A2, "c"), |run| run.insert(B2, "d"));
        run.contents()
    });
}

#[test]
fn a_key_that_outweighs_its_victim_cannot_undo_a_shrink() {
    Model::new(3, &[(A1, "a"), (B1, "b")]).preemptions(3).check(&[true], |run| {
        let shrink = |run: &Run| {
            run.set_capacity(2);
            run.weight() <= 2
        };
        run.race(|run| run.insert(A2, "cc"), shrink).1
    });
}

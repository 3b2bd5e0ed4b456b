//! A seeded simulation of loading, in virtual time.
//!
//! It checks the five rules in the documentation of `LoadingCache`, and the crate's promises, and
//! its messages name them by number. It cannot check promise 5, because work takes no virtual time,
//! or promise 9, which is about the build. All of it runs on one thread.
//!
//! A failure prints its seed. `SIMULATION_SEEDS=17` runs that seed alone, and this runs many:
//!
//! ```text
//! SIMULATION_SEEDS=0..100000 cargo test --release --features tokio --test simulation rules -- --nocapture
//! ```

mod regressions;
mod scenarios;
#[path = "../support/simulation/mod.rs"]
mod simulation;
mod world;

use scenarios::Summary;
use simulation::{check, run_seeds};

#[test]
fn the_rules_and_promises_hold() {
    let mut lowest_share = None;
    run_seeds(0..300, |seed| {
        if let Summary::Overload { share } = scenarios::run(seed)
            && lowest_share.is_none_or(|(lowest, _)| share < lowest)
        {
            lowest_share = Some((share, seed));
        }
    });
    if let Some((share, seed)) = lowest_share {
        println!("The lowest share of capacity in overload was {share:.3}, with seed {seed}.");
    }
}

#[test]
fn a_seed_repeats_exactly() {
    run_seeds(0..30, |seed| {
        let (first, second) = (scenarios::run(seed), scenarios::run(seed));
        check!(first == second, "one run came to {first:?}, and the next to {second:?}");
    });
}

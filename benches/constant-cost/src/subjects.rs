//! The caches that are checked.

use std::time::Duration;

use sharded_lfu::{Builder, Policy, TieBreak};

/// How long an entry lasts in a timed cache.
pub const LIFETIME: Duration = Duration::from_secs(20);

/// In a weighted cache, values weigh from 1 to this.
const MAX_WEIGHT: u64 = 15;

const EXACT: Policy = Policy::Exact(TieBreak::Oldest);

type Settings = fn(Builder<u64, u64>) -> Builder<u64, u64>;

#[derive(Clone, Copy)]
pub struct Subject {
    pub name: &'static str,
    /// These are applied to a cache of one shard.
    pub settings: Settings,
}

pub const SUBJECTS: [Subject; 10] = [
    Subject { name: "adaptive", settings: |it| it },
    Subject { name: "exact", settings: |it| it.policy(EXACT) },
    Subject { name: "lru", settings: |it| it.policy(Policy::Lru) },
    Subject { name: "adaptive_weighted", settings: weighted },
    Subject { name: "exact_weighted", settings: |it| weighted(it).policy(EXACT) },
    Subject { name: "adaptive_ttl", settings: |it| it.time_to_live(LIFETIME) },
    Subject { name: "exact_tti", settings: |it| it.policy(EXACT).time_to_idle(LIFETIME) },
    Subject { name: "costs_weighted", settings: |it| weighted(it).miss_cost(cost_of) },
    // One shard never evicts in another, so it would hide a walk on that path.
    Subject { name: "two_shards", settings: |it| it.shards(2) },
    Subject {
        name: "two_weighted_timed",
        settings: |it| weighted(it).shards(2).time_to_live(LIFETIME),
    },
];

pub fn find(name: &str) -> Result<Subject, String> {
    let names = SUBJECTS.map(|subject| subject.name).join(", ");
    let found = SUBJECTS.into_iter().find(|subject| subject.name == name);
    found.ok_or_else(|| format!("there is no subject {name}; choose from {names}"))
}

fn weighted(builder: Builder<u64, u64>) -> Builder<u64, u64> {
    builder.weigher(|_, value| (1 + value % MAX_WEIGHT) as usize)
}

/// One value in eleven costs 100 times more, whatever its weight.
fn cost_of(_: &u64, value: &u64) -> u64 {
    if value.is_multiple_of(11) { 100 } else { 1 }
}

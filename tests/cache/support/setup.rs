//! The policies, shard counts and modes that every behaviour is tested under.

use sharded_lfu::{Builder, Policy, ShardedLfu, TieBreak};

pub const TIE_BREAKS: [TieBreak; 2] = [TieBreak::Oldest, TieBreak::Newest];
pub const POLICIES: [Policy; 4] = [
    Policy::Adaptive,
    Policy::Exact(TieBreak::Oldest),
    Policy::Exact(TieBreak::Newest),
    Policy::Lru,
];
pub const SHARD_COUNTS: [usize; 4] = [1, 3, 16, 64];

/// A cache in which each value is its own weight.
pub type Weighted = ShardedLfu<usize, usize>;

/// Shards with few entries are *small*: they act as one cache, and evict by another path than
/// ordinary shards do. Most tests have so few entries that they would see only that path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The cache chooses by its size, as it does for a user.
    Default,
    /// The shards are never small.
    Ordinary,
    /// The threshold is so low that a few dozen entries cross it as weights and the capacity change.
    Switching,
}

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub policy: Policy,
    pub shards: usize,
    pub mode: Mode,
}

impl Setup {
    pub fn new(policy: Policy, shards: usize) -> Self {
        Self { policy, shards, mode: Mode::Default }
    }

    /// This setup in each of `modes`. A lone shard is never small, so it needs only the first.
    pub fn in_modes(self, modes: &[Mode]) -> impl Iterator<Item = Self> {
        let modes = if self.shards == 1 { &modes[..1] } else { modes };
        modes.iter().map(move |&mode| Self { mode, ..self })
    }

    pub fn builder<K, V>(self, capacity: usize) -> Builder<K, V> {
        let builder = ShardedLfu::builder(capacity).policy(self.policy).shards(self.shards);
        match self.mode {
            Mode::Default => builder,
            Mode::Ordinary => builder.small_shards_below(0),
            Mode::Switching => builder.small_shards_below(3),
        }
    }

    pub fn cache<K, V>(self, capacity: usize) -> ShardedLfu<K, V> {
        self.builder(capacity).build()
    }

    pub fn weighted(self, capacity: usize) -> Weighted {
        self.builder(capacity).weigher(|_, weight| *weight).build()
    }

    /// The last line that a failed test printed names its setup.
    fn run(self, modes: &[Mode], test: &mut impl FnMut(Self)) {
        for setup in self.in_modes(modes) {
            println!("{setup:?}");
            test(setup);
        }
    }
}

pub fn for_each_setup(mut test: impl FnMut(Setup)) {
    for shards in SHARD_COUNTS {
        for_each_policy(shards, &mut test);
    }
}

/// For a test of an order that goes by counts, which `Lru` does not keep.
pub fn for_each_lfu_setup(mut test: impl FnMut(Setup)) {
    for shards in SHARD_COUNTS {
        for policy in lfu_policies() {
            Setup::new(policy, shards).run(&[Mode::Default, Mode::Ordinary], &mut test);
        }
    }
}

fn lfu_policies() -> impl Iterator<Item = Policy> {
    POLICIES.into_iter().filter(|&policy| policy != Policy::Lru)
}

/// For a test of how well victims are chosen by their counts. Ordinary shards of a few entries
/// choose badly, which is why no user gets them.
pub fn for_each_default_setup(mut test: impl FnMut(Setup)) {
    for policy in lfu_policies() {
        for_each_shard_count(policy, &mut test);
    }
}

pub fn for_each_policy(shards: usize, mut test: impl FnMut(Setup)) {
    for policy in POLICIES {
        Setup::new(policy, shards).run(&[Mode::Default, Mode::Ordinary], &mut test);
    }
}

/// Like [`for_each_default_setup`], under one policy.
pub fn for_each_shard_count(policy: Policy, mut test: impl FnMut(Setup)) {
    for shards in SHARD_COUNTS {
        Setup::new(policy, shards).run(&[Mode::Default], &mut test);
    }
}

//! The policies and shard counts that every behaviour is tested under.

use sharded_lfu::{Builder, Policy, ShardedLfu, TieBreak};

pub const TIE_BREAKS: [TieBreak; 2] = [TieBreak::Oldest, TieBreak::Newest];
pub const POLICIES: [Policy; 3] =
    [Policy::Adaptive, Policy::Exact(TieBreak::Oldest), Policy::Exact(TieBreak::Newest)];
pub const SHARD_COUNTS: [usize; 4] = [1, 3, 16, 64];

/// A cache in which each value is its own weight.
pub type Weighted = ShardedLfu<usize, usize>;

#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub policy: Policy,
    pub shards: usize,
}

impl Setup {
    pub fn builder<K, V>(self, capacity: usize) -> Builder<K, V> {
        ShardedLfu::builder(capacity).policy(self.policy).shards(self.shards)
    }

    pub fn cache<K, V>(self, capacity: usize) -> ShardedLfu<K, V> {
        self.builder(capacity).build()
    }

    pub fn weighted(self, capacity: usize) -> Weighted {
        self.builder(capacity).weigher(|_, weight| *weight).build()
    }

    /// The last line that a failed test printed names its setup.
    fn run(self, test: impl FnOnce(Self)) {
        println!("{self:?}");
        test(self);
    }
}

pub fn for_each_setup(mut test: impl FnMut(Setup)) {
    for shards in SHARD_COUNTS {
        for_each_policy(shards, &mut test);
    }
}

pub fn for_each_policy(shards: usize, mut test: impl FnMut(Setup)) {
    for policy in POLICIES {
        Setup { policy, shards }.run(&mut test);
    }
}

pub fn for_each_shard_count(policy: Policy, mut test: impl FnMut(Setup)) {
    for shards in SHARD_COUNTS {
        Setup { policy, shards }.run(&mut test);
    }
}

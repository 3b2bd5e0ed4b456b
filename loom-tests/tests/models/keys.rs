//! Keys whose shards are known.

use std::hash::{Hash, Hasher};
use std::sync::{LazyLock, mpsc};

use modelled_lfu::{Builder, DefaultHashBuilder, ShardedLfu};

const SHARDS: usize = 3;
const KEYS_PER_SHARD: usize = 2;

/// The letter names the shard: `A` is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    A1,
    A2,
    B1,
    B2,
    C1,
    C2,
    /// One of any number of keys that only take up room, in any shard.
    Filler(u8),
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let named = [Self::A1, Self::A2, Self::B1, Self::B2, Self::C1, Self::C2];
        match self {
            Self::Filler(number) => number.hash(hasher),
            _ => NUMBERS[named.iter().position(|key| key == self).unwrap()].hash(hasher),
        }
    }
}

/// The number that each key hashes as. Found by trial, so that the cache's hashing may change.
static NUMBERS: LazyLock<Vec<u64>> = LazyLock::new(|| {
    let numbers_in = |shard| (0..).filter(move |&number| shard_of(number) == shard);
    (0..SHARDS).flat_map(|shard| numbers_in(shard).take(KEYS_PER_SHARD)).collect()
});

/// Call this outside a model: the trials are models themselves, and loom does not nest.
pub fn place() {
    LazyLock::force(&NUMBERS);
}

/// A cache in which the keys live where their names say.
pub fn builder<K, V>(capacity: usize) -> Builder<K, V> {
    ShardedLfu::builder(capacity).shards(SHARDS).hasher(DefaultHashBuilder::with_seed(0))
}

fn shard_of(number: u64) -> usize {
    let (sender, receiver) = mpsc::channel();
    loom::model(move || {
        let cache = builder(1).build();
        cache.insert(number, ());
        sender.send(cache.stats().entries_per_shard).unwrap();
    });
    receiver.recv().unwrap().iter().position(|&len| len == 1).unwrap()
}

//! Hashing: the default hasher, and how one hash picks both a shard and a place in it.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};

/// The default hasher: [ahash](https://docs.rs/ahash) with a random seed for each cache.
#[derive(Clone, Default)]
pub struct DefaultHashBuilder(ahash::RandomState);

impl DefaultHashBuilder {
    /// Creates a hasher with a random seed.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a hasher with a fixed seed, so that a test or benchmark repeats exactly.
    ///
    /// Hashes may differ between platforms and releases. Whoever knows the seed can choose keys
    /// that collide, so do not use this with keys from outside.
    ///
    /// ```
    /// use sharded_lfu::{DefaultHashBuilder, ShardedLfu};
    ///
    /// let cache = ShardedLfu::builder(100).hasher(DefaultHashBuilder::with_seed(7)).build();
    /// cache.insert("key", 1);
    /// ```
    #[must_use]
    pub fn with_seed(seed: u64) -> Self {
        let [a, b, c, d] = [1, 2, 3, 4].map(|lane| mix(mix(seed).wrapping_add(lane)));
        Self(ahash::RandomState::with_seeds(a, b, c, d))
    }
}

impl BuildHasher for DefaultHashBuilder {
    type Hasher = DefaultHasher;

    #[inline]
    fn build_hasher(&self) -> DefaultHasher {
        DefaultHasher(self.0.build_hasher())
    }
}

impl fmt::Debug for DefaultHashBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHashBuilder").finish_non_exhaustive()
    }
}

/// The [`Hasher`] that [`DefaultHashBuilder`] builds.
#[derive(Clone)]
pub struct DefaultHasher(ahash::AHasher);

/// The provided methods would send integers down ahash's slower path for byte slices.
macro_rules! forward_writes {
    ($($method:ident($input:ty)),*) => {$(
        #[inline]
        fn $method(&mut self, input: $input) {
            self.0.$method(input);
        }
    )*};
}

impl Hasher for DefaultHasher {
    forward_writes!(write(&[u8]), write_u8(u8), write_u16(u16), write_u32(u32));
    forward_writes!(write_u64(u64), write_u128(u128), write_usize(usize));

    #[inline]
    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

impl fmt::Debug for DefaultHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DefaultHasher").finish_non_exhaustive()
    }
}

/// The half of a key's hash that its shard uses. It is stored with the entry, so that evicting
/// and growing never run the user's `Hash`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyHash(pub(crate) u32);

impl KeyHash {
    /// hashbrown reads the low bits and the top seven of a 64-bit hash.
    #[inline]
    pub(crate) fn widened(self) -> u64 {
        (u64::from(self.0) << 32) | u64::from(self.0)
    }
}

/// A key's whole hash.
#[derive(Clone, Copy, Default)]
pub(crate) struct FullHash(u64);

impl FullHash {
    #[inline]
    pub(crate) fn of<Q: Hash + ?Sized>(key: &Q, hasher: &impl BuildHasher) -> Self {
        Self(mix(hasher.hash_one(key)))
    }

    #[inline]
    pub(crate) fn shard(self, shards: usize) -> usize {
        scale((self.0 >> 32) as u32, shards)
    }

    #[inline]
    pub(crate) fn within_shard(self) -> KeyHash {
        KeyHash(self.0 as u32)
    }
}

/// Maps evenly spread bits onto `0..len` without a division.
#[inline]
pub(crate) fn scale(bits: u32, len: usize) -> usize {
    ((u64::from(bits) * len as u64) >> 32) as usize
}

/// Spreads a weak hash (identity, or 32 bits wide) over the whole word.
#[inline]
fn mix(hash: u64) -> u64 {
    const GOLDEN_RATIO: u128 = 0x9E37_79B9_7F4A_7C15;
    let product = u128::from(hash) * GOLDEN_RATIO;
    (product >> 64) as u64 ^ product as u64
}

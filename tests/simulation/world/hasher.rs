//! A seeded hasher that can give different keys the same hash.

use std::hash::{BuildHasher, Hasher};

use sharded_lfu::{DefaultHashBuilder, DefaultHasher};

pub struct CollidingHasher {
    pub seeded: DefaultHashBuilder,
    /// Only these bits of a key are hashed.
    pub mask: u8,
}

pub struct Masked(DefaultHasher, u8);

impl BuildHasher for CollidingHasher {
    type Hasher = Masked;

    fn build_hasher(&self) -> Masked {
        Masked(self.seeded.build_hasher(), self.mask)
    }
}

impl Hasher for Masked {
    fn write(&mut self, bytes: &[u8]) {
        self.0.write_u8(bytes.iter().fold(0, |all, byte| all ^ byte) & self.1);
    }

    fn finish(&self) -> u64 {
        self.0.finish()
    }
}

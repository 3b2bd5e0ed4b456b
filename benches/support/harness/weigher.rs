//! The ways in which a weighted cache weighs its entries.

use super::Key;

#[derive(Clone, Copy, PartialEq)]
pub enum Weigher {
    /// The weight that the value states. In a built-in workload it is one of 16, from 8 to 2,048.
    Stated,
    /// One of eight weights that double from 64 to 8,192, chosen by the key.
    #[allow(dead_code, reason = "the `throughput` benchmark has no weights")]
    Doubling,
}

impl Weigher {
    #[inline]
    pub fn weigh<K: Key>(self, key: &K, value: &K::Value) -> u32 {
        match self {
            Self::Stated => K::weight(value),
            Self::Doubling => 64 << (key.class() / 2),
        }
    }
}

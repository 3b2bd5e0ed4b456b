//! The two kinds of entry that are measured.

use std::hash::Hash;
use std::sync::Arc;

pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {
    type Value: Clone + Send + Sync + 'static;

    /// A different key for each id.
    fn from_id(id: u64) -> Self;

    /// What a miss on this key stores.
    fn value(&self) -> Self::Value;

    /// The value's weight, in a weighted cache.
    fn weight(value: &Self::Value) -> u32;
}

impl Key for u64 {
    /// In a weighted replay, the entry's size.
    type Value = u64;

    /// An odd multiplier is a bijection, and keeps popular keys from being neighbours.
    fn from_id(id: u64) -> Self {
        id.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    #[inline]
    fn value(&self) -> u64 {
        *self
    }

    fn weight(value: &u64) -> u32 {
        u32::try_from(*value).unwrap_or(u32::MAX)
    }
}

impl Key for String {
    type Value = Arc<[u8; 64]>;

    fn from_id(id: u64) -> Self {
        format!("product:{:016x}", u64::from_id(id))
    }

    #[inline]
    fn value(&self) -> Self::Value {
        Arc::new([0; 64])
    }

    fn weight(value: &Self::Value) -> u32 {
        value.len() as u32
    }
}

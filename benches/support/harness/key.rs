//! The two kinds of entry that are measured.

use std::hash::Hash;
use std::sync::Arc;

pub trait Key: Hash + Eq + Clone + Send + Sync + 'static {
    type Value: Clone + Send + Sync + 'static;

    /// A different key for each id.
    fn from_id(id: u64) -> Self;

    /// From 0 to 15, all equally likely.
    fn class(&self) -> u32;

    /// What a miss on this key stores. The key's class decides its weight.
    fn value(&self) -> Self::Value;

    /// The value's weight, in a weighted cache.
    fn weight(value: &Self::Value) -> u32;
}

/// From 8 to 2,048, for the classes 0 to 15.
#[inline]
const fn weight_of_class(class: u32) -> u32 {
    8 * (class + 1) * (class + 1)
}

impl Key for u64 {
    /// The entry's weight.
    type Value = u64;

    /// An odd multiplier is a bijection, and keeps popular keys from being neighbours.
    fn from_id(id: u64) -> Self {
        id.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    #[inline]
    fn class(&self) -> u32 {
        (self >> 60) as u32
    }

    #[inline]
    fn value(&self) -> u64 {
        weight_of_class(self.class()).into()
    }

    #[inline]
    fn weight(value: &u64) -> u32 {
        u32::try_from(*value).unwrap_or(u32::MAX)
    }
}

const PREFIX: &str = "product:";

impl Key for String {
    /// Filled with the class of its weight.
    type Value = Arc<[u8; 64]>;

    fn from_id(id: u64) -> Self {
        format!("{PREFIX}{:016x}", u64::from_id(id))
    }

    #[inline]
    fn class(&self) -> u32 {
        char::from(self.as_bytes()[PREFIX.len()]).to_digit(16).unwrap_or(0)
    }

    #[inline]
    fn value(&self) -> Self::Value {
        Arc::new([self.class() as u8; 64])
    }

    #[inline]
    fn weight(value: &Self::Value) -> u32 {
        weight_of_class(value[0].into())
    }
}

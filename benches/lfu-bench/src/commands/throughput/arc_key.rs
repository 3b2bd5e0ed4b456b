//! The entries of `--keys arc`.

use std::sync::Arc;

use crate::harness::Key;

/// A `u64` key whose value is in an `Arc`, so that threads which read it share a reference count.
#[derive(Clone, Hash, PartialEq, Eq)]
pub struct ArcKey(u64);

impl Key for ArcKey {
    type Value = <String as Key>::Value;

    fn from_id(id: u64) -> Self {
        Self(u64::from_id(id))
    }

    #[inline]
    fn class(&self) -> u32 {
        self.0.class()
    }

    #[inline]
    fn value(&self) -> Self::Value {
        Arc::new([self.class() as u8; 64])
    }

    #[inline]
    fn weight(value: &Self::Value) -> u32 {
        String::weight(value)
    }
}

//! A key with its value.

use crate::facts::Size;
use crate::hash::KeyHash;

#[derive(Clone)]
pub(crate) struct Entry<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
}

impl<K, V> Entry<K, V> {
    pub(crate) fn as_pair(&self) -> (&K, &V) {
        (&self.key, &self.value)
    }

    /// Drops the key first. If that panicked after the value had been returned, the value would leak.
    #[inline]
    pub(crate) fn into_value(self) -> V {
        drop(self.key);
        self.value
    }
}

/// An entry that is about to be stored, with its hash and size.
pub(crate) struct Record<K, V> {
    pub(crate) entry: Entry<K, V>,
    pub(crate) hash: KeyHash,
    pub(crate) size: Size,
}

//! A key with its value.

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

    /// The key waits in `spare`, which should outlive the lock: if cloning the value panics, the
    /// key's destructor then runs unlocked.
    pub(crate) fn clone_pair(&self, spare: &mut Option<K>) -> (K, V)
    where
        K: Clone,
        V: Clone,
    {
        *spare = Some(self.key.clone());
        let value = self.value.clone();
        (spare.take().expect("it was just set"), value)
    }
}

/// An entry with the terms on which it is stored.
pub(crate) struct Record<K, V> {
    pub(crate) entry: Entry<K, V>,
    pub(crate) hash: KeyHash,
    /// At least 1.
    pub(crate) weight: usize,
}

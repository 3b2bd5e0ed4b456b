//! The model's pinned entries, and the capacity that they hold up.

use sharded_lfu::InsertError;

use super::{Naive, Value};

impl Naive {
    pub fn is_pinned(&self, key: usize) -> bool {
        self.live(key).is_some_and(|entry| entry.is_pinned)
    }

    pub fn insert_pinned(
        &mut self,
        key: usize,
        value: Value,
    ) -> Result<(), InsertError<usize, Value>> {
        self.insert(key, value, None);
        self.pin(key);
        self.hand_back_if_rejected(key, value)
    }

    pub fn pin(&mut self, key: usize) -> bool {
        let is_live = self.live(key).is_some();
        if is_live {
            self.entries.get_mut(&key).unwrap().is_pinned = true;
        }
        is_live
    }

    /// The entry keeps its count, and is the newest of those that have it.
    pub fn unpin(&mut self, key: usize) -> bool {
        let was_pinned = self.is_pinned(key);
        if was_pinned {
            self.entries.get_mut(&key).unwrap().is_pinned = false;
            self.raise_count(key, 0);
        }
        was_pinned
    }

    /// Whether the key could have this value if every entry that is not pinned went.
    pub fn fits_beside_pins(&self, key: usize, value: Value) -> bool {
        self.pinned_weight(Some(key)) + value.weight.max(1) <= self.capacity
    }

    /// Moves the capacity as near to the wanted one as the pinned entries allow.
    pub fn follow_wanted_capacity(&mut self) {
        self.capacity = self.wanted_capacity.max(self.pinned_weight(None));
    }

    fn pinned_weight(&self, except: Option<usize>) -> usize {
        let pinned = self.entries.iter().filter(|(key, it)| it.is_pinned && Some(**key) != except);
        pinned.map(|(_, entry)| entry.value.weight.max(1)).sum()
    }
}

//! The O(log n) LFU that the paper improves on: a hash table and an indexed binary min-heap.
//!
//! It has the table and the hasher of `LfuCache`, hashes a key once, allocates nothing when full,
//! and evicts with a single sift.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use sharded_lfu::DefaultHashBuilder;

pub struct HeapLfu {
    capacity: usize,
    hasher: DefaultHashBuilder,
    /// Indices into `entries`.
    slots: HashTable<u32>,
    entries: Vec<Entry>,
    heap: Vec<Node>,
    clock: u64,
}

struct Entry {
    key: u64,
    value: u64,
    hash: u64,
    heap_position: u32,
}

/// The rank is kept in the heap, so that comparing follows no index.
#[derive(Clone, Copy)]
struct Node {
    count: u64,
    last_use: u64,
    slot: u32,
}

impl Node {
    /// The order of `TieBreak::Oldest`, as one number that compares without a branch.
    fn rank(self) -> u128 {
        (u128::from(self.count) << 64) | u128::from(self.last_use)
    }
}

impl HeapLfu {
    pub fn new(capacity: usize, hasher: DefaultHashBuilder) -> Self {
        assert!(u32::try_from(capacity).is_ok_and(|capacity| capacity > 0), "bad capacity");
        let (slots, entries, heap) = Default::default();
        Self { capacity, hasher, slots, entries, heap, clock: 0 }
    }

    #[inline]
    pub fn get(&mut self, key: u64) -> Option<u64> {
        self.use_entry(self.hasher.hash_one(key), key).map(|entry| entry.value)
    }

    #[inline]
    pub fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        let hash = self.hasher.hash_one(key);
        if let Some(entry) = self.use_entry(hash, key) {
            return Some(std::mem::replace(&mut entry.value, value));
        }
        let entry = Entry { key, value, hash, heap_position: 0 };
        let slot = if self.entries.len() < self.capacity {
            self.append(entry)
        } else {
            self.replace_coldest(entry)
        };
        self.slots.insert_unique(hash, slot, |&slot| self.entries[slot as usize].hash);
        None
    }

    #[inline]
    fn use_entry(&mut self, hash: u64, key: u64) -> Option<&mut Entry> {
        let slot = *self.slots.find(hash, |&slot| self.entries[slot as usize].key == key)?;
        let position = self.entries[slot as usize].heap_position as usize;
        let node = self.node_used_now(slot, self.heap[position].count + 1);
        self.sift_down(position, node);
        Some(&mut self.entries[slot as usize])
    }

    fn append(&mut self, entry: Entry) -> u32 {
        let node = self.node_used_now(self.entries.len() as u32, 1);
        self.entries.push(entry);
        self.heap.push(node);
        self.sift_up(self.heap.len() - 1, node);
        node.slot
    }

    #[inline]
    fn replace_coldest(&mut self, entry: Entry) -> u32 {
        let slot = self.heap[0].slot;
        let evicted = std::mem::replace(&mut self.entries[slot as usize], entry);
        let indexed = self.slots.find_entry(evicted.hash, |&other| other == slot);
        indexed.expect("every entry is indexed").remove();
        let node = self.node_used_now(slot, 1);
        self.sift_down(0, node);
        slot
    }

    #[inline]
    fn node_used_now(&mut self, slot: u32, count: u64) -> Node {
        self.clock += 1;
        Node { count, last_use: self.clock, slot }
    }

    fn sift_up(&mut self, mut hole: usize, node: Node) {
        while hole > 0 && node.rank() < self.heap[(hole - 1) / 2].rank() {
            self.place(hole, self.heap[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        self.place(hole, node);
    }

    #[inline]
    fn sift_down(&mut self, mut hole: usize, node: Node) {
        while let Some(left) = self.heap.get(2 * hole + 1) {
            let right = self.heap.get(2 * hole + 2);
            let child = 2 * hole + 1 + usize::from(right.is_some_and(|r| r.rank() < left.rank()));
            if node.rank() < self.heap[child].rank() {
                break;
            }
            self.place(hole, self.heap[child]);
            hole = child;
        }
        self.place(hole, node);
    }

    #[inline]
    fn place(&mut self, position: usize, node: Node) {
        self.heap[position] = node;
        self.entries[node.slot as usize].heap_position = position as u32;
    }
}

//! Numbers keys as they arrive.

use std::hash::BuildHasher;

use anyhow::{Result, ensure};
use hashbrown::HashTable;
use sharded_lfu::DefaultHashBuilder;

use super::Trace;

/// Positions and ids are `u32`, and the optimum reserves the largest for "never again".
const MAX_REQUESTS: usize = u32::MAX as usize;

/// Builds a [`Trace`]. Whole keys are compared, so two keys never share an id.
pub struct Recorder {
    ids: HashTable<u32>,
    hasher: DefaultHashBuilder,
    keys: PackedKeys,
    requests: Vec<u32>,
    sizes: Option<Vec<u32>>,
    skipped: usize,
}

/// Keys end to end: an allocation for each would triple the memory of short ones.
struct PackedKeys {
    bytes: Vec<u8>,
    bounds: Vec<usize>,
}

impl PackedKeys {
    fn get(&self, id: u32) -> &[u8] {
        &self.bytes[self.bounds[id as usize]..self.bounds[id as usize + 1]]
    }

    fn push(&mut self, key: &[u8]) {
        self.bytes.extend_from_slice(key);
        self.bounds.push(self.bytes.len());
    }
}

impl Recorder {
    pub fn new(keep_sizes: bool) -> Self {
        Self {
            ids: HashTable::new(),
            hasher: DefaultHashBuilder::new(),
            keys: PackedKeys { bytes: Vec::new(), bounds: vec![0] },
            requests: Vec::new(),
            sizes: keep_sizes.then(Vec::new),
            skipped: 0,
        }
    }

    pub fn keeps_sizes(&self) -> bool {
        self.sizes.is_some()
    }

    pub fn record(&mut self, key: &[u8], size: u32) -> Result<()> {
        ensure!(
            self.requests.len() < MAX_REQUESTS,
            "more than the limit of {MAX_REQUESTS} requests"
        );
        let id = self.id_of(key);
        self.requests.push(id);
        if let Some(sizes) = &mut self.sizes {
            sizes.resize(self.ids.len(), 0);
            // A log has no size for a 304 or a HEAD, so a later request may supply it.
            if sizes[id as usize] == 0 {
                sizes[id as usize] = size;
            }
        }
        Ok(())
    }

    /// Counts a log line that no cache would serve.
    pub fn skip(&mut self) {
        self.skipped += 1;
    }

    pub fn finish(mut self, name: String) -> Result<Trace> {
        ensure!(
            !self.requests.is_empty(),
            "no {}requests found",
            if self.skipped > 0 { "GET or HEAD " } else { "" }
        );
        for size in self.sizes.iter_mut().flatten() {
            *size = (*size).max(1);
        }
        Ok(Trace {
            name,
            requests: self.requests,
            distinct_keys: self.ids.len(),
            sizes: self.sizes,
            skipped: self.skipped,
        })
    }

    fn id_of(&mut self, key: &[u8]) -> u32 {
        let hash = self.hasher.hash_one(key);
        if let Some(&id) = self.ids.find(hash, |&id| self.keys.get(id) == key) {
            return id;
        }
        let id = self.ids.len() as u32;
        self.keys.push(key);
        self.ids.insert_unique(hash, id, |&id| self.hasher.hash_one(self.keys.get(id)));
        id
    }
}

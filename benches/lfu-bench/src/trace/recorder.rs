//! Numbers keys as they arrive.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::BuildHasher;

use anyhow::{Result, ensure};
use hashbrown::HashTable;
use sharded_lfu::DefaultHashBuilder;

use super::Trace;
use super::costs::{self, Costs};
use super::options::ReadOptions;
use super::text::without_query;

/// Positions and ids are `u32`, and the optimum reserves the largest for "never again".
const MAX_REQUESTS: usize = u32::MAX as usize;

/// Builds a [`Trace`]. Whole keys are compared, so two keys never share an id.
pub struct Recorder {
    ids: HashTable<u32>,
    hasher: DefaultHashBuilder,
    keys: PackedKeys,
    requests: Vec<u32>,
    sizes: Option<Vec<u32>>,
    costs: Option<Vec<Option<f32>>>,
    makes_up_costs: bool,
    ignores_query: bool,
    skipped: Skipped,
    notes: Vec<String>,
}

/// The number of lines left out, for each reason.
#[derive(Default)]
pub struct Skipped(BTreeMap<&'static str, usize>);

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(reason, lines)| write!(f, "; left out {lines} {reason}"))
    }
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
    pub fn new(options: &ReadOptions) -> Self {
        Self {
            ids: HashTable::new(),
            hasher: DefaultHashBuilder::new(),
            keys: PackedKeys { bytes: Vec::new(), bounds: vec![0] },
            requests: Vec::new(),
            sizes: options.weighted().then(Vec::new),
            costs: options.has_costs().then(Vec::new),
            makes_up_costs: options.synthetic_costs,
            ignores_query: options.ignore_query,
            skipped: Skipped::default(),
            notes: Vec::new(),
        }
    }

    pub fn keeps_sizes(&self) -> bool {
        self.sizes.is_some()
    }

    pub fn record(&mut self, key: &[u8], size: u32) -> Result<()> {
        self.record_with_cost(key, size, None)
    }

    pub fn record_with_cost(&mut self, key: &[u8], size: u32, cost: Option<f32>) -> Result<()> {
        ensure!(
            self.requests.len() < MAX_REQUESTS,
            "more than the limit of {MAX_REQUESTS} requests"
        );
        let id = self.id_of(if self.ignores_query { without_query(key) } else { key });
        self.requests.push(id);
        if let Some(costs) = &mut self.costs {
            costs.push(self.makes_up_costs.then(|| costs::synthetic(self.keys.get(id))).or(cost));
        }
        if let Some(sizes) = &mut self.sizes {
            sizes.resize(self.ids.len(), 0);
            // A log has no size for a 304 or a HEAD, so a later request may supply it.
            if sizes[id as usize] == 0 {
                sizes[id as usize] = size;
            }
        }
        Ok(())
    }

    /// Counts a log line that is no request to a cache. `reason` reads on from "left out 3".
    pub fn skip(&mut self, reason: &'static str) {
        *self.skipped.0.entry(reason).or_default() += 1;
    }

    /// Keeps something for the user to read, once however often it is noted.
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn requests(&self) -> &[u32] {
        &self.requests
    }

    /// Each key's first size above 0, or else 0.
    pub fn sizes(&self) -> Option<&[u32]> {
        self.sizes.as_deref()
    }

    /// Each request's cost, where it has one.
    pub fn costs(&self) -> Option<&[Option<f32>]> {
        self.costs.as_deref()
    }

    /// The distinct keys, in order of first use.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.ids.len() as u32).map(|id| self.keys.get(id))
    }

    pub fn finish(mut self, name: String) -> Result<Trace> {
        ensure!(!self.requests.is_empty(), "no requests found{}", self.skipped);
        for size in self.sizes.iter_mut().flatten() {
            *size = (*size).max(1);
        }
        let costs = self.costs().map(|it| Costs::from_logged(it, &self.requests, self.ids.len()));
        Ok(Trace {
            name,
            requests: self.requests,
            distinct_keys: self.ids.len(),
            sizes: self.sizes,
            costs: costs.transpose()?,
            skipped: self.skipped,
            notes: self.notes,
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

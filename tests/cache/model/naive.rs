//! The documented behaviour, written the slow and obvious way.

use std::collections::BTreeMap;
use std::time::Duration;

use sharded_lfu::{InsertError, RemovalCause, Stats, TieBreak};

use crate::support::Notice;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Value {
    /// The step that wrote it.
    pub step: usize,
    pub weight: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    pub to_live: Option<Duration>,
    pub to_idle: Option<Duration>,
    pub to_refresh: Option<Duration>,
}

pub struct Entry {
    pub value: Value,
    pub uses: u64,
    /// Orders the uses of all entries, even while the clock stands still.
    last_use: i64,
    used_at: Duration,
    written_at: Duration,
    ttl: Option<Duration>,
}

/// An expired entry stays until [`Naive::take`] reclaims it, and a write leaves the cache over its
/// capacity until then too: when and which is partly the cache's choice.
#[derive(Default)]
pub struct Naive {
    pub capacity: usize,
    pub times: Times,
    pub now: Duration,
    pub entries: BTreeMap<usize, Entry>,
    pub notices: Vec<Notice<Value>>,
    pub stats: Stats,
    /// The cache has chosen to decline the value of this step.
    pub declines: bool,
    uses: i64,
}

impl Naive {
    pub fn new(capacity: usize, times: Times) -> Self {
        Self { capacity, times, ..Self::default() }
    }

    pub fn weight(&self) -> usize {
        self.entries.values().map(|entry| entry.value.weight.max(1)).sum()
    }

    pub fn time_left(&self, key: usize) -> Option<Duration> {
        let entry = self.entries.get(&key)?;
        let ends = entry.ttl.map(|ttl| entry.written_at + ttl);
        let idles_out = self.times.to_idle.map(|idle| entry.used_at + idle);
        Some(ends.into_iter().chain(idles_out).min()?.saturating_sub(self.now))
    }

    pub fn is_expired(&self, key: usize) -> bool {
        self.time_left(key) == Some(Duration::ZERO)
    }

    pub fn holds_expired(&self) -> bool {
        self.entries.keys().any(|&key| self.is_expired(key))
    }

    fn is_due_for_refresh(&self, key: usize) -> bool {
        self.times.to_refresh.is_some_and(|age| self.entries[&key].written_at + age <= self.now)
    }

    pub fn live(&self, key: usize) -> Option<&Entry> {
        self.entries.get(&key).filter(|_| !self.is_expired(key))
    }

    pub fn peek(&self, key: usize) -> Option<Value> {
        self.live(key).map(|entry| entry.value)
    }

    pub fn contents(&self) -> Vec<(usize, Value)> {
        self.entries.keys().filter_map(|&key| Some((key, self.peek(key)?))).collect()
    }

    pub fn get(&mut self, key: usize) -> Option<Value> {
        let Some(value) = self.peek(key) else {
            self.stats.misses += 1;
            return None;
        };
        self.stats.hits += 1;
        self.count_use(key);
        Some(value)
    }

    pub fn insert(&mut self, key: usize, value: Value, ttl: Option<Duration>) -> Option<Value> {
        let uses = self.live(key).map_or(0, |entry| entry.uses);
        let replaced = self.take_live(key, RemovalCause::Replaced);
        let (now, ttl) = (self.now, ttl.or(self.times.to_live));
        let entry = Entry { value, uses, last_use: 0, used_at: now, written_at: now, ttl };
        assert!(self.entries.insert(key, entry).is_none(), "an expired value left unreported");
        self.count_use(key);
        if self.is_expired(key) {
            self.take(key, RemovalCause::Expired);
        } else if value.weight.max(1) > self.capacity || self.declines {
            self.take(key, RemovalCause::Rejected);
            return replaced;
        }
        self.stats.inserts += 1;
        replaced
    }

    pub fn try_insert(
        &mut self,
        key: usize,
        value: Value,
    ) -> Result<(), InsertError<usize, Value>> {
        if self.live(key).is_some() {
            return Err(InsertError::Occupied { key, value });
        }
        // The weight is judged first, even that of a value whose lifetime is zero.
        if value.weight.max(1) > self.capacity {
            self.stats.rejections += 1;
            return Err(InsertError::TooHeavy { key, value });
        }
        self.insert(key, value, None);
        let rejection =
            self.notices.pop_if(|notice| *notice == (key, value, RemovalCause::Rejected));
        rejection.map_or(Ok(()), |_| Err(InsertError::Declined { key, value }))
    }

    /// `None` stands for an error, in `loaded` and in the result.
    pub fn load(&mut self, key: usize, loaded: Option<Value>) -> Option<Value> {
        let present = self.get(key);
        if present.is_some() && !self.is_due_for_refresh(key) {
            return present;
        }
        self.stats.loads += 1;
        match loaded {
            Some(value) => _ = self.insert(key, value, None),
            None => self.stats.load_failures += 1,
        }
        loaded.or(present)
    }

    pub fn remove(&mut self, key: usize) -> Option<Value> {
        self.take_live(key, RemovalCause::Removed)
    }

    pub fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        for (key, _) in self.contents().into_iter().filter(|&(key, _)| !keep(key)) {
            self.remove(key);
        }
    }

    pub fn take(&mut self, key: usize, cause: RemovalCause) -> Value {
        let value = self.entries.remove(&key).expect("a key left that was not there").value;
        self.stats.evictions += u64::from(cause == RemovalCause::Evicted);
        self.stats.expirations += u64::from(cause == RemovalCause::Expired);
        self.stats.rejections += u64::from(cause == RemovalCause::Rejected);
        self.notices.push((key, value, cause));
        value
    }

    pub fn least_used(&self, tie_break: TieBreak, spared: Option<usize>) -> Option<usize> {
        let direction = if tie_break == TieBreak::Oldest { 1 } else { -1 };
        let others = self.entries.iter().filter(|(key, _)| Some(**key) != spared);
        others
            .min_by_key(|(_, entry)| (entry.uses, direction * entry.last_use))
            .map(|(key, _)| *key)
    }

    pub fn evict_as_the_paper_does(&mut self, tie_break: TieBreak, spared: Option<usize>) {
        while self.weight() > self.capacity {
            self.take(self.least_used(tie_break, spared).unwrap(), RemovalCause::Evicted);
        }
    }

    fn take_live(&mut self, key: usize, cause: RemovalCause) -> Option<Value> {
        self.peek(key).map(|_| self.take(key, cause))
    }

    fn count_use(&mut self, key: usize) {
        self.uses += 1;
        let entry = self.entries.get_mut(&key).unwrap();
        (entry.uses, entry.last_use, entry.used_at) = (entry.uses + 1, self.uses, self.now);
    }
}

//! The documented behaviour, written the slow and obvious way.

mod loads;
mod pins;
mod readers;

use std::collections::BTreeMap;
use std::time::Duration;

use sharded_lfu::{InsertError, RemovalCause, Stats, TieBreak};

use self::loads::Load;
pub use self::loads::Role;
pub use self::readers::Report;
use self::readers::Unreported;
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
    pub is_pinned: bool,
    /// Orders the uses of all entries, even while the clock stands still.
    last_use: i64,
    used_at: Duration,
    term: Term,
}

/// An order of eviction that leaves the cache no choice.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    ByCount(TieBreak),
    ByLastUse,
}

/// The moments that a write fixes, and that a use does not move.
#[derive(Clone, Copy)]
struct Term {
    ends_at: Option<Duration>,
    stale_at: Option<Duration>,
}

/// An expired entry stays until [`Naive::take`] reclaims it, and a write leaves the cache over its
/// capacity until then too: when and which is partly the cache's choice.
#[derive(Default)]
pub struct Naive {
    pub capacity: usize,
    /// What `set_capacity` was given, which is less while pinned entries hold the capacity up.
    pub wanted_capacity: usize,
    pub times: Times,
    pub now: Duration,
    pub entries: BTreeMap<usize, Entry>,
    pub notices: Vec<Notice<Value>>,
    pub stats: Stats,
    /// The cache has chosen to decline the value of this step.
    pub declines: bool,
    uses: i64,
    /// The loads in progress, from the oldest to the newest.
    loads: Vec<Load>,
    /// What the reader of each key has yet to tell the cache.
    unreported: BTreeMap<usize, Unreported>,
}

impl Naive {
    pub fn new(capacity: usize, times: Times) -> Self {
        Self { capacity, wanted_capacity: capacity, times, ..Self::default() }
    }

    pub fn weight(&self) -> usize {
        self.entries.values().map(|entry| entry.value.weight.max(1)).sum()
    }

    pub fn time_left(&self, key: usize) -> Option<Duration> {
        let entry = self.entries.get(&key)?;
        let idles_out = self.times.to_idle.map(|idle| entry.used_at + idle);
        Some(entry.term.ends_at.into_iter().chain(idles_out).min()?.saturating_sub(self.now))
    }

    pub fn is_expired(&self, key: usize) -> bool {
        self.time_left(key) == Some(Duration::ZERO)
    }

    pub fn holds_expired(&self) -> bool {
        self.entries.keys().any(|&key| self.is_expired(key))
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
        self.beat_loads_of(key);
        self.store(key, value, self.new_term(ttl))
    }

    /// What `Compute::Update` does.
    pub fn update(&mut self, key: usize, value: Value) -> Option<Value> {
        self.beat_loads_of(key);
        self.store(key, value, self.live(key).map_or(self.new_term(None), |entry| entry.term))
    }

    /// What `update` does. It is no insert, and the value that it changes gets no notice.
    pub fn update_in_place(&mut self, key: usize, value: Value) -> Option<Value> {
        let (old, inserts) = (self.peek(key)?, self.stats.inserts);
        self.update(key, value);
        self.notices.retain(|&notice| notice != (key, old, RemovalCause::Replaced));
        self.stats.inserts = inserts;
        Some(old)
    }

    pub fn set_ttl(&mut self, key: usize, ttl: Duration) -> bool {
        let is_live = self.live(key).is_some();
        if let Some(entry) = self.entries.get_mut(&key).filter(|_| is_live) {
            (entry.term.ends_at, entry.used_at) = (Some(self.now + ttl), self.now);
        }
        is_live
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
        if value.weight.max(1) > self.wanted_capacity {
            self.stats.rejections += 1;
            return Err(InsertError::TooHeavy { key, value });
        }
        self.store(key, value, self.new_term(None));
        self.hand_back_if_rejected(key, value)?;
        self.beat_loads_of(key);
        Ok(())
    }

    pub fn remove(&mut self, key: usize) -> Option<Value> {
        self.beat_loads_of(key);
        self.take_live(key, RemovalCause::Removed)
    }

    /// A pop says nothing about the source of the key's value, so unlike a removal it beats no load.
    pub fn pop(&mut self, key: usize) -> Option<(usize, Value)> {
        Some((key, self.take_live(key, RemovalCause::Removed)?))
    }

    pub fn retain(&mut self, keep: impl Fn(usize) -> bool) {
        self.sweep_loads(|_| true);
        self.retain_keys(keep);
    }

    pub fn retain_keys(&mut self, keep: impl Fn(usize) -> bool) {
        self.sweep_loads(|key| !keep(key));
        for (key, _) in self.contents().into_iter().filter(|&(key, _)| !keep(key)) {
            self.take(key, RemovalCause::Removed);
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

    pub fn least_used(&self, order: Order, spared: Option<usize>) -> Option<usize> {
        let rank = |entry: &Entry| match order {
            Order::ByCount(TieBreak::Oldest) => (entry.uses, entry.last_use),
            Order::ByCount(_) => (entry.uses, -entry.last_use),
            Order::ByLastUse => (0, entry.last_use),
        };
        let others = self.entries.iter().filter(|(key, it)| Some(**key) != spared && !it.is_pinned);
        others.min_by_key(|(_, entry)| rank(entry)).map(|(key, _)| *key)
    }

    pub fn evict_in_order(&mut self, order: Order, spared: Option<usize>) {
        while self.weight() > self.capacity {
            self.take(self.least_used(order, spared).unwrap(), RemovalCause::Evicted);
        }
    }

    /// A call that returns a rejected entry in its error does not also tell the listener of it.
    fn hand_back_if_rejected(
        &mut self,
        key: usize,
        value: Value,
    ) -> Result<(), InsertError<usize, Value>> {
        match self.notices.pop_if(|notice| *notice == (key, value, RemovalCause::Rejected)) {
            None => Ok(()),
            Some(_) if self.declines => Err(InsertError::Declined { key, value }),
            Some(_) if value.weight.max(1) > self.wanted_capacity => {
                Err(InsertError::TooHeavy { key, value })
            }
            Some(_) => Err(InsertError::CrowdedOut { key, value }),
        }
    }

    fn new_term(&self, ttl: Option<Duration>) -> Term {
        let after = |span: Option<Duration>| span.map(|span| self.now + span);
        Term { ends_at: after(ttl.or(self.times.to_live)), stale_at: after(self.times.to_refresh) }
    }

    /// Returns the value that it replaced.
    fn store(&mut self, key: usize, value: Value, term: Term) -> Option<Value> {
        let uses = self.live(key).map_or(0, |entry| entry.uses);
        let is_pinned = self.is_pinned(key);
        let replaced = self.take_live(key, RemovalCause::Replaced);
        let entry = Entry { value, uses, is_pinned, last_use: 0, used_at: self.now, term };
        assert!(self.entries.insert(key, entry).is_none(), "an expired value left unreported");
        self.count_use(key);
        if self.is_expired(key) {
            self.take(key, RemovalCause::Expired);
        } else if !self.fits_beside_pins(key, value) || self.declines {
            let expired_pins =
                self.entries.iter().filter(|(key, it)| it.is_pinned && self.is_expired(**key));
            let is_crowded_out = !self.declines && value.weight.max(1) <= self.wanted_capacity;
            assert!(
                !is_crowded_out || expired_pins.count() == 0,
                "an expired pin kept a value out"
            );
            self.take(key, RemovalCause::Rejected);
            return replaced;
        }
        self.stats.inserts += 1;
        replaced
    }

    fn take_live(&mut self, key: usize, cause: RemovalCause) -> Option<Value> {
        self.peek(key).map(|_| self.take(key, cause))
    }

    fn count_use(&mut self, key: usize) {
        self.raise_count(key, 1);
        self.entries.get_mut(&key).unwrap().used_at = self.now;
    }

    fn raise_count(&mut self, key: usize, by: u64) {
        self.uses += 1;
        let entry = self.entries.get_mut(&key).unwrap();
        (entry.uses, entry.last_use) = (entry.uses + by, self.uses);
    }
}

//! The model's loads: who leads one, what beats it, and what its end does.

use std::time::Duration;

use sharded_lfu::RemovalCause::{Expired, Rejected, Removed};

use super::{Naive, Value};
use crate::support::Notice;

pub struct Load {
    key: usize,
    standing: Standing,
    /// It keeps out another exclusive guard, even once it has been beaten.
    is_exclusive: bool,
    /// The notice of the key's expired value, which is sent only when this load ends.
    withheld: Option<Notice<Value>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Current,
    /// It stores nothing, and its end removes the key's value, which is older than what it found.
    BeatenBySweep,
    /// It stores nothing, and leaves the key alone.
    BeatenByWrite,
}

/// What a loading call gets to do.
#[derive(Debug, PartialEq)]
pub enum Role {
    Hit(Value),
    Wait,
    Lead,
}

impl Naive {
    /// Begins a loading call. If it leads, its load is the last of those in progress.
    pub fn look_up(&mut self, key: usize, rejects_present: bool) -> Role {
        let usable = if rejects_present {
            // The caller has looked at the value, which is a use although it is no hit.
            if self.live(key).is_some() {
                self.count_use(key);
            }
            self.stats.misses += 1;
            None
        } else {
            self.get(key)
        };
        let is_loading = self.current_load(key).is_some();
        let is_stale = || self.entries[&key].term.stale_at.is_some_and(|moment| moment <= self.now);
        match usable {
            Some(value) if is_loading || !is_stale() => Role::Hit(value),
            None if is_loading => Role::Wait,
            _ => self.lead(key, false),
        }
    }

    /// What `guard_async` does. It does not look at the value, so it is neither a hit nor a miss.
    pub fn look_up_exclusively(&mut self, key: usize) -> Role {
        let is_held = self.loads.iter().any(|load| load.key == key && load.is_exclusive);
        if is_held || self.current_load(key).is_some() { Role::Wait } else { self.lead(key, true) }
    }

    fn lead(&mut self, key: usize, is_exclusive: bool) -> Role {
        self.stats.loads += 1;
        self.loads.push(Load { key, standing: Standing::Current, is_exclusive, withheld: None });
        Role::Lead
    }

    /// Ends the newest load as a loader does. `None` stands for an error, in `loaded` and in the result.
    pub fn run_loader(&mut self, key: usize, loaded: Option<Value>) -> Option<Value> {
        let newest = self.loads.len() - 1;
        match loaded {
            Some(value) => _ = self.end_by_inserting(newest, value, None),
            None => self.end_by_failing(newest),
        }
        loaded.or(self.peek(key))
    }

    /// Returns whether the value was stored.
    pub fn end_by_inserting(&mut self, load: usize, value: Value, ttl: Option<Duration>) -> bool {
        if self.loads[load].standing != Standing::Current {
            self.end_by_removing(load);
            return false;
        }
        let key = self.end(load).key;
        self.insert(key, value, ttl);
        !self.notices.contains(&(key, value, Rejected))
    }

    pub fn end_by_removing(&mut self, load: usize) -> Option<Value> {
        let Load { key, standing, .. } = self.end(load);
        match standing {
            Standing::Current => self.remove(key),
            Standing::BeatenBySweep => self.take_live(key, Removed),
            Standing::BeatenByWrite => None,
        }
    }

    pub fn end_by_failing(&mut self, load: usize) {
        self.stats.load_failures += 1;
        self.end(load);
    }

    pub fn end(&mut self, load: usize) -> Load {
        let load = self.loads.remove(load);
        self.notices.extend(load.withheld);
        load
    }

    /// Reclaims the expired value of a key that is being loaded, and keeps its notice for later.
    pub fn withhold_expired(&mut self, key: usize) {
        assert!(self.is_expired(key), "an expiry was counted, but no value had expired");
        self.take(key, Expired);
        let notice = self.notices.pop();
        let load = self.current_load(key).expect("a notice was withheld for no load");
        assert!(std::mem::replace(&mut load.withheld, notice).is_none(), "a notice was lost");
    }

    pub fn is_withheld(&self, notice: Notice<Value>) -> bool {
        self.loads.iter().any(|load| load.withheld == Some(notice))
    }

    pub(super) fn beat_loads_of(&mut self, key: usize) {
        for load in self.loads.iter_mut().filter(|load| load.key == key) {
            load.standing = Standing::BeatenByWrite;
        }
    }

    pub(super) fn sweep_loads(&mut self, is_swept: impl Fn(usize) -> bool) {
        for load in &mut self.loads {
            if load.standing == Standing::Current && is_swept(load.key) {
                load.standing = Standing::BeatenBySweep;
            }
        }
    }

    fn current_load(&mut self, key: usize) -> Option<&mut Load> {
        self.loads.iter_mut().find(|load| load.key == key && load.standing == Standing::Current)
    }
}

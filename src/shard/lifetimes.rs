//! What a shard answers about its entries' lifetimes.

use std::time::Duration;

use super::Shard;
use crate::expiry::{Due, Lifetime, Timers};
use crate::storage::Slot;

impl<K, V> Shard<K, V> {
    pub(crate) fn lifetime(&self, slot: Slot) -> Lifetime {
        self.timers.as_ref().map(|timers| timers.get(slot)).unwrap_or_default()
    }

    /// Once any entry has a lifetime, call this after every write: a slot keeps its last one.
    pub(crate) fn set_lifetime(&mut self, slot: Slot, lifetime: &Lifetime) {
        if self.timers.is_some() || *lifetime != Lifetime::default() {
            self.timers.get_or_insert_with(|| Box::new(Timers::new())).set(slot, lifetime);
        }
    }

    /// `now` is `None` in a cache that has no lifetimes.
    #[inline]
    pub(crate) fn is_expired(&self, slot: Slot, now: Option<Duration>) -> bool {
        now.is_some_and(|now| self.timers.as_ref().is_some_and(|it| it.is_expired(slot, now)))
    }

    /// Moves the moment at which an entry that has one is due for a refresh.
    pub(crate) fn set_stale(&mut self, slot: Slot, stale: Duration) {
        if let Some(timers) = &mut self.timers {
            timers.set_stale(slot, stale);
        }
    }

    /// See [`Timers::keep_alive`].
    pub(crate) fn keep_alive(&mut self, slot: Slot, idles_out: Duration) {
        if let Some(timers) = &mut self.timers {
            timers.keep_alive(slot, idles_out);
        }
    }

    /// See [`Timers::next_due`].
    pub(crate) fn next_due(&self) -> Option<u128> {
        self.timers.as_ref()?.next_due()
    }

    /// See [`Timers::find_expired`].
    pub(crate) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        self.timers.as_mut().map_or(Due::Nothing, |timers| timers.find_expired(now, steps))
    }
}

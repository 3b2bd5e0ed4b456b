//! The cache in one order of events.
//!
//! Its `Arc`s and its log are `std`'s, which loom does not see: they add no orders, and no
//! synchronisation that could hide a fault.

use std::collections::BTreeSet;
use std::ops::Deref;
use std::sync::{Arc, Mutex, Weak};

use loom::thread::{self, JoinHandle};
use modelled_lfu::{Builder, ManualClock, RemovalCause, ShardedLfu};

use crate::keys::Key;

/// A value weighs its length.
pub type Value = &'static str;

pub type Cache = ShardedLfu<Key, Value>;

/// Which side of a race runs first. loom compares an access only with the last one to the same
/// word, so the orders that it finds depend on this.
#[derive(Clone, Copy)]
pub enum Starter {
    First,
    Second,
}

#[derive(Clone)]
pub struct Run {
    cache: Arc<Cache>,
    pub clock: ManualClock,
    notices: Arc<Mutex<Vec<(Value, RemovalCause)>>>,
    starter: Starter,
}

impl Run {
    pub fn new(builder: Builder<Key, Value>, on_removal: fn(&Cache), starter: Starter) -> Self {
        let (clock, notices) = (ManualClock::new(), Arc::new(Mutex::new(Vec::new())));
        let cache = Arc::new_cyclic(|cache: &Weak<Cache>| {
            let (cache, notices) = (cache.clone(), Arc::clone(&notices));
            let listener = move |_: &Key, &value: &Value, cause| {
                notices.lock().unwrap().push((value, cause));
                on_removal(&cache.upgrade().unwrap());
            };
            let builder = builder.weigher(|_, value| value.len()).clock(clock.clone());
            builder.removal_listener(listener).build()
        });
        Self { cache, clock, notices, starter }
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Run) -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let run = self.clone();
        thread::spawn(move || work(&run))
    }

    /// Runs two threads to their ends.
    pub fn race<A: Send + 'static, B: Send + 'static>(
        &self,
        first: impl FnOnce(&Run) -> A + Send + 'static,
        second: impl FnOnce(&Run) -> B + Send + 'static,
    ) -> (A, B) {
        match self.starter {
            Starter::First => {
                let second = self.spawn(second);
                (first(self), second.join().unwrap())
            }
            Starter::Second => {
                let first = self.spawn(first);
                let second = second(self);
                (first.join().unwrap(), second)
            }
        }
    }

    /// The live values, in the order of their keys, with spaces between.
    pub fn contents(&self) -> &'static str {
        // Interned, so that a model can list its outcomes as literals.
        static TEXTS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        let entries = BTreeSet::from_iter(self.iter());
        let text = Vec::from_iter(entries.into_iter().map(|(_, value)| value)).join(" ");
        let mut texts = TEXTS.lock().unwrap();
        let text = texts.get(text.as_str()).copied().unwrap_or_else(|| text.leak());
        texts.insert(text);
        text
    }

    /// Whether the listener was told that `value` left for this cause.
    pub fn was_told(&self, value: Value, cause: RemovalCause) -> bool {
        self.notices.lock().unwrap().contains(&(value, cause))
    }

    /// Accounts for a value that `insert_pinned` has handed back, of which the listener is not told.
    pub fn note_unreported_rejection(&self) {
        self.notices.lock().unwrap().push(("handed back", RemovalCause::Rejected));
    }

    /// What must hold after any race.
    pub fn assert_settled(&self) {
        self.assert_invariants();
        let notices = self.notices.lock().unwrap().clone();
        let stats = self.stats();
        let held: usize = stats.entries_per_shard.iter().sum();
        let written = (stats.inserts + stats.rejections) as usize;
        assert_eq!(
            held + notices.len(),
            written,
            "not one notice for each value that left: {notices:?}"
        );
    }
}

impl Deref for Run {
    type Target = Cache;

    fn deref(&self) -> &Cache {
        &self.cache
    }
}

//! The loads of each key, and the writes that beat them.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::simulation::{Key, Moment, check};

pub struct Ledger {
    keys: Mutex<Vec<KeyLedger>>,
    earliest_takeover: Option<Duration>,
}

#[derive(Clone, Default)]
struct KeyLedger {
    /// When each load whose loader is running was begun.
    running: Vec<Moment>,
    writes: Vec<Moment>,
    last_found_absent: Option<Instant>,
}

/// A loader is running, until this is dropped.
pub struct Running<'ledger> {
    ledger: &'ledger Ledger,
    keys: &'ledger [Key],
    begun: Moment,
}

impl Ledger {
    pub fn new(keys: u32, earliest_takeover: Option<Duration>) -> Self {
        Self { keys: Mutex::new(vec![KeyLedger::default(); keys as usize]), earliest_takeover }
    }

    /// Notes a write or a sweep, which beats the key's loads and ends what is remembered of them.
    pub fn note_write(&self, key: Key) {
        self.keys.lock()[key as usize].writes.push(Moment::now());
    }

    pub fn was_written_between(&self, key: Key, from: Moment, until: Moment) -> bool {
        let writes = &self.keys.lock()[key as usize].writes;
        writes.iter().rev().take_while(|&&write| from < write).any(|&write| write < until)
    }

    /// Whether a load that was `begun` may have been beaten or taken over by the moment `until`.
    pub fn may_be_beaten(&self, key: Key, begun: Moment, until: Moment) -> bool {
        self.earliest_takeover.is_some_and(|age| until.at - begun.at >= age)
            || self.was_written_between(key, begun, until)
    }

    pub fn note_absence(&self, key: Key) {
        self.keys.lock()[key as usize].last_found_absent = Some(Instant::now());
    }

    pub fn last_found_absent(&self, key: Key) -> Option<Instant> {
        self.keys.lock()[key as usize].last_found_absent
    }

    pub fn start_loader<'ledger>(
        &'ledger self,
        keys: &'ledger [Key],
        begun: Moment,
    ) -> Running<'ledger> {
        for &key in keys {
            let others = self.keys.lock()[key as usize].running.clone();
            let has_given_way =
                |&other: &Moment| self.may_be_beaten(key, other.min(begun), other.max(begun));
            check!(others.iter().all(has_given_way), "promise 8: key {key} has two loads at once");
            self.keys.lock()[key as usize].running.push(begun);
        }
        Running { ledger: self, keys, begun }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        for &key in self.keys {
            self.ledger.keys.lock()[key as usize].running.retain(|&begun| begun != self.begun);
        }
    }
}

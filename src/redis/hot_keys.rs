//! Noting which keys are being read, at little cost to a hit.
//!
//! Time passes in rounds. A key is noted the first time that it is read in a round, which a table of
//! marks tells by its hash. So most reads only load a byte that every thread has in its cache.

use std::hash::Hash;
use std::mem;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8};

use parking_lot::Mutex;

/// The most keys of one round, which bounds the server's work. The hottest keys tend to be read
/// first, so they are among those noted.
const MAX_KEYS: usize = 8192;

/// A key goes unnoted if another has set its mark. With this many marks that is rare, and since the
/// round is part of the hash, it happens to different keys each time.
const MARKS: usize = 8 * MAX_KEYS;

pub(super) struct HotKeys<K> {
    is_noting: AtomicBool,
    round: AtomicU8,
    /// For each hash, the last round in which it was seen. Most caches never note a key, so the table
    /// is allocated on first use.
    marks: OnceLock<Box<[AtomicU8]>>,
    hasher: ahash::RandomState,
    keys: Mutex<Vec<K>>,
}

impl<K> HotKeys<K> {
    pub(super) fn new() -> Self {
        Self {
            is_noting: false.into(),
            round: 0.into(),
            marks: OnceLock::new(),
            hasher: ahash::RandomState::new(),
            keys: Mutex::default(),
        }
    }

    #[inline]
    pub(super) fn note<Q: Hash + ?Sized>(&self, key: &Q, to_key: fn(&Q) -> K) {
        if self.is_noting.load(Relaxed) {
            self.note_if_new(key, to_key);
        }
    }

    #[inline(never)]
    fn note_if_new<Q: Hash + ?Sized>(&self, key: &Q, to_key: fn(&Q) -> K) {
        let (Some(marks), round) = (self.marks.get(), self.round.load(Relaxed)) else { return };
        let mark = &marks[self.hasher.hash_one((round, key)) as usize % MARKS];
        if mark.load(Relaxed) == round {
            return;
        }
        mark.store(round, Relaxed);
        let key = to_key(key);
        let mut keys = self.keys.lock();
        keys.push(key);
        if keys.len() >= MAX_KEYS {
            self.is_noting.store(false, Relaxed);
        }
    }

    /// Ends the round, and returns its keys.
    pub(super) fn take(&self, keep_noting: bool) -> Vec<K> {
        if keep_noting {
            let marks = self.marks.get_or_init(|| (0..MARKS).map(|_| 0.into()).collect());
            marks.iter().for_each(|mark| mark.store(0, Relaxed));
            self.round.store(self.round.load(Relaxed) % u8::MAX + 1, Relaxed);
        }
        let mut keys = self.keys.lock();
        self.is_noting.store(keep_noting, Relaxed);
        mem::take(&mut keys)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_noted_once_in_each_round_and_only_on_request() {
        let hot = HotKeys::new();
        let read = |keys: std::ops::Range<usize>| keys.for_each(|key| hot.note(&key, usize::clone));
        read(7..8);
        assert_eq!(hot.take(true), []);
        for _ in 0..300 {
            (0..3).for_each(|_| read(7..8));
            assert_eq!(hot.take(true), [7]);
        }
        read(0..MARKS);
        assert_eq!(hot.take(false).len(), MAX_KEYS);
    }
}

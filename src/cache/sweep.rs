//! Operations on the whole cache. Each works in batches, and unlocks between them.

use std::cmp::Reverse;

use super::{Errand, ShardedLfu};
use crate::entry::Entry;
use crate::removal::{self, RemovalCause};
use crate::shard_set::Locked;
use crate::storage::{Cursor, Slot};

/// How far a sweep has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    shard: usize,
    cursor: Cursor,
}

/// Entries, each with the position from which a sweep goes on with it.
#[cfg(feature = "serde")]
type Places = Vec<(Position, Slot)>;

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Removes every entry for which `keep` returns false. Counts no use.
    ///
    /// `keep` runs under a shard's lock, and must not call the cache. It sees once every key that
    /// is present throughout; a key written meanwhile may be missed. Loads that began earlier
    /// store nothing, whatever their key. If the key alone decides,
    /// [`retain_keys`](Self::retain_keys) spares the other loads.
    ///
    /// A value that is kept while it is being refreshed in the background stays. If instead a
    /// caller gets the result of that refresh, the older value then goes, so that no read goes back.
    ///
    /// ```
    /// let cache: sharded_lfu::ShardedLfu<_, _> = (0..10).map(|n| (n, n * n)).collect();
    /// cache.retain(|_, square| *square < 10);
    /// assert_eq!(cache.len(), 4);
    /// ```
    #[doc(alias = "invalidate_entries_if")]
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        self.sweep_loads(|_| true);
        self.after_purging(|| self.retain_live(&mut keep));
    }

    /// Like [`retain`](Self::retain), but it decides by the key alone. So it can ask about loads in
    /// progress too, and stops only those whose key it rejects. `keep` may see a key twice.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::from_iter([(("acme", 1), "a"), (("zeta", 1), "z")]);
    /// let guard = cache.get_or_guard(&("zeta", 2)).unwrap_err();
    /// cache.retain_keys(|&(tenant, _)| tenant != "acme");
    /// assert!(guard.insert("y"));
    /// assert_eq!(cache.len(), 2);
    /// ```
    #[doc(alias = "invalidate_entries_if")]
    pub fn retain_keys(&self, mut keep: impl FnMut(&K) -> bool) {
        self.sweep_loads(|key| !keep(key));
        self.after_purging(|| self.retain_live(|key, _| keep(key)));
    }

    /// A load that stores its value before this reaches it is found by the sweep of the entries.
    fn sweep_loads(&self, mut is_swept: impl FnMut(&K) -> bool) {
        for mut locked in self.shards.each() {
            let memos = locked.loads.sweep(&mut is_swept);
            drop((locked, memos));
        }
    }

    fn retain_live(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        let mut position = Position::default();
        loop {
            let mut work = self.shards.work();
            let Some((locked, mut slots)) = self.next_batch(&mut position) else { return };
            slots.retain(|&slot| !keep(&locked.shard[slot].key, &locked.shard[slot].value));
            // A removal moves the last entry, so the highest slots go first.
            slots.sort_unstable_by_key(|&slot| Reverse(slot));
            let mut edit = locked.edit(&mut work);
            slots.into_iter().for_each(|slot| edit.remove(slot, RemovalCause::Removed));
            edit.unlock_fair();
        }
    }

    /// Removes every entry, one shard at a time, and gives their memory back. The policy forgets
    /// what it has learned; [`stats`](Self::stats) go on. Loads that began earlier store nothing.
    #[doc(alias = "invalidate_all")]
    pub fn clear(&self) {
        let entries = self.drain().map(|entry| (entry, RemovalCause::Removed));
        self.after_purging(|| removal::dispose(self.shards.listener(), entries));
    }

    /// Returns a clone of a least used entry of the whole cache that is not pinned. Counts no use.
    ///
    /// It visits every shard, and is exact when no other thread is using the cache. Under
    /// `Adaptive` it may admit new keys that have been read, as it looks past them.
    pub fn peek_lfu(&self) -> Option<(K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let (mut locked, slot) = self.lock_least_used_live()?;
        Some(locked.clone_entry(slot))
    }

    /// Removes and returns the entry that [`peek_lfu`](Self::peek_lfu) shows.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("hot", 1);
    /// cache.insert("cold", 2);
    /// cache.get("hot");
    /// assert_eq!(cache.peek_lfu(), Some(("cold", 2)));
    /// assert_eq!(cache.pop_lfu(), Some(("cold", 2)));
    /// ```
    pub fn pop_lfu(&self) -> Option<(K, V)> {
        let (locked, slot) = self.lock_least_used_live()?;
        let removed = locked.into_removed(slot);
        let Entry { key, value } = self.report(removed, RemovalCause::Removed);
        Some((key, value))
    }

    /// Returns clones of the `n` most used entries with their [counts](Self::frequency), the most
    /// used first. It visits every entry, and counts no use.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("hot", 'h');
    /// cache.insert("cold", 'c');
    /// cache.get("hot");
    /// assert_eq!(cache.hottest(1), [("hot", 'h', 2)]);
    /// ```
    pub fn hottest(&self, n: usize) -> Vec<(K, V, u64)>
    where
        K: Clone,
        V: Clone,
    {
        self.ask_readers(Errand::ReportUses(None));
        let keep_best = |best: &mut Vec<(K, V, u64)>| {
            best.sort_by_key(|&(_, _, count)| Reverse(count));
            best.truncate(n);
            best.last().map_or(u64::MAX, |&(_, _, count)| count)
        };
        let (mut best, mut to_beat, mut position) = (Vec::new(), 0, Position::default());
        while let Some((mut locked, slots)) = self.next_batch(&mut position) {
            for slot in slots {
                let count = locked.shard.count(slot);
                if count > to_beat {
                    let (key, value) = locked.clone_entry(slot);
                    best.push((key, value, count));
                }
            }
            locked.unlock_fair();
            if best.len() / 2 > n {
                to_beat = keep_best(&mut best);
            }
        }
        keep_best(&mut best);
        best
    }

    fn lock_least_used_live(&self) -> Option<(Locked<'_, K, V>, Slot)> {
        self.ask_readers(Errand::ReportUses(None));
        loop {
            self.reclaim_expired();
            let (locked, slot) = self.shards.lock_least_used()?;
            if !locked.shard.is_expired(slot, self.time.estimate_if_in_use(), &self.time) {
                return Some((locked, slot));
            }
        }
    }

    /// Empties each shard as the iterator reaches it. No lock is held between items.
    pub(super) fn drain(&self) -> impl Iterator<Item = Entry<K, V>> {
        self.shards.shared.reset();
        self.shards.each().flat_map(|mut locked| {
            let _memos = locked.loads.sweep(|_| true);
            locked.into_contents().into_entries()
        })
    }

    /// Locks the shard at `position`, lists a bounded batch of its live entries, and moves on.
    pub(crate) fn next_batch(
        &self,
        position: &mut Position,
    ) -> Option<(Locked<'_, K, V>, Vec<Slot>)> {
        let Position { shard, cursor } = *position;
        let locked = (shard < self.shard_count()).then(|| self.shards.lock(shard))?;
        let (now, (slots, next)) = (self.time.estimate_if_in_use(), locked.shard.scan(cursor));
        let slots = slots.filter(|&slot| !locked.shard.is_expired(slot, now, &self.time)).collect();
        *position = match next {
            Some(cursor) => Position { shard, cursor },
            None => Position { shard: shard + 1, cursor: Cursor::default() },
        };
        Some((locked, slots))
    }

    /// Like [`Self::next_batch`], for a caller that may stop partway. The entries are in the order
    /// of their positions. Keys whose hashes collide share one.
    #[cfg(feature = "serde")]
    pub(crate) fn next_resumable_batch(
        &self,
        position: &mut Position,
    ) -> Option<(Locked<'_, K, V>, Places)> {
        let shard = position.shard;
        let (locked, slots) = self.next_batch(position)?;
        let place = |slot| (Position { shard, cursor: locked.shard.cursor_at(slot) }, slot);
        let mut places = Vec::from_iter(slots.into_iter().map(place));
        places.sort_unstable_by_key(|(place, _)| place.cursor);
        Some((locked, places))
    }
}

//! Reading a snapshot into a cache.

use std::hash::{BuildHasher, Hash};
use std::io::Read;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::SnapshotError;
use super::reader::RowReader;
use super::rows::{self, Remaining, Span};
use super::shortlist::{Candidate, Shortlist};
use crate::cache::{Position, ShardedLfu};
use crate::entry::Entry;
use crate::expiry::Lifetime;

/// An entry, and its lifetime if it had one.
type Restorable<K, V> = (Entry<K, V>, Option<Box<Remaining>>);

/// The moment of saving, which may lie before the origin of this cache's clock.
#[derive(Clone, Copy)]
struct Saved {
    ago: Duration,
    now: Duration,
}

impl Saved {
    /// The moment `span` after saving, or now if that is past.
    fn plus(self, span: Duration) -> Duration {
        self.now.saturating_add(span.saturating_sub(self.ago))
    }

    /// `default` holds the spans that the cache's settings would give a new value.
    fn lifetime(self, remaining: Option<&Remaining>, default: Lifetime) -> Lifetime {
        let (ends, idles_out, stale) = remaining.copied().unwrap_or_default();
        let shorter = |saved: Option<Span>, default| {
            saved.map(rows::from_span).into_iter().chain(default).min()
        };
        Lifetime {
            // It may be the value's own, which outranks the cache's.
            ends: ends.map(rows::from_span).or(default.ends).map(|span| self.plus(span)),
            idles_out: shorter(idles_out, default.idles_out).map(|span| self.plus(span)),
            stale: shorter(stale, default.stale).map(|span| self.plus(span)),
            outdated: default.outdated.map(|span| self.plus(span)),
        }
    }
}

impl<K, V, S> ShardedLfu<K, V, S>
where
    K: Hash + Eq + DeserializeOwned,
    V: DeserializeOwned,
    S: BuildHasher,
{
    /// Adds the entries of a snapshot from [`save`](Self::save), and returns how many were added.
    /// Needs the `serde` feature.
    ///
    /// The shards, policy, hasher and capacity may differ from those at saving. Entries fill the
    /// free capacity, hottest first: nothing is evicted, and a key already in the cache wins. The
    /// time since saving counts against their lifetimes, and a saved time to live outranks this
    /// cache's. `reader` is read to its end, with no lock held. Memory follows the free capacity
    /// and the largest entry, not the size of the snapshot.
    ///
    /// # Errors
    ///
    /// If the reader fails, or the data is cut, altered, foreign, newer or of other types. All of
    /// it is checked before the cache is touched.
    pub fn load(&self, reader: impl Read) -> Result<usize, SnapshotError> {
        let (rows, saved_at) = RowReader::open(reader)?;
        let now = self.time.clock.now();
        let saved = Saved { now, ago: self.time.clock.unix_time().saturating_sub(saved_at) };
        let candidates = self.shortlist(rows, saved)?;

        if candidates.iter().any(|candidate| candidate.item.1.is_some()) {
            self.time.start_using();
        }
        self.purge_expired();
        let restored = candidates.into_iter().map(|Candidate { item, count, .. }| {
            let (entry, remaining) = item;
            self.restore(entry, count, |default| saved.lifetime(remaining.as_deref(), default))
        });
        Ok(restored.filter(|&is_added| is_added).count())
    }

    /// Checks and decodes every entry, and returns those that may find room, hottest first. It
    /// changes nothing in the cache.
    fn shortlist(
        &self,
        rows: RowReader<impl Read>,
        saved: Saved,
    ) -> Result<Vec<Candidate<Restorable<K, V>>>, SnapshotError> {
        let live_weight = self.live_weight();
        let mut shortlist = Shortlist::new(self.capacity().saturating_sub(live_weight));
        rows.for_each(|(key, value, count, remaining)| {
            let default = self.time.deadlines(Duration::ZERO, self.own_ttl(&key, &value, None));
            // An entry that will not be added must not take the place of one that could be.
            let is_unwanted = saved.lifetime(remaining.as_deref(), default).is_over(saved.now)
                || (live_weight > 0 && self.contains_key(&key));
            if !is_unwanted {
                let weight = self.weigh(&key, &value);
                let item = (Entry { key, value }, remaining);
                shortlist.offer(Candidate { item, count, weight });
            }
        })?;
        Ok(shortlist.into_sorted())
    }

    /// The weight that will be left once expired entries are purged.
    fn live_weight(&self) -> usize {
        let (mut weight, mut position) = (0_usize, Position::default());
        while let Some((locked, slots)) = self.next_batch(&mut position) {
            let batch = slots.iter().map(|&slot| locked.shard.facts.weight(slot));
            weight = batch.fold(weight, usize::saturating_add);
            locked.unlock_fair();
        }
        weight
    }
}

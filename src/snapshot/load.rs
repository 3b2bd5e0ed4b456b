//! Reading a snapshot into a cache.

use std::cmp::Reverse;
use std::hash::{BuildHasher, Hash};
use std::io::{BufReader, Read};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::SnapshotError;
use super::frame::BlockReader;
use super::rows::{self, Remaining, Row, Span};
use crate::cache::ShardedLfu;
use crate::entry::Entry;
use crate::expiry::Lifetime;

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
    fn lifetime(self, remaining: Remaining, default: Lifetime) -> Lifetime {
        let (ends, idles_out, stale) = remaining;
        let shorter = |saved: Option<Span>, default| {
            saved.map(rows::from_span).into_iter().chain(default).min()
        };
        Lifetime {
            // It may be the value's own, which outranks the cache's.
            ends: ends.map(rows::from_span).or(default.ends).map(|span| self.plus(span)),
            idles_out: shorter(idles_out, default.idles_out).map(|span| self.plus(span)),
            stale: shorter(stale, default.stale).map(|span| self.plus(span)),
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
    /// cache's. `reader` is read to its end, with no
    /// lock held.
    ///
    /// # Errors
    ///
    /// If the reader fails, or the data is cut, altered, foreign, newer or of other types. All of
    /// it is checked before the cache is touched.
    pub fn load(&self, reader: impl Read) -> Result<usize, SnapshotError> {
        let mut blocks = BlockReader::new(BufReader::new(reader))?;
        let saved_at =
            rows::from_span(rows::decode(&blocks.block()?.ok_or(SnapshotError::Corrupt)?)?);
        let mut rows: Vec<Row<K, V>> = Vec::new();
        while let Some(payload) = blocks.block()? {
            rows.append(&mut rows::decode(&payload)?);
        }
        rows.sort_unstable_by_key(|&(_, _, count, _)| Reverse(count));
        if rows.iter().any(|(.., remaining)| remaining.is_some()) {
            self.time.start_using();
        }
        self.purge_expired();
        let now = self.time.clock.now();
        let saved = Saved { now, ago: self.time.clock.unix_time().saturating_sub(saved_at) };
        let restored = rows.into_iter().map(|(key, value, count, remaining)| {
            let remaining = remaining.map(|remaining| *remaining).unwrap_or_default();
            self.restore(Entry { key, value }, count, |default| saved.lifetime(remaining, default))
        });
        Ok(restored.filter(|&is_added| is_added).count())
    }
}

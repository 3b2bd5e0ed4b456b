//! What the builder's closures say of an entry: its weight, its cost and its lifetime.

use std::time::Duration;

use super::ShardedLfu;
use crate::expiry::OwnSpans;
use crate::facts::Size;

type OfEntry<K, V, R> = Option<Box<dyn Fn(&K, &V) -> R + Send + Sync>>;

pub(crate) struct Measurers<K, V> {
    pub(crate) weigher: OfEntry<K, V, usize>,
    pub(crate) miss_cost: OfEntry<K, V, u64>,
    pub(crate) expire_after: OfEntry<K, V, Option<Duration>>,
    pub(crate) refresh_after: OfEntry<K, V, Option<Duration>>,
}

impl<K, V> Measurers<K, V> {
    pub(crate) fn none() -> Self {
        Self { weigher: None, miss_cost: None, expire_after: None, refresh_after: None }
    }

    /// `None` if there are none, so that a write finds that out with one test.
    pub(crate) fn into_boxed(self) -> Option<Box<Self>> {
        let has_sizes = self.weigher.is_some() || self.miss_cost.is_some();
        let has_spans = self.expire_after.is_some() || self.refresh_after.is_some();
        (has_sizes || has_spans).then(|| Box::new(self))
    }

    #[inline]
    fn size(&self, key: &K, value: &V) -> Size {
        let weight = self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1));
        Size::new(weight, self.miss_cost.as_ref().map(|cost| cost(key, value)))
    }

    /// A `ttl` from the caller outranks `expire_after`.
    #[inline]
    fn spans(&self, key: &K, value: &V, ttl: Option<Duration>) -> OwnSpans {
        OwnSpans {
            ttl: ttl.or_else(|| self.expire_after.as_ref()?(key, value)),
            refresh: self.refresh_after.as_ref().and_then(|age| age(key, value)),
        }
    }
}

/// All that a write needs to know of a new value before it takes a lock.
#[derive(Clone, Copy)]
pub(super) struct Measures {
    pub(super) size: Size,
    /// `None` if it is to live until the value that it replaces would have expired.
    pub(super) own_spans: Option<OwnSpans>,
    pub(super) pins: bool,
}

impl Measures {
    #[inline]
    fn new(size: Size, own_spans: Option<OwnSpans>) -> Self {
        Self { size, own_spans, pins: false }
    }
}

/// Each of these runs user code.
impl<K, V, S> ShardedLfu<K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn measure(&self, key: &K, value: &V, ttl: Option<Duration>) -> Measures {
        let Some(measurers) = &self.measurers else {
            return Measures::new(Size::UNIT, Some(OwnSpans { ttl, refresh: None }));
        };
        Measures::new(measurers.size(key, value), Some(measurers.spans(key, value, ttl)))
    }

    /// Like [`Self::measure`], for a value that takes over the lifetime of the key's present one.
    pub(super) fn measure_update(&self, key: &K, value: &V) -> Measures {
        Measures::new(self.size_of(key, value), None)
    }

    pub(crate) fn size_of(&self, key: &K, value: &V) -> Size {
        self.measurers.as_ref().map_or(Size::UNIT, |measurers| measurers.size(key, value))
    }

    #[cfg(any(feature = "serde", feature = "tokio"))]
    pub(crate) fn own_spans(&self, key: &K, value: &V) -> OwnSpans {
        self.measurers
            .as_ref()
            .map(|measurers| measurers.spans(key, value, None))
            .unwrap_or_default()
    }

    #[cfg(feature = "tokio")]
    pub(crate) fn own_refresh_age(&self, key: &K, value: &V) -> Option<Duration> {
        self.measurers.as_ref()?.refresh_after.as_ref()?(key, value)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn own_ttl(&self, key: &K, value: &V, ttl: Option<Duration>) -> Option<Duration> {
        ttl.or_else(|| self.measurers.as_ref()?.expire_after.as_ref()?(key, value))
    }

    #[cfg(feature = "serde")]
    pub(crate) fn weigh(&self, key: &K, value: &V) -> usize {
        self.size_of(key, value).weight
    }
}

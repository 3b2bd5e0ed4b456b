//! What the blocks hold, in `MessagePack`. It describes itself, so a value whose type has changed
//! is read by field name, or refused where it does not fit.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{SnapshotError, codec};
use crate::expiry::Lifetime;

/// Seconds and nanoseconds.
pub(super) type Span = (u64, u32);

/// What was left, at the time of saving, of the time to live, to idle, and until a refresh.
pub(super) type Remaining = (Option<Span>, Option<Span>, Option<Span>);

/// A key, its value, its count, and its lifetime if it has one.
pub(super) type Row<K, V> = (K, V, u64, Option<Box<Remaining>>);

pub(super) fn to_span(duration: Duration) -> Span {
    (duration.as_secs(), duration.subsec_nanos())
}

pub(super) fn from_span((seconds, nanos): Span) -> Duration {
    Duration::from_secs(seconds).saturating_add(Duration::from_nanos(nanos.into()))
}

pub(super) fn remaining(lifetime: Lifetime, now: Duration) -> Option<Box<Remaining>> {
    let left = |moment: Option<Duration>| moment.map(|moment| to_span(moment.saturating_sub(now)));
    (lifetime != Lifetime::default())
        .then(|| Box::new((left(lifetime.ends), left(lifetime.idles_out), left(lifetime.stale))))
}

pub(super) fn encode(content: &impl Serialize, output: &mut Vec<u8>) -> Result<(), SnapshotError> {
    codec::encode(content, output).map_err(|error| SnapshotError::Encode(error.into()))
}

/// Decodes the value at the start of `input`, and moves past it.
pub(super) fn decode<T: DeserializeOwned>(input: &mut &[u8]) -> Result<T, SnapshotError> {
    codec::decode_next(input).map_err(|error| SnapshotError::Decode(error.into()))
}

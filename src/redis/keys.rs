//! The names of a cache's keys in Redis.
//!
//! They carry no version: replicas that differ in their values' format must still invalidate one
//! another.

use std::fmt::{Display, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::buckets::{Bucket, Buckets};
use super::{Error, ErrorKind};
use crate::snapshot::codec;

/// A cache key's bytes, without the namespace.
pub(super) type EncodedKey = Vec<u8>;

/// No key encodes to this, so a notice of it can stand for every key.
pub(super) const EVERY_KEY: &[u8] = b"";

/// No key's encoding begins with this, so trying commands on it disturbs nobody.
pub(super) const PROBE_KEY: &[u8] = b"\xc1probe";

/// What follows the name of the cache in the name of each record.
pub(super) const RECORDS: &str = "v:";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Single,
    /// Each name has its bucket's hash tag, so that a script can use a key's record and its lease.
    Cluster,
}

pub(super) struct Namespace {
    /// The cache's name is escaped in this. So no prefix begins with another, and `SCAN` takes none of
    /// its characters for a glob.
    prefix: String,
    pub(super) layout: Layout,
}

impl Namespace {
    pub(super) fn new(name: &str, layout: Layout) -> Self {
        let mut prefix = String::from("sharded-lfu:");
        for byte in name.bytes() {
            if byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
                prefix.push(byte.into());
            } else {
                _ = write!(prefix, "%{byte:02X}");
            }
        }
        Self { prefix: prefix + ":", layout }
    }

    pub(super) fn connection_name(&self) -> &str {
        &self.prefix
    }

    /// A name that belongs to no bucket.
    pub(super) fn untagged(&self, kind: &str) -> Vec<u8> {
        [self.prefix.as_bytes(), kind.as_bytes()].concat()
    }

    pub(super) fn tagged(&self, kind: &str, bucket: Bucket, key: &[u8]) -> Vec<u8> {
        let tag = match self.layout {
            Layout::Single => String::new(),
            Layout::Cluster => format!("{{{}}}", bucket.tag()),
        };
        [self.prefix.as_bytes(), kind.as_bytes(), tag.as_bytes(), key].concat()
    }

    /// Where a key's record is. Only these keys are tracked.
    pub(super) fn record(&self, bucket: Bucket, key: &[u8]) -> Vec<u8> {
        self.tagged(RECORDS, bucket, key)
    }

    pub(super) fn lease(&self, bucket: Bucket, key: &[u8]) -> Vec<u8> {
        self.tagged("l:", bucket, key)
    }

    /// Where a cluster keeps the epoch of a bucket's records. Deleting it makes them all void.
    pub(super) fn generation(&self, bucket: Bucket) -> Option<Vec<u8>> {
        (self.layout == Layout::Cluster).then(|| self.tagged("g:", bucket, b""))
    }

    /// The key whose record has this name.
    pub(super) fn key_of<'name>(&self, record: &'name [u8]) -> Option<&'name [u8]> {
        let rest = record.strip_prefix(self.prefix.as_bytes())?.strip_prefix(RECORDS.as_bytes())?;
        match self.layout {
            Layout::Single => Some(rest),
            Layout::Cluster => Some(&rest[rest.iter().position(|&byte| byte == b'}')? + 1..]),
        }
    }

    /// Splits buckets into the groups that one command can cover, each with a bucket to name it by.
    pub(super) fn groups(&self, buckets: Buckets) -> Vec<(Bucket, Buckets)> {
        match self.layout {
            Layout::Single => buckets.iter().take(1).map(|first| (first, buckets)).collect(),
            Layout::Cluster => buckets.iter().map(|bucket| (bucket, bucket.into())).collect(),
        }
    }
}

/// The bucket of a key, without the checks of [`encode`].
pub(super) fn bucket_of(key: &impl Serialize, buffer: &mut Vec<u8>) -> Option<Bucket> {
    buffer.clear();
    codec::encode(key, buffer).ok().map(|()| Bucket::of(buffer))
}

/// Refuses a key that a notice could not name, or that might share its bytes with another.
pub(super) fn encode<K: Serialize + DeserializeOwned + Eq>(key: &K) -> Result<EncodedKey, Error> {
    fn invalid(cause: impl Display) -> Error {
        Error::new(ErrorKind::InvalidKey, format!("the key cannot be shared in Redis: {cause}"))
    }
    let to_bytes = |key: &K| {
        let mut bytes = Vec::new();
        codec::encode(key, &mut bytes).map(|()| bytes).map_err(invalid)
    };
    let bytes = to_bytes(key)?;
    let copy: K = codec::decode_next(&mut &bytes[..]).map_err(invalid)?;
    if copy != *key {
        return Err(invalid("it deserializes as a different key"));
    }
    if to_bytes(&copy)? != bytes {
        return Err(invalid("an equal key serializes differently"));
    }
    Ok(bytes)
}

/// Decodes a key or a value, which must fill `bytes`.
pub(super) fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> Option<T> {
    codec::decode_next(&mut bytes).ok().filter(|_| bytes.is_empty())
}

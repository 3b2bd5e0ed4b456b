//! The names of a cache's keys in Redis.
//!
//! They carry no version: replicas that differ in their values' format must still invalidate one
//! another.

use std::fmt::{Display, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Error, ErrorKind};
use crate::snapshot::codec;

/// A cache key's bytes, without the namespace.
pub(super) type EncodedKey = Vec<u8>;

/// No key encodes to this. A notice of it stands for every key.
pub(super) const EVERY_KEY: &[u8] = b"";

/// No key's encoding begins with this, so trying commands on it disturbs nobody.
pub(super) const PROBE_KEY: &[u8] = b"\xc1probe";

pub(super) struct Namespace {
    /// Ends in the first colon after the name, and has no character that `SCAN` takes for a glob.
    prefix: String,
}

impl Namespace {
    pub(super) fn new(name: &str) -> Self {
        let mut prefix = String::from("sharded-lfu:");
        for byte in name.bytes() {
            if byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
                prefix.push(byte.into());
            } else {
                _ = write!(prefix, "%{byte:02X}");
            }
        }
        Self { prefix: prefix + ":" }
    }

    /// Where a key's record is. Only these keys are tracked.
    pub(super) fn record(&self, key: &[u8]) -> Vec<u8> {
        [self.prefix.as_bytes(), b"v:", key].concat()
    }

    pub(super) fn lease(&self, key: &[u8]) -> Vec<u8> {
        [self.prefix.as_bytes(), b"l:", key].concat()
    }

    /// Where a record lies in the middle of the transaction that stores it.
    pub(super) fn staging(&self) -> Vec<u8> {
        [self.prefix.as_bytes(), b"staging"].concat()
    }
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

//! Parses the input as a Redis record, and decodes its payload as values and keys are decoded.

#![no_main]

#[allow(dead_code, reason = "the rest of the Redis client is left out")]
#[path = "../../src/redis/record.rs"]
mod record;
#[allow(dead_code, reason = "the snapshot reader is left out")]
#[path = "../../src/snapshot"]
mod snapshot {
    pub(crate) mod codec;
}
mod value;

use std::fmt::Debug;
use std::net::SocketAddr;

use record::Record;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use snapshot::codec;

/// It can recurse without reading a byte. It is no part of `Value`, because inside serde's buffer
/// no format can stop that.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(record) = Record::parse(input) else { return };
    assert_eq!(record.to_bytes(), input);
    check::<value::Value>(record.payload);
    // Most payloads take this type to the depth limit, which is slow, so few records try it.
    if record.token.starts_with(b"deep") {
        check::<Chain>(record.payload);
    }
    check::<(String, Option<Option<()>>, SocketAddr)>(record.payload);
});

/// Whatever decodes and can be stored again must then come back the same.
fn check<T: Debug + PartialEq + Serialize + DeserializeOwned>(mut payload: &[u8]) {
    let Ok(value) = codec::decode_next::<T>(&mut payload) else { return };
    let Some(stored) = record::payload_of(&value, usize::MAX) else { return };
    let mut rest = stored.as_slice();
    assert_eq!(codec::decode_next::<T>(&mut rest).unwrap(), value);
    assert!(rest.is_empty());
}

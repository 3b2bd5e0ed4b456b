//! The feature `serde`.

use std::error::Error;
use std::hash::{BuildHasher, Hash};
use std::io::{self, Read, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sharded_lfu::{ShardedLfu, SnapshotError};

type Outcome = Result<usize, SnapshotError>;

fn saving<K: Serialize, V: Serialize, S, W: Write, P: AsRef<Path>>() {
    let _: fn(&ShardedLfu<K, V, S>, W) -> Outcome = ShardedLfu::save;
    let _: fn(&ShardedLfu<K, V, S>, P) -> Outcome = ShardedLfu::save_to_path;
}

fn verifying<K, V, S, P: AsRef<Path>>()
where
    K: Serialize + DeserializeOwned + PartialEq,
    V: Serialize + DeserializeOwned + PartialEq,
{
    let _: fn(&ShardedLfu<K, V, S>, P) -> Outcome = ShardedLfu::save_to_path_verified;
}

fn loading<K: Hash + Eq + DeserializeOwned, V: DeserializeOwned, S: BuildHasher, R: Read>() {
    let _: fn(&ShardedLfu<K, V, S>, R) -> Outcome = ShardedLfu::load;
}

fn errors() {
    let _: [fn(io::Error) -> SnapshotError; 2] = [SnapshotError::Io, SnapshotError::from];
    let _: fn(SnapshotError) -> io::Error = io::Error::from;
    let _: fn(u32) -> SnapshotError = SnapshotError::UnsupportedVersion;
    let _: fn(Box<dyn Error + Send + Sync>) -> SnapshotError = SnapshotError::Encode;
    let _: fn(Box<dyn Error + Send + Sync>) -> SnapshotError = SnapshotError::Decode;
}

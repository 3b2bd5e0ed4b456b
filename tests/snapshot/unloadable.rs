//! Values that would not load as they are must fail the save, and leave the old file.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sharded_lfu::{ShardedLfu, SnapshotError};

#[derive(PartialEq, Serialize, Deserialize)]
struct Wide {
    wide: Vec<u128>,
}

#[derive(Serialize)]
struct Flattened<T> {
    #[serde(flatten)]
    inner: T,
}

#[track_caller]
fn assert_fails(cause: &str, save: impl FnOnce(&Path) -> Result<usize, SnapshotError>) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("snapshot");
    fs::write(&path, "old").unwrap();
    let error = save(&path).unwrap_err();
    assert!(
        matches!(error, SnapshotError::Encode(_)) && error.to_string().contains(cause),
        "{error}"
    );
    assert_eq!(fs::read(&path).unwrap(), b"old");
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);
}

#[track_caller]
fn assert_refused(value: impl Serialize, cause: &str) {
    assert_fails(cause, |path| ShardedLfu::from_iter([(0, value)]).save_to_path(path));
}

#[track_caller]
fn assert_fails_verification(value: impl Serialize + DeserializeOwned + PartialEq, cause: &str) {
    assert_fails(cause, |path| ShardedLfu::from_iter([(0, value)]).save_to_path_verified(path));
}

#[test]
fn wide_integers_in_tagged_enums_and_flattened_fields_are_refused() {
    #[derive(Serialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Struct { wide: i128 },
        Wide(Wide),
        Map(BTreeMap<u8, u128>),
    }
    assert_refused(Tagged::Struct { wide: 1 }, "128-bit");
    assert_refused(Tagged::Wide(Wide { wide: vec![1] }), "128-bit");
    assert_refused(Tagged::Map(BTreeMap::from([(1, 1)])), "128-bit");
    assert_refused(Flattened { inner: Wide { wide: vec![1] } }, "128-bit");
    assert_refused(Flattened { inner: BTreeMap::from([("wide", 1_u128)]) }, "128-bit");
}

#[test]
fn a_flattened_map_with_compound_keys_is_refused() {
    assert_refused(Flattened { inner: BTreeMap::from([((1, 2), 3)]) }, "flattened map");
}

#[test]
fn verification_refuses_what_would_not_decode() {
    #[derive(PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Wide(Wide),
    }
    #[derive(PartialEq, Serialize, Deserialize)]
    struct NoDefault {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        items: Vec<u8>,
    }
    assert_fails_verification(Untagged::Wide(Wide { wide: vec![1] }), "would not load again");
    assert_fails_verification(NoDefault { items: vec![] }, "missing field `items`");
}

#[test]
fn verification_refuses_a_key_or_a_value_that_would_change() {
    #[derive(PartialEq, Eq, Hash, Serialize, Deserialize)]
    struct Shifting(
        #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>,
        #[serde(default)] Option<u8>,
    );
    assert_fails_verification(Shifting(None, Some(1)), "a different value");
    let cache = ShardedLfu::from_iter([(Shifting(None, Some(1)), 0)]);
    assert_fails("a different value", |path| cache.save_to_path_verified(path));
}

#[test]
fn verification_accepts_nan_and_unordered_collections() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("snapshot");
    let entries = [(0, f64::NAN), (1, 1.5)].map(|(key, n)| (key, (n, HashSet::from_iter(0..99))));
    let before = ShardedLfu::<u8, (f64, HashSet<u8>)>::from_iter(entries);
    assert_eq!(before.save_to_path_verified(&path).unwrap(), 2);
    let after = ShardedLfu::<u8, (f64, HashSet<u8>)>::new(2);
    assert_eq!(after.load(File::open(&path).unwrap()).unwrap(), 2);
    assert_eq!(after.get(&1), before.get(&1));
}

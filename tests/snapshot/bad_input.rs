use std::io::{self, Read};

use sharded_lfu::{ShardedLfu, SnapshotError};

use crate::{EXACT, framed, graded, saved};

/// Loads into a cache with one entry, and checks that the failure left it alone.
fn refusal(snapshot: impl Read) -> SnapshotError {
    let cache = ShardedLfu::<u64, u64>::new(100);
    cache.insert(1, 0);
    let before = cache.stats();
    let error = cache.load(snapshot).unwrap_err();
    assert_eq!((Vec::from_iter(&cache), cache.stats()), (vec![(1, 0)], before));
    error
}

#[test]
fn every_truncation_is_refused() {
    let snapshot = saved(&graded(12, EXACT));
    for len in 0..snapshot.len() {
        assert!(matches!(refusal(&snapshot[..len]), SnapshotError::Truncated), "cut to {len}");
    }
}

#[test]
fn every_byte_flip_is_refused() {
    let snapshot = saved(&graded(12, EXACT));
    for at in 0..snapshot.len() {
        for flip in (0..8).map(|bit| 1 << bit).chain([0xff]) {
            let mut altered = snapshot.clone();
            altered[at] ^= flip;
            match (at, refusal(&altered[..])) {
                (0..8, SnapshotError::NotASnapshot)
                | (8..12, SnapshotError::UnsupportedVersion(_))
                | (12.., SnapshotError::Corrupt | SnapshotError::Truncated) => {}
                (_, error) => panic!("byte {at} ^ {flip}: {error}"),
            }
        }
    }
}

#[test]
fn foreign_newer_and_extended_files_name_the_cause() {
    assert!(refusal(&b"{\"key\": 1}"[..]).to_string().contains("not a sharded-lfu snapshot"));
    let mut snapshot = saved(&graded(3, EXACT));
    assert!(matches!(refusal(snapshot[..].chain(&b"\n"[..])), SnapshotError::Corrupt));
    snapshot[8] = 3;
    assert!(refusal(&snapshot[..]).to_string().contains("format version 3"));
}

#[test]
fn a_false_length_is_not_allocated() {
    for len in [1 << 50, u64::MAX] {
        let mut snapshot = saved(&graded(3, EXACT));
        snapshot[12..20].copy_from_slice(&u64::to_le_bytes(len));
        assert!(matches!(refusal(&snapshot[..]), SnapshotError::Truncated));
    }
}

#[test]
fn other_types_are_refused_even_if_only_one_entry_differs() {
    let signed = ShardedLfu::from_iter((-1..1000_i64).map(|number| (number + 10, number)));
    assert!(matches!(refusal(&saved(&signed)[..]), SnapshotError::Decode(_)));
    let text = ShardedLfu::from_iter([("key", "value")]);
    assert!(refusal(&saved(&text)[..]).to_string().contains("key and value types"));
}

#[test]
fn a_writer_that_fails_is_reported_and_its_output_refused() {
    let cache = graded(12, EXACT);
    for room in 0..saved(&cache).len() {
        let mut output = vec![0; room];
        assert!(matches!(cache.save(&mut output[..]), Err(SnapshotError::Io(_))));
        assert!(matches!(refusal(&output[..]), SnapshotError::Truncated));
    }
    assert_eq!(cache.len(), 12);
}

#[test]
fn a_reader_that_fails_is_reported() {
    struct Broken;

    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("disk on fire"))
        }
    }
    let snapshot = saved(&graded(12, EXACT));
    assert!(refusal(snapshot[..60].chain(Broken)).to_string().contains("disk on fire"));
}

#[test]
fn nonsense_under_a_true_checksum_is_an_error() {
    let load =
        |payload: &[u8]| ShardedLfu::<u8, serde_json::Value>::new(9).load(&framed(2, payload)[..]);
    let row = |value: &[u8]| [&[0x94, 1], value, &[1, 0xc0]].concat();
    assert_eq!(load(&row(&[0x91, 7])).unwrap(), 1);
    let values: [&[u8]; 5] = [
        &[0xdd, 0xff, 0xff, 0xff, 0xff],
        &[0xdb, 0xff, 0xff, 0xff, 0xff],
        &[0xc1, 9],
        &[0xc1, 1],
        &[0xc1, 2],
    ];
    for value in values {
        assert!(matches!(load(&row(value)), Err(SnapshotError::Decode(_))), "{value:x?}");
    }
    let too_deep = row(&[0x91; 100_000]);
    assert!(crate::on_a_large_stack(|| load(&too_deep)).unwrap_err().to_string().contains("depth"));
}

#[test]
fn a_snapshot_error_converts_to_an_io_error_that_names_the_cause() {
    let cache = sharded_lfu::ShardedLfu::<u32, u32>::new(10);
    let error = std::io::Error::from(cache.load(b"something else".as_slice()).unwrap_err());
    assert_eq!(error.kind(), std::io::ErrorKind::InvalidData);
    assert!(error.to_string().contains("wrong magic number"), "{error}");
}

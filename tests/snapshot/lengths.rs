//! No length in a file, true or false, makes `load` hold much more than it keeps.

use std::io::Read;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use sharded_lfu::{ShardedLfu, SnapshotError};

use crate::{blocks, framed, framed_blocks, on_a_large_stack, saved};

/// Well under the 4 MB of each file here.
const LITTLE: u64 = 1_500_000;

fn load_into_ten<V: DeserializeOwned>(snapshot: impl Read) -> (Result<usize, SnapshotError>, u64) {
    let (cache, mut outcome) = (ShardedLfu::<u32, V>::new(10), None);
    let heap = allocation_counter::measure(|| outcome = Some(cache.load(snapshot)));
    let outcome = outcome.unwrap();
    assert!(outcome.is_ok() || cache.is_empty());
    (outcome, heap.bytes_max)
}

#[track_caller]
fn assert_damaged(snapshot: &[u8]) {
    let (outcome, peak) = load_into_ten::<String>(snapshot);
    assert!(
        matches!(outcome, Err(SnapshotError::Corrupt | SnapshotError::Truncated)),
        "{outcome:?}"
    );
    assert!(peak < LITTLE, "{peak} bytes");
}

/// 400 rows of 10 kB, in blocks as `save` cuts them. The keys are in order, so that the bytes are
/// the same in every run.
fn version_2() -> Vec<u8> {
    let rows = Vec::from_iter((0..400).map(row));
    framed_blocks(2, &Vec::from_iter(rows.chunks(7).map(<[_]>::concat)))
}

/// The same rows in one block.
fn version_1() -> Vec<u8> {
    framed(1, &[vec![0xdc, 1, 144], Vec::from_iter((0..400).flat_map(row))].concat())
}

/// Its value is a string with a 32-bit length, which begins at the row's sixth byte.
fn row(key: u16) -> Vec<u8> {
    let head = [&[0x94, 0xcd][..], &key.to_be_bytes(), &[0xdb], &10_000_u32.to_be_bytes()];
    [head.concat(), vec![b'x'; 10_000], vec![1, 0xc0]].concat()
}

#[test]
fn a_flipped_bit_in_a_block_length_costs_little_memory() {
    for mut snapshot in [version_1(), version_2()] {
        let blocks = blocks(&snapshot);
        for block in [&blocks[0], &blocks[1], &blocks[blocks.len() / 2], blocks.last().unwrap()] {
            for bit in [0, 7, 13, 16, 19, 21, 22, 31, 32, 63] {
                let at = block.start - 8 + bit / 8;
                snapshot[at] ^= 1 << (bit % 8);
                assert_damaged(&snapshot);
                snapshot[at] ^= 1 << (bit % 8);
            }
        }
    }
}

#[test]
fn a_length_that_runs_past_its_block_is_refused_before_it_is_read() {
    for (snapshot, first_row) in [(version_1(), 3), (version_2(), 0)] {
        let marker = blocks(&snapshot)[1].start + first_row + 4;
        // A string, bytes, an extension, an array and a map.
        for kind in [0xdb, 0xc6, 0xc9, 0xdd, 0xdf] {
            let mut snapshot = snapshot.clone();
            snapshot[marker..marker + 2].copy_from_slice(&[kind, 1]);
            assert_damaged(&snapshot);
        }
    }
}

#[test]
fn garbage_over_the_start_of_a_block_costs_little_memory() {
    let (snapshot, mut random) = (version_2(), fastrand::Rng::with_seed(1));
    let blocks = blocks(&snapshot);
    for _ in 0..60 {
        let (mut snapshot, start) = (snapshot.clone(), blocks[random.usize(..8)].start - 8);
        let end = start + random.usize(4..40);
        random.fill(&mut snapshot[start..end]);
        assert_damaged(&snapshot);
    }
}

#[test]
fn a_large_block_of_version_1_loads_in_little_memory() {
    let (outcome, peak) = load_into_ten::<String>(&version_1()[..]);
    assert_eq!(outcome.unwrap(), 10);
    assert!(peak < LITTLE, "{peak} bytes");
}

#[test]
fn a_large_block_tells_damage_from_other_types() {
    let mut snapshot = version_1();
    assert!(matches!(load_into_ten::<u8>(&snapshot[..]).0, Err(SnapshotError::Decode(_))));
    // This is in the first string, which is then not UTF-8.
    snapshot[100] = 0xff;
    assert_damaged(&snapshot);
}

#[test]
fn rows_of_any_size_load_whole_from_a_large_block() {
    type Value = (String, Vec<u16>);

    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..8 {
        let mut len = |bits: u32| random.usize(..1_usize << bits) >> random.u32(..bits);
        let values: Vec<Value> =
            Vec::from_iter((0..30).map(|_| ("x".repeat(len(20)), vec![999; len(15)])));
        let rows =
            Vec::from_iter(values.iter().enumerate().map(|(key, value)| (key, value, 1, ())));
        let version_1 = framed(1, &rmp_serde::to_vec(&rows).unwrap());
        let version_2 = saved(&ShardedLfu::from_iter(values.iter().enumerate()));
        for snapshot in [version_1, version_2] {
            let cache = ShardedLfu::<usize, Value>::new(30);
            assert_eq!(cache.load(&snapshot[..]).unwrap(), 30);
            assert!(cache.into_iter().all(|(key, value)| value == values[key]));
        }
    }
}

#[test]
fn nested_arrays_cannot_each_reserve_memory_for_the_same_bytes() {
    #[derive(Deserialize)]
    struct Tree(#[expect(dead_code)] Vec<Tree>);

    let row = [&b"\x94\x00"[..], &b"\xdc\x75\x30".repeat(100), &[0; 30_000]].concat();
    let (outcome, peak) = on_a_large_stack(|| load_into_ten::<Tree>(&framed(2, &row)[..]));
    assert!(matches!(outcome, Err(SnapshotError::Decode(_))));
    assert!(peak < LITTLE, "{peak} bytes");
}

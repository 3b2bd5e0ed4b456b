//! Loads the input as a snapshot, with true checksums so that it gets past them.
//!
//! The input is a byte of options, two bytes that pick a bit to flip, and then the payloads of the
//! header and the blocks, with [`SEPARATOR`] between them.

#![no_main]

mod value;

use std::time::Duration;

use sharded_lfu::{ManualClock, Policy, ShardedLfu, SnapshotError, TieBreak};
use value::Value;

const SEPARATOR: u8 = 0xfe;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[flags, high, low, ref payloads @ ..] = input else { return };
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let new_cache = || {
        let policy = if flag(0) { Policy::Adaptive } else { Policy::Exact(TieBreak::Oldest) };
        let mut builder = ShardedLfu::builder(4).shards(1).policy(policy).clock(ManualClock::new());
        if flag(1) {
            builder = builder.weigher(|&key: &u8, _: &Value| usize::from(key % 6));
        }
        if flag(2) {
            builder = builder.time_to_idle(Duration::from_secs(60));
        }
        builder.build()
    };
    let mut file = framed(if flag(3) { 1 } else { 2 }, payloads);

    let cache = new_cache();
    match cache.load(file.as_slice()) {
        Ok(added) => {
            assert_eq!(added, cache.len());
            cache.assert_invariants();
            let mut saved = Vec::new();
            if cache.save(&mut saved).is_ok() {
                assert_eq!(new_cache().load(saved.as_slice()).unwrap(), added);
            }
        }
        Err(SnapshotError::Decode(_)) => assert!(cache.is_empty()),
        Err(error) => panic!("the file is whole: {error}"),
    }

    let bit = usize::from(u16::from_be_bytes([high, low])) % (8 * file.len());
    file[bit / 8] ^= 1 << (bit % 8);
    let cache = new_cache();
    assert!(cache.load(file.as_slice()).is_err() && cache.is_empty());
});

fn framed(version: u32, payloads: &[u8]) -> Vec<u8> {
    let mut file = [&b"\x89SHLFU\r\n"[..], &version.to_le_bytes()].concat();
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&file);
    // An empty block ends a file, so only the last may be one, and the header must not be missing.
    let mut blocks = payloads.split(|&byte| byte == SEPARATOR).filter(|it| !it.is_empty());
    let header = blocks.next().unwrap_or(&[0]);
    for payload in [header].into_iter().chain(blocks).chain([&[][..]]) {
        let block = [&(payload.len() as u64).to_le_bytes(), payload].concat();
        checksum.update(&block);
        file.extend(block);
        file.extend(checksum.clone().finalize().to_le_bytes());
    }
    file
}

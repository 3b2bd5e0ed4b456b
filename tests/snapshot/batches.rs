//! `save` encodes a bounded number of bytes at a time, and still meets each entry once.

use std::hash::{BuildHasherDefault, Hasher};
use std::io::{self, Write};

use sharded_lfu::ShardedLfu;

fn large_values(len: u32, bytes: usize) -> ShardedLfu<u32, String> {
    let mut cache = ShardedLfu::builder(100_000).shards(1).build();
    cache.extend((0..len).map(|key| (key, "x".repeat(bytes))));
    cache
}

#[test]
fn batches_are_bounded_in_bytes() {
    let directory = tempfile::tempdir().unwrap();
    for (len, bytes) in [(300, 100_000), (3000, 10_000)] {
        let cache = large_values(len, bytes);
        let plain = || assert_eq!(cache.save(io::sink()).unwrap(), len as usize);
        let verified = || _ = cache.save_to_path_verified(directory.path().join("file")).unwrap();
        for heap in [allocation_counter::measure(plain), allocation_counter::measure(verified)] {
            assert!(heap.bytes_max < 5_000_000, "{} bytes to save 30 MB", heap.bytes_max);
        }
    }
}

#[test]
fn each_lasting_key_is_saved_once_while_the_shard_changes_between_batches() {
    /// Adds or removes thousands of other keys at each write, so that the index splits and merges.
    struct Churn<'a>(&'a ShardedLfu<u32, String>, fastrand::Rng, Vec<u8>);

    impl Write for Churn<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            match self.1.u8(..24) {
                0 => (1000..self.1.u32(1000..12_000))
                    .for_each(|key| _ = self.0.insert(key, "".into())),
                1 => self.0.retain_keys(|&key| key < 1000),
                _ => {}
            }
            self.2.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    for seed in 0..4 {
        let before = large_values(200, 50_000);
        let mut output = Churn(&before, fastrand::Rng::with_seed(seed), Vec::new());
        let saved = before.save(&mut output).unwrap();
        let after = ShardedLfu::<u32, String>::new(100_000);
        // A key that was saved twice would be added once.
        assert_eq!(after.load(&output.2[..]).unwrap(), saved);
        assert!((0..200).all(|key| after.contains_key(&key)));
    }
}

#[test]
fn keys_whose_hashes_collide_are_saved_once() {
    #[derive(Default)]
    struct FiveHashes(u64);

    impl Hasher for FiveHashes {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = u64::from(bytes[0] % 5).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }
    let hasher = BuildHasherDefault::<FiveHashes>::default();
    let mut before = ShardedLfu::builder(50).shards(1).hasher(hasher).build();
    before.extend((0..50_u8).map(|key| (key, "x".repeat(150_000))));
    // The room is limited, so that a save that keeps repeating a batch fails.
    let mut output = io::Cursor::new(vec![0; 8_000_000].into_boxed_slice());
    assert_eq!(before.save(&mut output).unwrap(), 50);
    let snapshot = &output.get_ref()[..output.position() as usize];
    assert_eq!(ShardedLfu::<u8, String>::new(99).load(snapshot).unwrap(), 50);
}

//! One operation on a full cache of any size, for `scaling` to time and `instructions` to count.
//!
//! Every step of a case is in proportion to the size, and random keys are uniform, so use counts
//! are spread alike at every size. Zipf keys would give each size another mix of work.

use std::hint::black_box;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use sharded_lfu::{DefaultHashBuilder, LfuCache, Policy, Reader, ShardedLfu, TieBreak};

use super::heap_lfu::HeapLfu;

pub const SIZES: [usize; 4] = [1_000, 10_000, 100_000, 1_000_000];

/// Nothing expires during a case, even under valgrind.
const TIME_TO_LIVE: Duration = Duration::from_secs(3600);

const READS_TO_WARM_A_READER: usize = 20_000;

/// The keys of `AdaptiveWeigher` weigh from 1 to twice this, less 1.
const MEAN_WEIGHT: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    /// A read of a random key. Counts are low, so most reads move an entry.
    Hit,
    /// A read among a tenth of the keys, read 20 times each before: `Adaptive` has stopped counting.
    HotHit,
    /// A read of one key, read many times before: a reader has a copy of it.
    SameKeyHit,
    /// A read of each key in turn, which is always the coldest: the heap's worst case.
    ColdestHit,
    /// An insert under a random key that is present.
    Overwrite,
    /// A miss on a new key, then its insert, which evicts.
    Evict,
}

impl Operation {
    pub const ALL: [Self; 6] =
        [Self::Hit, Self::HotHit, Self::SameKeyHit, Self::ColdestHit, Self::Overwrite, Self::Evict];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::HotHit => "hot_hit",
            Self::SameKeyHit => "same_key_hit",
            Self::ColdestHit => "coldest_hit",
            Self::Overwrite => "overwrite",
            Self::Evict => "evict",
        }
    }

    /// The caches that it is measured on.
    pub fn subjects(self) -> impl Iterator<Item = Subject> {
        let with_settings: &[Subject] = match self {
            Self::Hit | Self::HotHit => &[Subject::AdaptiveTtl],
            Self::SameKeyHit => &[Subject::Reader, Subject::ReaderTtl],
            Self::ColdestHit | Self::Overwrite => &[],
            Self::Evict => {
                &[Subject::AdaptiveTtl, Subject::AdaptiveWeigher, Subject::AdaptiveLoader]
            }
        };
        Subject::PLAIN.into_iter().chain(with_settings.iter().copied())
    }

    /// Returns how many of the keys were present.
    fn apply(self, cache: &mut impl Cache, keys: &[u64]) -> usize {
        let keys = keys.iter().copied();
        match self {
            Self::Hit | Self::HotHit | Self::SameKeyHit | Self::ColdestHit => {
                keys.filter(|&key| black_box(cache.get(key)).is_some()).count()
            }
            Self::Overwrite => keys.filter(|&key| cache.insert(key, key).is_some()).count(),
            Self::Evict => keys.filter(|&key| cache.request(key)).count(),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Subject {
    LfuCache,
    Exact,
    Adaptive,
    MinHeap,
    AdaptiveTtl,
    AdaptiveWeigher,
    AdaptiveLoader,
    Reader,
    ReaderTtl,
}

impl Subject {
    const PLAIN: [Self; 4] = [Self::LfuCache, Self::Exact, Self::Adaptive, Self::MinHeap];

    pub fn name(self) -> &'static str {
        match self {
            Self::LfuCache => "lfu_cache",
            Self::Exact => "exact",
            Self::Adaptive => "adaptive",
            Self::MinHeap => "min_heap",
            Self::AdaptiveTtl => "adaptive_ttl",
            Self::AdaptiveWeigher => "adaptive_weigher",
            Self::AdaptiveLoader => "adaptive_loader",
            Self::Reader => "reader",
            Self::ReaderTtl => "reader_ttl",
        }
    }
}

/// Runs the work that it is given, and measures it.
pub type Meter<'a> = &'a mut dyn FnMut(&mut dyn FnMut());

#[derive(Clone, Copy)]
pub struct Case {
    pub operation: Operation,
    pub subject: Subject,
    pub size: usize,
}

impl Case {
    /// Sets up a new cache, then hands `size` operations on it to `meter`.
    pub fn run(self, seed: u64, meter: Meter<'_>) {
        let (size, hasher) = (self.size, DefaultHashBuilder::with_seed(seed));
        // Naming the threads gives every host the same shards.
        let sharded = |capacity| ShardedLfu::builder(capacity).threads(4).hasher(hasher.clone());
        match self.subject {
            Subject::LfuCache => {
                self.run_on(LfuCache::with_hasher(size, TieBreak::Oldest, hasher), seed, meter);
            }
            Subject::Exact => {
                let cache = sharded(size).policy(Policy::Exact(TieBreak::Oldest)).build();
                self.run_on(cache, seed, meter);
            }
            Subject::Adaptive => self.run_on(sharded(size).build(), seed, meter),
            Subject::MinHeap => self.run_on(HeapLfu::new(size, hasher), seed, meter),
            Subject::AdaptiveTtl => {
                let cache = sharded(size).time_to_live(TIME_TO_LIVE).build();
                self.run_on(cache, seed, meter);
            }
            Subject::AdaptiveWeigher => {
                let weigher = |&key: &u64, _: &u64| 1 + key as usize % (2 * MEAN_WEIGHT - 1);
                self.run_on(sharded(size * MEAN_WEIGHT).weigher(weigher).build(), seed, meter);
            }
            Subject::AdaptiveLoader => self.run_on(Loading(sharded(size).build()), seed, meter),
            Subject::Reader => self.run_on(Reading::of(&sharded(size).build()), seed, meter),
            Subject::ReaderTtl => {
                let cache = sharded(size).time_to_live(TIME_TO_LIVE).build();
                self.run_on(Reading::of(&cache), seed, meter);
            }
        }
    }

    fn run_on(self, mut cache: impl Cache, seed: u64, meter: Meter<'_>) {
        let size = self.size as u64;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut random = |len, below| Vec::from_iter((0..len).map(|_| rng.random_range(0..below)));
        let nth_cacheful = |n: u64| Vec::from_iter(n * size..(n + 1) * size);

        for key in nth_cacheful(0) {
            cache.insert(key, key);
        }
        let keys = match self.operation {
            Operation::Hit | Operation::Overwrite => {
                Operation::Hit.apply(&mut cache, &random(size, size));
                random(size, size)
            }
            Operation::HotHit => {
                Operation::Hit.apply(&mut cache, &random(2 * size, size / 10));
                random(size, size / 10)
            }
            Operation::SameKeyHit => {
                Operation::Hit.apply(&mut cache, &vec![0; READS_TO_WARM_A_READER]);
                vec![0; self.size]
            }
            Operation::ColdestHit => nth_cacheful(0),
            Operation::Evict => {
                Operation::Hit.apply(&mut cache, &random(size, size));
                Operation::Evict.apply(&mut cache, &nth_cacheful(1));
                nth_cacheful(2)
            }
        };

        let mut present = None;
        meter(&mut || present = Some(self.operation.apply(&mut cache, &keys)));
        let expected = if self.operation == Operation::Evict { 0 } else { self.size };
        assert_eq!(present, Some(expected), "the case did other work than its name says");
    }
}

/// Panics unless the heap answers as `LfuCache` does: only then do the two do the same job.
pub fn assert_heap_matches_lfu_cache() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for capacity in (1..=100).chain([1_000]) {
        let mut heap = HeapLfu::new(capacity, DefaultHashBuilder::new());
        let mut list = LfuCache::with_tie_break(capacity, TieBreak::Oldest);
        for value in 0..20 * capacity as u64 {
            let key = rng.random_range(0..2 * capacity as u64);
            if rng.random() {
                assert_eq!(heap.get(key), list.get(&key).copied(), "the heap read otherwise");
            } else {
                assert_eq!(heap.insert(key, value), list.insert(key, value), "it wrote otherwise");
            }
        }
    }
}

trait Cache {
    fn get(&mut self, key: u64) -> Option<u64>;
    fn insert(&mut self, key: u64, value: u64) -> Option<u64>;

    /// Gets a key, and inserts it on a miss. Returns whether it was present.
    #[inline]
    fn request(&mut self, key: u64) -> bool {
        self.get(key).or_else(|| self.insert(key, key)).is_some()
    }
}

impl Cache for LfuCache<u64, u64> {
    #[inline]
    fn get(&mut self, key: u64) -> Option<u64> {
        Self::get(self, &key).copied()
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        Self::insert(self, key, value)
    }
}

impl Cache for ShardedLfu<u64, u64> {
    #[inline]
    fn get(&mut self, key: u64) -> Option<u64> {
        Self::get(self, &key)
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        Self::insert(self, key, value)
    }
}

/// Makes its requests through `get_or_insert_with`.
struct Loading(ShardedLfu<u64, u64>);

impl Cache for Loading {
    fn get(&mut self, key: u64) -> Option<u64> {
        self.0.get(&key)
    }

    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        self.0.insert(key, value)
    }

    #[inline]
    fn request(&mut self, key: u64) -> bool {
        let mut was_present = true;
        black_box(self.0.get_or_insert_with(&key, || {
            was_present = false;
            key
        }));
        was_present
    }
}

/// Reads through a reader, and writes through its cache.
struct Reading<'a> {
    reader: Reader<'a, u64, u64>,
    cache: &'a ShardedLfu<u64, u64>,
}

impl<'a> Reading<'a> {
    fn of(cache: &'a ShardedLfu<u64, u64>) -> Self {
        Self { reader: cache.reader(), cache }
    }
}

impl Cache for Reading<'_> {
    #[inline]
    fn get(&mut self, key: u64) -> Option<u64> {
        self.reader.get(&key)
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        self.cache.insert(key, value)
    }
}

impl Cache for HeapLfu {
    #[inline]
    fn get(&mut self, key: u64) -> Option<u64> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        Self::insert(self, key, value)
    }
}

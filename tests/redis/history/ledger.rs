//! What the replicas loaded, wrote and read, and which reads the promises forbid.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{LIFETIME, MAX_STALENESS, WITNESS};

/// The bound that `docs/redis.md` states for an invalidation that is made while two servers both
/// accept writes. It counts from the switch to the new primary, if that came later.
pub const STALENESS_WITH_TWO_PRIMARIES: Duration = MAX_STALENESS.saturating_mul(2);

/// A busy machine can stall a replica between the end of its loader and its look at the clock.
const STALL: Duration = Duration::from_millis(700);

/// The keys fall into three ranges. These are written so often that loads race with writes.
pub const HOT_KEYS: Range<u64> = 0..8;
/// These are written so seldom that no later write would hide a stale value.
pub const COLD_KEYS: Range<u64> = 8..72;
/// These are never written by themselves, and their values have a lifetime.
pub const EXPIRING_KEYS: Range<u64> = 72..76;
pub const KEYS: Range<u64> = 0..EXPIRING_KEYS.end;

/// A cached value is the number of the load that produced it.
#[derive(Clone, Copy)]
struct Load {
    key: u64,
    version: u64,
    ended: Instant,
}

pub struct Write {
    pub replica: usize,
    pub version: u64,
    pub began: Instant,
    pub returned: Instant,
    pub is_confirmed: bool,
}

struct Read {
    replica: usize,
    load: Load,
    began: Instant,
}

/// A time in which two servers may both have accepted writes.
pub struct Overlap {
    pub began: Instant,
    /// From this moment on, clients were directed to the new primary.
    pub switched: Instant,
    pub ended: Instant,
}

#[derive(Default)]
struct Key {
    version: AtomicU64,
    writes: Mutex<Vec<Write>>,
    reads: Mutex<Vec<Read>>,
}

pub struct Ledger {
    began: Instant,
    keys: Vec<Key>,
    loads: Mutex<Vec<Load>>,
    overlaps: Mutex<Vec<Overlap>>,
}

impl Ledger {
    pub fn new() -> Self {
        Self {
            began: Instant::now(),
            keys: KEYS.map(|_| Key::default()).collect(),
            loads: Mutex::default(),
            overlaps: Mutex::default(),
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// Keys outside [`KEYS`] are never written.
    pub fn version(&self, key: u64) -> u64 {
        self.keys.get(key as usize).map_or(0, |key| key.version.load(SeqCst))
    }

    pub fn raise_version(&self, key: u64) -> u64 {
        self.keys[key as usize].version.fetch_add(1, SeqCst) + 1
    }

    /// Returns the value to cache.
    pub fn note_load(&self, key: u64, version: u64) -> u64 {
        let mut loads = self.loads.lock();
        loads.push(Load { key, version, ended: Instant::now() });
        loads.len() as u64 - 1
    }

    pub fn loads_of(&self, key: u64) -> usize {
        self.loads.lock().iter().filter(|load| load.key == key).count()
    }

    /// Returns the version that was read.
    pub fn note_read(&self, replica: usize, key: u64, value: u64, began: Instant) -> u64 {
        let load = self.loads.lock()[value as usize];
        assert_eq!(load.key, key, "replica {replica} got the value of another key");
        if let Some(key) = self.keys.get(key as usize) {
            key.reads.lock().push(Read { replica, load, began });
        }
        load.version
    }

    pub fn note_write(&self, key: u64, write: Write) {
        self.keys[key as usize].writes.lock().push(write);
    }

    pub fn note_overlap(&self, overlap: Overlap) {
        self.overlaps.lock().push(overlap);
    }

    /// Describes the first read of each key that broke promise 3, 4 or 6.
    pub fn violations(&self) -> Vec<String> {
        let of_key = |key: &Key| {
            let (writes, reads) = (key.writes.lock(), key.reads.lock());
            reads.iter().find_map(|read| {
                let fault = self.staleness(read, &writes).or_else(|| expiry(read))?;
                let Read { replica, load: Load { key, version, ended }, began } = *read;
                let [began, ended] = [began, ended].map(|moment| moment - self.began);
                Some(format!(
                    "at {began:.3?} replica {replica} read version {version} of key {key}, \
                     loaded at {ended:.3?}, {fault}"
                ))
            })
        };
        self.keys.iter().filter_map(of_key).collect()
    }

    fn staleness(&self, read: &Read, writes: &[Write]) -> Option<String> {
        let mut missed = writes.iter().filter(|write| write.version > read.load.version);
        missed.find_map(|write| {
            let late = read.began.checked_duration_since(write.returned)?;
            let (rule, bound) = self.bound(write, read.replica)?;
            let Write { replica, version, .. } = write;
            (late > bound)
                .then(|| format!("{late:.3?} after replica {replica} wrote {version}: {rule}"))
        })
    }

    /// For how long after a write `reader` may miss it, and which rule says so.
    fn bound(&self, write: &Write, reader: usize) -> Option<(&'static str, Duration)> {
        let is_within = |it: &&Overlap| write.began < it.ended && it.began < write.returned;
        if reader == write.replica {
            Some(("promise 3, on the writer", Duration::ZERO))
        } else if !write.is_confirmed {
            None
        } else if let Some(overlap) = self.overlaps.lock().iter().rfind(is_within) {
            let until_switch = overlap.switched.saturating_duration_since(write.returned);
            Some(("the bound for two primaries", until_switch + STALENESS_WITH_TWO_PRIMARIES))
        } else if reader == WITNESS {
            Some(("promise 3, in Redis", Duration::ZERO))
        } else {
            Some(("promise 4", MAX_STALENESS))
        }
    }
}

fn expiry(read: &Read) -> Option<String> {
    let age = read.began.saturating_duration_since(read.load.ended);
    let is_expired = EXPIRING_KEYS.contains(&read.load.key) && age > LIFETIME + STALL;
    is_expired.then(|| format!("when it was {age:.3?} old: promise 6"))
}

#[test]
fn each_rule_catches_a_read_just_past_its_bound() {
    let (writer, other) = (0, 1);
    let cases = [
        (COLD_KEYS.start, writer, false, Duration::ZERO, "on the writer"),
        (COLD_KEYS.start, writer, true, Duration::ZERO, "on the writer"),
        (COLD_KEYS.start, WITNESS, false, Duration::ZERO, "in Redis"),
        (COLD_KEYS.start, other, false, MAX_STALENESS, "promise 4"),
        (COLD_KEYS.start, other, true, STALENESS_WITH_TWO_PRIMARIES, "two primaries"),
        (EXPIRING_KEYS.start, other, false, LIFETIME + STALL, "promise 6"),
    ];
    for (key, reader, has_two_primaries, bound, rule) in cases {
        let (ledger, tick) = (Ledger::new(), Duration::from_millis(1));
        let value = ledger.note_load(key, 0);
        let now = ledger.loads.lock()[0].ended;
        if COLD_KEYS.contains(&key) {
            let version = ledger.raise_version(key);
            let write =
                Write { replica: writer, version, began: now, returned: now, is_confirmed: true };
            ledger.note_write(key, write);
        }
        if has_two_primaries {
            ledger.note_overlap(Overlap { began: now - tick, switched: now, ended: now + tick });
        }
        ledger.note_read(reader, key, value, now + bound);
        assert_eq!(ledger.violations(), [""; 0]);
        ledger.note_read(reader, key, value, now + bound + tick);
        assert!(ledger.violations()[0].contains(rule), "{rule}");
    }
}

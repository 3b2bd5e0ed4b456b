//! The model's readers. A reader's answers are as strict as those of `get`, but it chooses when to
//! report its hits, so the model checks each report against what is owed, and follows it.

use std::time::Duration;

use super::{Naive, Value};

/// A reader restarts a time to idle at least this often within that time.
const IDLE_RESTARTS: u32 = 16;

#[derive(Default)]
pub struct Unreported {
    hits: u64,
    uses: u64,
    /// The first value that was read since the last flush.
    first_value: Option<Value>,
}

/// What the cache shows after a call on a key's reader.
pub struct Report {
    pub hits: u64,
    /// The key's count, under a policy that counts every use.
    pub count: Option<u64>,
    pub time_left: Option<Duration>,
}

impl Naive {
    pub fn read(&mut self, key: usize, times: u64, report: &Report) -> Option<Value> {
        let value = self.peek(key);
        if value.is_some() {
            let owed = self.unreported.entry(key).or_default();
            (owed.hits, owed.uses) = (owed.hits + times, owed.uses + times);
            owed.first_value = owed.first_value.or(value);
            self.follow_idle_restart(key, report.time_left);
        } else {
            self.stats.misses += times;
        }
        self.follow_report(key, report);
        value
    }

    pub fn flush(&mut self, key: usize, report: &Report) {
        self.follow_report(key, report);
        let owed = self.unreported.remove(&key).unwrap_or_default();
        assert_eq!(owed.hits, 0, "a flush left hits unreported");
        // Uses may be lost with a value that has gone.
        if report.count.is_some() && owed.first_value == self.peek(key) {
            assert_eq!(owed.uses, 0, "a flush left uses unreported");
        }
    }

    fn follow_report(&mut self, key: usize, report: &Report) {
        let hits = report.hits - self.stats.hits;
        let uses = report.count.zip(self.live(key)).map_or(0, |(count, entry)| count - entry.uses);
        let owed = self.unreported.entry(key).or_default();
        owed.hits = owed.hits.checked_sub(hits).expect("a reader made up hits");
        owed.uses = owed.uses.checked_sub(uses).expect("a reader made up uses");
        self.stats.hits += hits;
        if uses > 0 {
            self.raise_count(key, uses);
        }
    }

    fn follow_idle_restart(&mut self, key: usize, time_left: Option<Duration>) {
        let Some(idle) = self.times.to_idle else { return };
        let has_moved = time_left != self.time_left(key);
        let entry = self.entries.get_mut(&key).unwrap();
        if has_moved || self.now - entry.used_at > idle / IDLE_RESTARTS {
            entry.used_at = self.now;
        }
    }
}

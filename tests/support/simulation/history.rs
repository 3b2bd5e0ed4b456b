//! What has been invalidated and read so far, and so what a read may return.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Key, Moment, Row, Source, check};

pub struct History {
    source: Arc<Source>,
    keys: Mutex<Vec<KeyHistory>>,
}

#[derive(Clone)]
struct KeyHistory {
    oldest_allowed: u32,
    open_reads: usize,
    last_read_ended: Instant,
}

impl History {
    pub fn new(source: Arc<Source>) -> Self {
        let unread =
            KeyHistory { oldest_allowed: 0, open_reads: 0, last_read_ended: Instant::now() };
        Self { keys: Mutex::new(vec![unread; source.rows() as usize]), source }
    }

    /// Notes that no read that begins from now on may return anything older than `row`. Call it
    /// when the invalidation that followed the row's write has returned.
    pub fn note_invalidation(&self, row: Row) {
        let oldest_allowed = &mut self.keys.lock()[row.key as usize].oldest_allowed;
        *oldest_allowed = row.version.max(*oldest_allowed);
    }

    /// Call this just before asking the cache, and keep the result until the cache has answered.
    pub fn begin_read(&self, key: Key) -> Read<'_> {
        let past = &mut self.keys.lock()[key as usize];
        let unread_since = (past.open_reads == 0).then_some(past.last_read_ended);
        past.open_reads += 1;
        let oldest_allowed = past.oldest_allowed;
        Read { history: self, key, began: Moment::now(), oldest_allowed, unread_since }
    }
}

pub struct Read<'history> {
    history: &'history History,
    pub key: Key,
    pub began: Moment,
    oldest_allowed: u32,
    unread_since: Option<Instant>,
}

impl Read<'_> {
    /// For a read that must come from the source, and so must see every write made so far.
    pub fn demand_latest(&mut self) {
        self.oldest_allowed = self.history.source.row(self.key).version;
    }

    /// `None` stands for the answer that the row does not exist.
    pub fn check_not_stale(&self, answer: Option<Row>) {
        let key = self.key;
        let allowed = self.oldest_allowed..=self.history.source.row(key).version;
        let is_allowed = match answer {
            Some(row) => row.key == key && allowed.contains(&row.version),
            None => allowed.clone().any(|version| Row { key, version }.is_deleted()),
        };
        check!(is_allowed, "stale read: key {key} gave {answer:?}, not a version in {allowed:?}");
    }

    /// `read_at` is the earliest time at which the cache may have chosen the value.
    pub fn check_not_expired(&self, stored: Instant, life: Duration, read_at: Instant) {
        let (key, age) = (self.key, read_at.duration_since(stored));
        check!(age < life, "expired read: key {key} gave a value {age:?} old that lives {life:?}");
    }

    pub fn check_not_idle(&self, stored: Instant, time_to_idle: Duration) {
        let Some(unread_since) = self.unread_since else { return };
        let (key, idle) = (self.key, self.began.at.duration_since(unread_since.max(stored)));
        check!(idle < time_to_idle, "expired read: key {key} gave a value unused for {idle:?}");
    }
}

impl Drop for Read<'_> {
    fn drop(&mut self) {
        let past = &mut self.history.keys.lock()[self.key as usize];
        past.open_reads -= 1;
        past.last_read_ended = Instant::now();
    }
}

//! Invalidating every key.

use std::mem;

use redis::Value;

use super::{Failures, Session};
use crate::redis::Error;
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::{EVERY_KEY, Layout};
use crate::redis::net::{Lane, Request, convert};

/// How many keys one step of a scan visits, or one command deletes.
const STEP: usize = 1000;

impl Session {
    /// Invalidates every key of these buckets. On a single primary that is every key of the name.
    pub(in crate::redis) async fn clear(&self, buckets: Buckets) -> Failures {
        let mut failures = Failures::default();
        match self.names.layout {
            Layout::Single => failures.note(buckets, self.delete_all().await),
            Layout::Cluster => {
                let replies = self.end_generations(buckets).await;
                failures.note(buckets, replies.as_ref().map_err(Error::clone));
                for (bucket, reply) in buckets.iter().zip(replies.unwrap_or_default()) {
                    failures.note(bucket.into(), convert::<Value>(reply));
                }
            }
        }
        failures
    }

    async fn end_generations(&self, buckets: Buckets) -> Result<Vec<Value>, Error> {
        let mut request = Request::default();
        for bucket in buckets.iter() {
            let mut names = vec![self.names.record(bucket, EVERY_KEY)];
            names.extend(self.names.generation(bucket));
            request.add(&self.invalidation(bucket, &names));
        }
        self.connection.send(Lane::Write, request).await
    }

    /// Replicas of the first release know of no generations, so their records have to be deleted.
    ///
    /// A load can store its record behind the scan before the scan has come to its lease. This
    /// session hears of each such store, and deletes those records afterwards.
    async fn delete_all(&self) -> Result<(), Error> {
        let (changes, pattern) = (self.changes.begin(), self.names.untagged("[lv]:*"));
        let mut cursor = self.delete_matches(&pattern, 0).await?;
        while cursor != 0 {
            cursor = self.delete_matches(&pattern, cursor).await?;
        }
        // Notices go out after the replies of the same moment, so the last ones precede this reply.
        self.ping().await?;
        let changed = mem::take(&mut *changes.lock());
        drop(changes);
        let records =
            Vec::from_iter(changed.iter().map(|it| self.names.record(Bucket::of(it), it)));
        for records in records.chunks(STEP) {
            self.delete(records).await?;
        }
        self.invalidate(Bucket::of(EVERY_KEY), &[EVERY_KEY]).await
    }

    /// Takes one step of a scan, and returns the cursor for the next.
    pub(super) async fn delete_matches(&self, pattern: &[u8], cursor: u64) -> Result<u64, Error> {
        let mut scan = redis::cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(STEP);
        let (next, names): (u64, Vec<Vec<u8>>) = self.connection.ask(Lane::Write, &scan).await?;
        if !names.is_empty() {
            self.delete(&names).await?;
        }
        Ok(next)
    }

    async fn delete(&self, names: &[Vec<u8>]) -> Result<(), Error> {
        self.connection.ask(Lane::Write, &*redis::cmd("DEL").arg(names)).await
    }

    pub(super) async fn ping(&self) -> Result<(), Error> {
        self.connection.ask(Lane::Write, &redis::cmd("PING")).await
    }
}

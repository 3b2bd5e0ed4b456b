//! The requests that a session sends on a timer.

use redis::Value;

use super::{Failures, Info, Session, scripts};
use crate::redis::Error;
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::{EncodedKey, PROBE_KEY};
use crate::redis::net::{Lane, Request, convert};

/// A server with less free memory than this, or than a quarter, may be full before it is next asked.
const HEADROOM: u64 = 256 << 20;

/// The buckets that a heartbeat is for.
#[derive(Clone, Copy)]
pub(in crate::redis) struct Heartbeat {
    pub(in crate::redis) all: Buckets,
    /// Those that the session is not yet listening to.
    pub(in crate::redis) new: Buckets,
    /// Those that are new or have had trouble, and so get a closer check.
    pub(in crate::redis) suspect: Buckets,
}

impl Session {
    /// Checks that the server still serves these buckets. Once it is answered, the notices of all
    /// that the server did before it was sent have arrived.
    ///
    /// It is a write that changes nothing, in each bucket's own slot. A demoted primary still answers
    /// `PING`, and a master that has lost a slot only stops sending its notices.
    pub(in crate::redis) async fn heartbeat(&self, beat: Heartbeat) -> Result<Failures, Error> {
        // For each command, the buckets that fail if it does.
        let (mut request, mut stakes) = (Request::default(), Vec::new());
        for (bucket, group) in self.names.groups(beat.all) {
            if !(group & beat.new).is_empty()
                && let Some(subscribe) = self.channels.subscription(&self.names, bucket)
            {
                request.add(&subscribe);
                stakes.push((!self.channels.is_tracking).then_some(group));
            }
            let probe = self.names.lease(bucket, PROBE_KEY);
            if (group & beat.suspect).is_empty() {
                request.add(redis::cmd("DEL").arg(probe));
            } else {
                request.add(&self.script_with_epoch(scripts::VET, bucket, [probe]));
            }
            stakes.push(Some(group));
        }
        let (replies, mut failures) =
            (self.connection.send(Lane::Upkeep, request).await?, Failures::default());
        for (reply, buckets) in replies.into_iter().zip(stakes) {
            if let Some(buckets) = buckets {
                failures.note(buckets, convert::<Value>(reply));
            }
        }
        Ok(failures)
    }

    /// Whether touching records may save them from eviction. If the server does not tell its memory or
    /// its policy, that is assumed.
    pub(in crate::redis) async fn wants_touches(&self) -> bool {
        if !self.may_touch {
            return false;
        }
        // A reign has no epoch if the server's `INFO` is denied or says too little.
        if self.reign.epoch().is_none() {
            return true;
        }
        let Ok(memory) =
            self.connection.ask(Lane::Lookup, &Info::command("memory")).await.map(Info)
        else {
            return false;
        };
        let ranks_by_use = memory
            .field("maxmemory_policy")
            .is_none_or(|policy| policy.ends_with("lru") || policy.ends_with("lfu"));
        let is_tight =
            |(used, limit): (u64, u64)| limit > 0 && used + HEADROOM.max(limit / 4) >= limit;
        let usage = memory.number("used_memory").zip(memory.number("maxmemory"));
        ranks_by_use && usage.is_none_or(is_tight)
    }

    /// Counts a use of some records of a bucket.
    pub(in crate::redis) async fn touch(&self, bucket: Bucket, keys: &[EncodedKey]) {
        let mut touch = redis::cmd("TOUCH");
        touch.arg(self.names.generation(bucket));
        keys.iter().for_each(|key| _ = touch.arg(self.names.record(bucket, key)));
        _ = self.connection.send(Lane::Lookup, (&touch).into()).await;
    }
}

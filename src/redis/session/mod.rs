//! A connection to one primary in one reign, and the requests that make up the protocol.

mod changes;
mod channels;
mod clear;
mod handshake;
mod laggards;
mod notices;
mod reign;
mod scripts;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use redis::{Cmd, Value};

use self::changes::ChangeLogs;
use self::channels::Channels;
use self::laggards::Traffic;
pub(super) use self::notices::Notice;
pub(super) use self::reign::Info;
use self::reign::Reign;
pub(super) use self::scripts::ANY_RECORD;
pub(super) use self::upkeep::Heartbeat;
use super::Error;
use super::buckets::{Bucket, Buckets};
use super::keys::{EncodedKey, Layout, Namespace};
use super::net::{Connection, Lane, Replies, Request, convert};
use super::record::{Nonce, Token};

/// A subscriber is cut off at 32 MiB of output by default, so it asks for no record above this.
pub(super) const LARGEST_RECORD_FOR_SUBSCRIBERS: usize = 16 << 20;

/// The least room that a lookup leaves for its reply.
const LEAST_ROOM: usize = 2 << 10;

/// After a large record, each smaller one shrinks the room by one part in this many. That is slow, so
/// that a name whose records vary in size seldom has to ask twice.
const ROOM_DECAY: usize = 64;

/// The leases in one renewal, which blocks the server for about a millisecond.
const RENEWAL_BATCH: usize = 250;

pub(super) struct Session {
    pub(super) connection: Connection,
    names: Arc<Namespace>,
    pub(super) reign: Reign,
    /// A record with no epoch counts only if it was loaded at this time of the server's, or later.
    pub(super) trusted_since: Duration,
    channels: Channels,
    may_touch: bool,
    changes: Arc<ChangeLogs>,
    traffic: Arc<Traffic>,
    /// The size of record that a lookup expects. A larger one takes a second request, so that the
    /// connection always knows how many bytes it has asked for.
    room: AtomicUsize,
}

/// What to ask about a key.
#[derive(Clone, Copy)]
pub(super) struct Query<'query> {
    pub(super) lane: Lane,
    /// Asks for a lease of this span, if there is no record and nobody has one.
    pub(super) lease: Option<Duration>,
    /// The identity of a record that is of no use, or [`ANY_RECORD`].
    pub(super) passed_over: Option<&'query [u8]>,
    pub(super) largest_record: usize,
}

pub(super) enum Claim {
    Record {
        bytes: Vec<u8>,
        time_left: Option<Duration>,
    },
    /// Another load has the lease, under this token.
    Held(Vec<u8>),
    Granted {
        token: Token,
        /// How long ago the request was sent. That much of the lease may have passed already.
        age: Duration,
    },
    /// No lease was asked for, or the record is too large to read.
    Nothing,
}

/// What it takes to renew a lease.
#[derive(Clone)]
pub(super) struct Renewal {
    pub(super) bucket: Bucket,
    pub(super) key: EncodedKey,
    pub(super) nonce: Nonce,
}

/// Which buckets a request has failed for, and the first reason.
#[derive(Default)]
pub(super) struct Failures {
    pub(super) buckets: Buckets,
    /// Those of them that the server has disowned.
    pub(super) redirected: Buckets,
    pub(super) error: Option<Error>,
}

impl Failures {
    pub(super) fn note<T>(&mut self, buckets: Buckets, result: Result<T, Error>) {
        if let Err(error) = result {
            let redirected = if error.is_redirect { buckets } else { Buckets::NONE };
            self.merge(Self { buckets, redirected, error: Some(error) });
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.buckets |= other.buckets;
        self.redirected |= other.redirected;
        self.error = self.error.take().or(other.error);
    }
}

impl Session {
    /// Reads the key's record or, failing that, asks for its lease. Also returns the server's time.
    pub(super) async fn claim(
        &self,
        (bucket, key): (Bucket, &[u8]),
        nonce: &Nonce,
        query: Query<'_>,
        patience: &mut Duration,
    ) -> Result<(Claim, Duration), Error> {
        let (mut room, mut lane) = (self.room.load(Relaxed), query.lane);
        loop {
            let keys = [self.names.record(bucket, key), self.names.lease(bucket, key)];
            let mut claim = self.script_with_epoch(scripts::CLAIM, bucket, keys);
            claim
                .arg(&nonce[..])
                .arg(query.lease.map_or(0, millis))
                .arg(room)
                .arg(query.passed_over);
            let mut request = Request::from(&claim);
            request.reply_bytes = room;
            let Replies { mut values, sent, .. } =
                self.connection.exchange(lane, request, patience).await?;
            let (outcome, bytes, now, number): (String, Vec<u8>, u64, i64) =
                convert(values.swap_remove(0))?;
            let claim = match (&*outcome, usize::try_from(number)) {
                ("large", Ok(size)) if size <= query.largest_record => {
                    // It has had its wait among the lookups, so it does not join their end again.
                    (room, lane) = (size, Lane::Write);
                    self.room.fetch_max(size, Relaxed);
                    continue;
                }
                ("record", _) => {
                    let shrunk = |room: usize| (room - room / ROOM_DECAY).max(LEAST_ROOM);
                    self.room.store(shrunk(self.room.load(Relaxed)).max(bytes.len()), Relaxed);
                    let time_left = number.try_into().ok().map(Duration::from_millis);
                    Claim::Record { bytes, time_left }
                }
                ("held", _) => Claim::Held(bytes),
                ("granted", _) => bytes
                    .try_into()
                    .map_or(Claim::Nothing, |token| Claim::Granted { token, age: sent.elapsed() }),
                _ => Claim::Nothing,
            };
            return Ok((claim, Duration::from_millis(now)));
        }
    }

    /// Gives those of the leases that are still held a whole `span` again. The requests are sent
    /// even if the future is dropped.
    pub(super) fn renew(
        &self,
        mut leases: Vec<Renewal>,
        span: Duration,
    ) -> impl Future<Output = Result<(), Error>> + use<> {
        // In a cluster, all the keys of a script have to be in one slot.
        let slot = |lease: &Renewal| (self.names.layout == Layout::Cluster).then_some(lease.bucket);
        leases.sort_unstable_by_key(slot);
        let batches =
            leases.chunk_by(|a, b| slot(a) == slot(b)).flat_map(|it| it.chunks(RENEWAL_BATCH));
        let sent = Vec::from_iter(batches.map(|batch| {
            let names = Vec::from_iter(batch.iter().map(|it| self.names.lease(it.bucket, &it.key)));
            let mut renew = script(scripts::RENEW, &names);
            batch.iter().for_each(|lease| _ = renew.arg(&lease.nonce[..]));
            self.connection.send(Lane::Upkeep, (&*renew.arg(millis(span))).into())
        }));
        async {
            let mut result = Ok(());
            for replies in sent {
                result = result.and(convert(replies.await?.swap_remove(0)));
            }
            result
        }
    }

    /// Gives a lease back, and returns whether it was still held.
    pub(super) async fn release(
        &self,
        (bucket, key): (Bucket, &[u8]),
        nonce: &Nonce,
        patience: &mut Duration,
    ) -> Result<bool, Error> {
        let mut release = script(scripts::RELEASE, &[self.names.lease(bucket, key)]);
        let request = Request::from(&*release.arg(&nonce[..]));
        convert(
            self.connection.exchange(Lane::Write, request, patience).await?.values.swap_remove(0),
        )
    }

    /// Ends the lease and stores the record, if the lease is still held.
    ///
    /// A notice of its own store would make this replica drop the value. With tracking, `NOLOOP`
    /// hides a connection's commands but not its scripts. So the script writes to an untracked key,
    /// and a plain `RENAME` moves that into place. If the script wrote nothing, the `RENAME` fails.
    pub(super) async fn store(
        &self,
        (bucket, key): (Bucket, &[u8]),
        nonce: &Nonce,
        record: &[u8],
        expires_at: Duration,
        patience: &mut Duration,
    ) -> Result<bool, Error> {
        let name = self.names.record(bucket, key);
        let staging = self.channels.is_tracking.then(|| self.names.tagged("staging", bucket, b""));
        let keys = [self.names.lease(bucket, key), staging.as_ref().unwrap_or(&name).clone()];
        let mut store = self.script_with_epoch(scripts::STORE, bucket, keys);
        store.arg(&nonce[..]).arg(record).arg(millis(expires_at)).arg(&name);
        self.channels.announce_through(&mut store, &self.names, bucket);
        let mut request = Request::default();
        match &staging {
            Some(staging) => {
                self.traffic.add(&name);
                request.add(&redis::cmd("MULTI"));
                request.add(&store);
                request.add(redis::cmd("RENAME").arg(staging).arg(&name));
                request.add(&redis::cmd("EXEC"));
            }
            None => request.add(&store),
        }
        let mut stored = Value::Nil;
        let send = || self.connection.exchange(Lane::Write, request, patience);
        for reply in self.changes.note(key, send).await?.values {
            stored = convert(match reply {
                Value::Array(transaction) => transaction.into_iter().next().unwrap_or(Value::Nil),
                other => other,
            })?;
        }
        Ok(stored == Value::Int(1))
    }

    /// Deletes the records and leases of some keys of a bucket, and has every replica notified.
    pub(super) async fn invalidate(
        &self,
        bucket: Bucket,
        keys: &[impl AsRef<[u8]>],
    ) -> Result<(), Error> {
        let both = |key: &[u8]| [self.names.record(bucket, key), self.names.lease(bucket, key)];
        let names = Vec::from_iter(keys.iter().flat_map(|key| both(key.as_ref())));
        self.connection.ask(Lane::Write, &self.invalidation(bucket, &names)).await
    }

    fn invalidation(&self, bucket: Bucket, names: &[Vec<u8>]) -> Cmd {
        let mut invalidate = script(scripts::INVALIDATE, names);
        self.channels.announce_through(&mut invalidate, &self.names, bucket);
        invalidate
    }

    /// A script that gets the bucket's generation as its last key, and the reign as its first argument.
    fn script_with_epoch(
        &self,
        text: &str,
        bucket: Bucket,
        keys: impl IntoIterator<Item = Vec<u8>>,
    ) -> Cmd {
        let keys = Vec::from_iter(keys.into_iter().chain(self.names.generation(bucket)));
        let (mut command, reign) = (script(text, &keys), self.reign.epoch());
        command.arg(reign.as_ref().map_or(&[][..], |epoch| epoch));
        command
    }
}

fn script(text: &str, keys: &[Vec<u8>]) -> Cmd {
    let mut command = redis::cmd("EVAL");
    command.arg(text).arg(keys.len()).arg(keys);
    command
}

fn millis(span: Duration) -> u64 {
    span.as_millis() as u64
}

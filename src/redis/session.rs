//! One connection, and the requests that make up the protocol. Each is atomic but `clear`.

use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, Value};

use super::error::within;
use super::keys::{EVERY_KEY, Namespace, PROBE_KEY};
use super::record::{IDENTITY_LEN, ServerRun, Token};
use super::{Error, ErrorKind};

/// Keys: record, lease. Arguments: token, the lease's milliseconds, the length of an identity, and
/// perhaps the identity of a record to pass over. A key of the wrong type counts as no record.
const CLAIM: &str = "
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local record = redis.pcall('GET', KEYS[1])
if type(record) == 'string' and record:sub(1, ARGV[3]) ~= ARGV[4] then
  return {'record', record, now, redis.call('PTTL', KEYS[1])}
end
local holder = redis.call('GET', KEYS[2])
if holder then return {'held', holder, now, 0} end
redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[2])
return {'granted', '', now, 0}";

/// Key: lease. Arguments: token, milliseconds.
const RENEW: &str = "
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('PEXPIRE', KEYS[1], ARGV[2])";

/// Key: lease. Argument: token.
const RELEASE: &str = "
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
return redis.call('DEL', KEYS[1])";

/// Keys: lease, staging. Arguments: token, record, the millisecond at which it expires.
const STAGE: &str = "
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[2], ARGV[2])
redis.call('PEXPIREAT', KEYS[2], ARGV[3])
return 1";

/// Keys: pairs of record and lease. Deleting an absent key tells nobody, and a replica may hold or
/// be loading what Redis lacks, so the record is written too. A full server allows that once the
/// script has deleted.
const INVALIDATE: &str = "
for i = 1, #KEYS, 2 do
  redis.call('DEL', KEYS[i], KEYS[i + 1])
  redis.call('SET', KEYS[i], '')
  redis.call('DEL', KEYS[i])
end";

/// How many of the server's keys one step of a scan visits.
const SCAN_STEP: usize = 1000;

/// Clones share the connection, which closes with the last of them.
#[derive(Clone)]
pub(super) struct Session {
    pub(super) connection: MultiplexedConnection,
    pub(super) namespace: Arc<Namespace>,
    pub(super) server: ServerRun,
}

pub(super) enum Claim {
    Record {
        bytes: Vec<u8>,
        time_left: Option<Duration>,
    },
    /// Another load has the lease, under this token.
    Held(Vec<u8>),
    Granted,
}

impl Session {
    /// Reads the key's record, unless it has the identity `passed_over`. Failing that, asks for the
    /// lease. Also returns the server's time.
    pub(super) async fn claim(
        &self,
        key: &[u8],
        token: &Token,
        lease: Duration,
        passed_over: Option<&[u8]>,
    ) -> Result<(Claim, Duration), Error> {
        let mut claim = script(CLAIM, &[self.namespace.record(key), self.namespace.lease(key)]);
        claim.arg(&token[..]).arg(millis(lease)).arg(IDENTITY_LEN).arg(passed_over);
        let (outcome, bytes, now, time_left): (String, Vec<u8>, u64, i64) =
            self.ask(&claim).await?;
        let time_left = time_left.try_into().ok().map(Duration::from_millis);
        let claim = match &*outcome {
            "record" => Claim::Record { bytes, time_left },
            "held" => Claim::Held(bytes),
            _ => Claim::Granted,
        };
        Ok((claim, Duration::from_millis(now)))
    }

    /// Like `release` and `store`, returns whether the lease was still held.
    pub(super) async fn renew(
        &self,
        key: &[u8],
        token: &Token,
        lease: Duration,
    ) -> Result<bool, Error> {
        self.ask(script(RENEW, &[self.namespace.lease(key)]).arg(&token[..]).arg(millis(lease)))
            .await
    }

    pub(super) async fn release(&self, key: &[u8], token: &Token) -> Result<bool, Error> {
        self.ask(script(RELEASE, &[self.namespace.lease(key)]).arg(&token[..])).await
    }

    /// Ends the lease and stores the record, if the lease is still held.
    ///
    /// A notice of its own store would make this replica drop the value. `NOLOOP` hides a
    /// connection's commands but not its scripts, so the script writes to an untracked key, and a
    /// plain `RENAME` moves that into place. If the script wrote nothing, the `RENAME` fails.
    pub(super) async fn store(
        &self,
        key: &[u8],
        token: &Token,
        record: &[u8],
        expires_at: Duration,
    ) -> Result<bool, Error> {
        let mut stage = script(STAGE, &[self.namespace.lease(key), self.namespace.staging()]);
        stage.arg(&token[..]).arg(record).arg(millis(expires_at));
        let mut transaction = redis::pipe();
        transaction.atomic().ignore_errors().add_command(stage);
        transaction.cmd("RENAME").arg(self.namespace.staging()).arg(self.namespace.record(key));
        let replies = transaction.query_async(&mut self.connection.clone()).await;
        let (staged, _renamed): (Value, Value) = replies.map_err(Error::from_client)?;
        Ok(staged.extract_error().map_err(Error::from_client)? == Value::Int(1))
    }

    /// Deletes the keys' records and leases, and has every replica notified.
    pub(super) async fn invalidate(&self, keys: &[impl AsRef<[u8]>]) -> Result<(), Error> {
        let both = |key: &[u8]| [self.namespace.record(key), self.namespace.lease(key)];
        let keys = Vec::from_iter(keys.iter().flat_map(|key| both(key.as_ref())));
        self.ask(&script(INVALIDATE, &keys)).await
    }

    /// Invalidates every key of the namespace, allowing `timeout` for each step. The leases go
    /// first: a load that the first scan misses has stored its record before the second begins.
    pub(super) async fn clear(&self, timeout: Duration) -> Result<(), Error> {
        for pattern in [self.namespace.lease(b"*"), self.namespace.record(b"*")] {
            let mut cursor = 0;
            loop {
                cursor = within(timeout, self.delete_matches(&pattern, cursor)).await?;
                if cursor == 0 {
                    break;
                }
            }
        }
        within(timeout, self.invalidate(&[EVERY_KEY])).await
    }

    /// Takes one step of a scan, and returns the cursor for the next.
    pub(super) async fn delete_matches(&self, pattern: &[u8], cursor: u64) -> Result<u64, Error> {
        let mut scan = redis::cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(pattern).arg("COUNT").arg(SCAN_STEP);
        let (next, keys): (u64, Vec<Vec<u8>>) = self.ask(&scan).await?;
        if !keys.is_empty() {
            self.ask::<()>(redis::cmd("DEL").arg(keys)).await?;
        }
        Ok(next)
    }

    /// The answer comes after the notices of all that the server did before this was sent. It is a
    /// write that changes nothing, because a demoted primary still answers `PING`.
    pub(super) async fn heartbeat(&self) -> Result<(), Error> {
        self.ask(redis::cmd("DEL").arg(self.namespace.lease(PROBE_KEY))).await
    }

    pub(super) async fn ping(&self) -> Result<(), Error> {
        self.ask(&redis::cmd("PING")).await
    }

    pub(super) async fn track(&self) -> Result<(), Error> {
        let mut track = redis::cmd("CLIENT");
        track.arg(&["TRACKING", "ON", "NOLOOP", "BCAST", "PREFIX"]).arg(self.namespace.record(b""));
        self.ask(&track).await.map_err(|error| match error.kind() {
            ErrorKind::Unavailable => error,
            kind => Error::new(kind, format!("cannot turn on client tracking: {error}")),
        })
    }

    pub(super) async fn ask<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Error> {
        command.query_async(&mut self.connection.clone()).await.map_err(Error::from_client)
    }
}

/// The text goes with each call. It is short, and no restart or `SCRIPT FLUSH` can then lose it.
fn script(text: &str, keys: &[Vec<u8>]) -> Cmd {
    let mut command = redis::cmd("EVAL");
    command.arg(text).arg(keys.len()).arg(keys);
    command
}

fn millis(span: Duration) -> u64 {
    span.as_millis() as u64
}

//! How a session hears of changes: through client tracking, or else through publish and subscribe.
//!
//! Tracking comes first wherever the server has it. It also reports what is done by hand, and it is
//! the only way in which replicas of the first release announce anything.

use std::collections::HashSet;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::future::try_join;
use parking_lot::Mutex;
use redis::{Cmd, PushKind, Value};

use super::laggards::Traffic;
use super::reign::{Info, Reign};
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::{EVERY_KEY, EncodedKey, Layout, Namespace, RECORDS};
use crate::redis::net::{Connection, Lane, Listener, convert};
use crate::redis::record::{self, Nonce};
use crate::redis::settings::Settings;
use crate::redis::{Error, ErrorKind};

/// Changes are published here.
const NOTICES: &str = "notices";

/// Nothing is published here. The server limits the output buffer of a subscriber, and so cuts off a
/// frozen replica, whose notices would otherwise fill its memory. It also tells a subscriber at
/// once when a slot moves away.
const QUIET: &str = "quiet";

/// A connection can outlast its server's reign: the server is demoted, copies another's data, and is
/// promoted again. Tracking reports that copy as a flush. Without tracking there is no sign, so the
/// reign is checked ahead of any request that comes this long after the last check.
const UNTRACKED_REIGN_CHECKS: Duration = Duration::from_millis(10);

pub(in crate::redis) enum Notice<'notice> {
    /// The record of this encoded key was stored, deleted, evicted or has expired.
    Key(&'notice [u8]),
    /// The name was cleared.
    All,
    /// This server was flushed.
    Flush,
    /// The slots of these buckets have left this server.
    Moved(Buckets),
    /// See [`Listener::on_stall`].
    Stall(Option<&'notice Error>),
}

/// What the server lets this user do.
pub(super) struct Channels {
    pub(super) is_tracking: bool,
    is_subscriber: bool,
    may_publish: bool,
    /// Tells this session's own messages from those of others.
    sender: Nonce,
}

impl Channels {
    /// `may_be_limited` says that no record is too large for a subscriber's output buffer.
    pub(super) async fn open(
        connection: &Connection,
        names: &Namespace,
        may_be_limited: bool,
    ) -> Result<Self, Error> {
        let mut track = redis::cmd("CLIENT");
        track.arg(&["TRACKING", "ON", "NOLOOP", "BCAST", "PREFIX"]).arg(names.untagged(RECORDS));
        let publish =
            redis::cmd(publish_command(names)).arg(names.untagged("probe")).arg("").clone();
        let (tracking, publishing) =
            try_join(try_command(connection, &track), try_command(connection, &publish)).await?;
        let is_tracking = tracking.is_ok();
        // A plain subscription is enough for the output limit, and every version has it.
        let is_sharded = !is_tracking && names.layout == Layout::Cluster;
        let mut subscribe = redis::cmd(if is_sharded { "SSUBSCRIBE" } else { "SUBSCRIBE" });
        subscribe.arg(names.untagged(QUIET));
        let subscribing = match is_tracking && !may_be_limited {
            true => None,
            false => Some(match try_command(connection, &subscribe).await {
                // Redis 8 takes no subscriber while it is full, and tracking works without that.
                Err(error) if is_tracking && error.kind() == ErrorKind::OutOfMemory => Err(error),
                answer => answer?,
            }),
        };
        let is_subscriber = subscribing == Some(Ok(()));
        let obstacle = publishing.clone().err().or(subscribing.and_then(Result::err));
        if let (Err(tracking), Some(obstacle)) = (tracking, obstacle) {
            return Err(no_notices(&tracking, &obstacle));
        }
        let (may_publish, sender) = (publishing.is_ok(), record::new_nonce());
        Ok(Self { is_tracking, is_subscriber, may_publish, sender })
    }

    /// What to send before a bucket is used, if anything.
    pub(super) fn subscription(&self, names: &Namespace, bucket: Bucket) -> Option<Cmd> {
        let channel = names.tagged(if self.is_tracking { QUIET } else { NOTICES }, bucket, b"");
        let command = match names.layout {
            Layout::Single if !self.is_tracking => "SUBSCRIBE",
            Layout::Cluster if self.is_subscriber && self.may_publish => "SSUBSCRIBE",
            _ => return None,
        };
        Some(redis::cmd(command).arg(channel).clone())
    }

    /// Adds the arguments with which a script announces a change. A session with tracking publishes
    /// too, for any replica whose user may not track.
    pub(super) fn announce_through(&self, script: &mut Cmd, names: &Namespace, bucket: Bucket) {
        let how = match (self.may_publish, self.is_tracking) {
            (false, _) => "",
            (true, true) => "pcall",
            (true, false) => "call",
        };
        let channel = names.tagged(NOTICES, bucket, b"");
        script.arg(how).arg(publish_command(names)).arg(channel).arg(&self.sender[..]);
    }
}

fn no_notices(tracking: &Error, channels: &Error) -> Error {
    let is_denied = [tracking, channels].iter().any(|it| it.kind() == ErrorKind::Denied);
    let message = format!(
        "cannot turn on client tracking ({tracking}), nor publish and subscribe instead ({channels})"
    );
    Error::new(if is_denied { ErrorKind::Denied } else { ErrorKind::Unsupported }, message)
}

/// In a cluster, plain `PUBLISH` crosses the links between nodes, and loses messages when one drops.
fn publish_command(names: &Namespace) -> &'static str {
    match names.layout {
        Layout::Single => "PUBLISH",
        Layout::Cluster => "SPUBLISH",
    }
}

/// The inner error says that the server will not run the command, and the outer one that it is not
/// known whether it would. A node redirects only a command that it knows and permits.
pub(super) async fn try_command(
    connection: &Connection,
    command: &Cmd,
) -> Result<Result<(), Error>, Error> {
    let reply = connection.send(Lane::Upkeep, command.into()).await?.swap_remove(0);
    // Servers have many ways to word the lack of a command or an option.
    let is_generic = matches!(&reply, Value::ServerError(error) if error.code() == "ERR");
    match convert::<Value>(reply) {
        Err(error) if is_generic || error.is_refusal() => Ok(Err(error)),
        Err(error) if !error.is_redirect => Err(error),
        _ => Ok(Ok(())),
    }
}

/// The keys whose records have changed since some moment.
pub(super) type ChangeLog = Mutex<HashSet<EncodedKey>>;

/// The logs that are being kept.
#[derive(Default)]
pub(super) struct ChangeLogs(Mutex<Vec<Weak<ChangeLog>>>);

impl ChangeLogs {
    pub(super) fn begin(&self) -> Arc<ChangeLog> {
        let log = Arc::default();
        self.0.lock().push(Arc::downgrade(&log));
        log
    }

    /// No log begins while `change` runs.
    pub(super) fn note<T>(&self, key: &[u8], change: impl FnOnce() -> T) -> T {
        let mut logs = self.0.lock();
        logs.retain(|log| log.upgrade().map(|log| log.lock().insert(key.to_vec())).is_some());
        change()
    }
}

/// Turns a connection's pushes into notices.
pub(super) struct Receiver<OnNotice> {
    names: Arc<Namespace>,
    reign: Reign,
    reign_check_interval: Duration,
    was_flushed: AtomicBool,
    sender: Nonce,
    /// The pieces of a name so far. One script publishes them all, so no other message comes between.
    partial_name: Mutex<Vec<u8>>,
    changes: Arc<ChangeLogs>,
    traffic: Arc<Traffic>,
    on_notice: OnNotice,
}

impl<OnNotice: Fn(Notice<'_>)> Receiver<OnNotice> {
    pub(super) fn new(session: &super::Session, settings: &Settings, on_notice: OnNotice) -> Self {
        let reign_check_interval = match session.channels.is_tracking {
            true => settings.heartbeat_period() / 2,
            false => UNTRACKED_REIGN_CHECKS,
        };
        Self {
            names: Arc::clone(&session.names),
            reign: session.reign,
            reign_check_interval,
            was_flushed: false.into(),
            sender: session.channels.sender,
            partial_name: Mutex::default(),
            changes: Arc::clone(&session.changes),
            traffic: Arc::clone(&session.traffic),
            on_notice,
        }
    }

    /// A message is its sender's id, a mark that says whether more follow, and a piece of a record's name.
    fn on_message(&self, message: &[u8]) {
        let Some((&sender, [mark, piece @ ..])) = message.split_first_chunk() else { return };
        match mark {
            _ if sender == self.sender => {}
            b'+' => self.partial_name.lock().extend(piece),
            b'.' => {
                let mut name = mem::take(&mut *self.partial_name.lock());
                name.extend(piece);
                self.on_change(&name);
            }
            _ => {}
        }
    }

    fn on_change(&self, record: &[u8]) {
        match self.names.key_of(record) {
            Some(EVERY_KEY) => (self.on_notice)(Notice::All),
            Some(key) => {
                self.changes.note(key, || ());
                (self.on_notice)(Notice::Key(key));
            }
            None => {}
        }
    }
}

impl<OnNotice: Fn(Notice<'_>) + Send + Sync> Listener for Receiver<OnNotice> {
    fn on_push(&self, kind: PushKind, data: Vec<Value>) {
        match (kind, &data[..]) {
            (PushKind::Invalidate, [Value::Array(names)]) => {
                for name in names {
                    if let Value::BulkString(name) = name {
                        self.traffic.add(name);
                        self.on_change(name);
                    }
                }
            }
            (PushKind::Invalidate, _) => {
                self.was_flushed.store(true, Relaxed);
                (self.on_notice)(Notice::Flush);
            }
            (PushKind::Message | PushKind::SMessage, [_, Value::BulkString(message)]) => {
                // The other replicas are sent this session's own messages too.
                self.traffic.add(message);
                self.on_message(message);
            }
            (PushKind::SUnsubscribe, [Value::BulkString(channel), ..]) => {
                let is_its =
                    |bucket: Bucket| channel.ends_with(format!("{{{}}}", bucket.tag()).as_bytes());
                (self.on_notice)(Notice::Moved(Buckets::ALL.filter(is_its)));
            }
            _ => {}
        }
    }

    fn on_stall(&self, unreported: Option<&Error>) {
        (self.on_notice)(Notice::Stall(unreported));
    }

    fn guard(&self, since_last: Duration) -> Option<Cmd> {
        let is_due =
            self.was_flushed.swap(false, Relaxed) || since_last >= self.reign_check_interval;
        is_due.then(|| self.reign.question())?
    }

    /// A server that cannot answer just now says nothing about its reign.
    fn check_guard(&self, reply: Value) -> Result<(), Error> {
        convert(reply).map_or(Ok(()), |text| self.reign.check(&Info(text)))
    }
}

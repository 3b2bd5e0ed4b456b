//! Turning what the server pushes into notices of changes.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use redis::{Cmd, PushKind, Value};

use super::changes::ChangeLogs;
use super::laggards::Traffic;
use super::reign::{Info, Reign};
use crate::redis::Error;
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::{EVERY_KEY, Namespace};
use crate::redis::net::{Listener, convert};
use crate::redis::record::Nonce;
use crate::redis::settings::Settings;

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

/// Listens to a session's connection, and has the server's reign checked from time to time.
pub(super) struct Receiver<OnNotice> {
    names: Arc<Namespace>,
    reign: Reign,
    reign_check_interval: Duration,
    /// A flush may mean that the reign has ended, so the next request waits for a check.
    was_flushed: AtomicBool,
    /// The session's own id, whose messages are ignored.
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
            // A flush names no keys.
            (PushKind::Invalidate, _) => {
                self.was_flushed.store(true, Relaxed);
                (self.on_notice)(Notice::Flush);
            }
            (PushKind::Message | PushKind::SMessage, [_, Value::BulkString(message)]) => {
                // The other replicas are sent this session's own messages too.
                self.traffic.add(message);
                self.on_message(message);
            }
            // The server ends the subscriptions to a slot that it has lost.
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

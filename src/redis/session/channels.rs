//! How a session hears of changes: through client tracking, or else through publish and subscribe.
//!
//! Tracking comes first wherever the server has it. It also reports what is done by hand, and it is
//! the only way in which replicas of the first release announce anything.

use futures_util::future::try_join;
use redis::{Cmd, Value};

use crate::redis::buckets::Bucket;
use crate::redis::keys::{Layout, Namespace, RECORDS};
use crate::redis::net::{Connection, Lane, convert};
use crate::redis::record::{self, Nonce};
use crate::redis::{Error, ErrorKind};

/// Changes are published here.
const NOTICES: &str = "notices";

/// Nothing is published here. The server limits the output buffer of a subscriber, and so cuts off a
/// frozen replica, whose notices would otherwise fill its memory. It also tells a subscriber at
/// once when a slot moves away.
const QUIET: &str = "quiet";

/// The ways of hearing and announcing changes that the server lets this user have.
pub(super) struct Channels {
    pub(super) is_tracking: bool,
    is_subscriber: bool,
    may_publish: bool,
    /// Tells this session's own messages from those of others.
    pub(super) sender: Nonce,
}

impl Channels {
    /// Turns on tracking if it can, and finds out whether the user may publish and subscribe.
    ///
    /// `may_be_limited` says that no record is too large for a subscriber's output buffer. Otherwise a
    /// session with tracking does not subscribe.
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

    /// The subscription that has to be made before a bucket is used, if it needs one.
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
        // Without tracking, a change that cannot be published has to fail. `pcall` ignores the error.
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

/// Finds out whether the server runs a command. The inner error is its refusal, and the outer one a
/// failure to find out. A redirection counts as consent, because a node of a cluster redirects only a
/// command that it knows and permits.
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

//! Telling one unbroken term of a server as primary from every other.
//!
//! Replication is asynchronous, so a promoted standby may hold records that have been invalidated.
//! It may even be the server that they were written on, with the same `run_id`. Its replication id
//! is new after each promotion, but also changes when its first standby attaches.

use futures_util::future::try_join3;
use redis::Cmd;

use crate::redis::net::{Connection, Lane};
use crate::redis::record::{EPOCH_MARK, Epoch, ServerRun};
use crate::redis::{Error, ErrorKind};

/// A section of the server's `INFO`.
pub(in crate::redis) struct Info(pub(super) String);

impl Info {
    pub(super) fn command(section: &str) -> Cmd {
        redis::cmd("INFO").arg(section).clone()
    }

    /// It is empty for a user who may not ask.
    pub(in crate::redis) async fn ask(
        connection: &Connection,
        section: &str,
    ) -> Result<Self, Error> {
        match connection.ask(Lane::Upkeep, &Self::command(section)).await {
            Err(error) if error.is_refusal() => Ok(Self(String::new())),
            text => text.map(Self),
        }
    }

    pub(super) fn field(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
    }

    pub(super) fn number(&self, name: &str) -> Option<u64> {
        self.field(name)?.parse().ok()
    }

    /// The first 16 hex digits of an id.
    fn id(&self, name: &str) -> Option<u64> {
        u64::from_str_radix(self.field(name)?.get(..16)?, 16).ok()
    }

    pub(in crate::redis) fn run(&self) -> ServerRun {
        self.id("run_id").map_or(ServerRun::UNKNOWN, ServerRun)
    }

    fn was_promoted(&self) -> bool {
        self.id("master_replid2") != Some(0)
    }
}

#[derive(Clone, Copy)]
pub(in crate::redis) struct Reign {
    pub(in crate::redis) run: ServerRun,
    replication_id: Option<u64>,
    /// The server has been a primary since it started, so its run alone names the reign.
    is_first: bool,
}

impl Reign {
    pub(super) async fn ask(connection: &Connection) -> Result<Self, Error> {
        let ask = |section| Info::ask(connection, section);
        let (server, replication, stats) =
            try_join3(ask("server"), ask("replication"), ask("stats")).await?;
        // A server forgets that it was promoted once it has had no standby for a while. It still counts
        // the bytes that it copied as a standby, so those have to be zero as well.
        let copied = stats.number("total_net_repl_input_bytes");
        let is_first = !replication.was_promoted() && copied == Some(0);
        Ok(Self { run: server.run(), replication_id: replication.id("master_replid"), is_first })
    }

    /// The reign's name in records and leases, or `None` if the server does not tell its `run_id`.
    pub(in crate::redis) fn epoch(&self) -> Option<Epoch> {
        let term = self.replication_id.filter(|_| !self.is_first).unwrap_or_default();
        let mut epoch = (self.run.0 ^ term).to_be_bytes();
        epoch[..EPOCH_MARK.len()].copy_from_slice(EPOCH_MARK);
        (self.run != ServerRun::UNKNOWN).then_some(epoch)
    }

    /// What to ask so as to see that the reign goes on. A connection can outlast it.
    pub(super) fn question(&self) -> Option<Cmd> {
        self.replication_id.map(|_| Info::command("replication"))
    }

    pub(super) fn check(&self, replication: &Info) -> Result<(), Error> {
        if replication.field("role") == Some("slave") {
            return Err(is_standby());
        }
        let is_same = replication.id("master_replid") == self.replication_id;
        if is_same || (self.is_first && !replication.was_promoted()) {
            return Ok(());
        }
        Err(Error::unavailable("the server has been through a failover"))
    }
}

pub(super) fn is_standby() -> Error {
    let message = "the Redis server is a replica: give the address of its primary";
    Error::new(ErrorKind::Unsupported, message).redirect()
}

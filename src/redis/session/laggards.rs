//! Disconnecting a replica whose unread notices are filling a small server.
//!
//! The server does that by itself at a subscriber's output limit, which is 32 MB by default. If its
//! `maxmemory` is not far above that, it evicts its records first. A frozen replica can do nothing
//! about it, so the others watch for it, if their user may list and kill clients.

use std::convert::Infallible;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::sync::Notify;

use super::{Info, Session};
use crate::redis::Error;
use crate::redis::net::Lane;

const DEFAULT_OUTPUT_LIMIT: u64 = 32 << 20;

/// One connection's output may take the server's `maxmemory` divided by this.
const SHARE: u64 = 8;

/// The server keeps output in blocks of 16 kB, or one for a larger reply. A replica that reads its
/// replies never has this many, however large its values are.
const LEAST_BLOCKS: u64 = 80;

/// The connections are checked each time that this many bytes of notices have gone out.
const CHECK_EVERY: usize = 256 << 10;

/// About what a notice takes beside its record's name.
const NOTICE_OVERHEAD: usize = 32;

/// Counts the notices that each replica of the name is sent.
#[derive(Default)]
pub(super) struct Traffic {
    bytes: AtomicUsize,
    is_check_due: Notify,
}

impl Traffic {
    pub(super) fn add(&self, record_name: &[u8]) {
        if self.bytes.fetch_add(record_name.len() + NOTICE_OVERHEAD, Relaxed) >= CHECK_EVERY {
            self.bytes.store(0, Relaxed);
            self.is_check_due.notify_one();
        }
    }
}

impl Session {
    pub(in crate::redis) async fn watch_for_laggards(&self) -> Infallible {
        loop {
            self.traffic.is_check_due.notified().await;
            if self.disconnect_laggards().await.is_err_and(|error| error.is_refusal()) {
                return std::future::pending().await;
            }
        }
    }

    async fn disconnect_laggards(&self) -> Result<(), Error> {
        let memory = Info::ask(&self.connection, "memory").await?;
        let limit = memory.number("maxmemory").unwrap_or_default() / SHARE;
        if !(1..DEFAULT_OUTPUT_LIMIT).contains(&limit) {
            return Ok(());
        }
        let list = redis::cmd("CLIENT").arg(&["LIST", "TYPE", "pubsub"]).clone();
        let clients: String = self.connection.ask(Lane::Upkeep, &list).await?;
        let name = self.names.connection_name();
        for id in clients.lines().filter_map(|client| laggard_id(client, name, limit)) {
            let kill = redis::cmd("CLIENT").arg(&["KILL", "ID"]).arg(id).clone();
            self.connection.ask::<()>(Lane::Upkeep, &kill).await?;
        }
        Ok(())
    }
}

/// `client` is a line of `CLIENT LIST`. Only a replica of the same name is ever chosen.
fn laggard_id(client: &str, name: &str, limit: u64) -> Option<u64> {
    let field =
        |key: &str| client.split(' ').find_map(|it| it.strip_prefix(key)?.strip_prefix('='));
    let number = |key| field(key)?.parse::<u64>().ok();
    let is_laggard =
        field("name")? == name && number("omem")? > limit && number("oll")? >= LEAST_BLOCKS;
    is_laggard.then(|| number("id"))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_replica_of_the_name_with_a_long_backlog_is_a_laggard() {
        let id = |client| laggard_id(client, "sharded-lfu:a:", 2_000_000);
        assert_eq!(id("id=7 name=sharded-lfu:a: oll=150 omem=3000000 lib-name="), Some(7));
        assert_eq!(id("id=7 name=sharded-lfu:b: oll=150 omem=3000000"), None);
        assert_eq!(id("id=7 name= oll=150 omem=3000000 lib-name=sharded-lfu:a:"), None);
        assert_eq!(id("id=7 name=sharded-lfu:a: oll=1 omem=3000000"), None);
        assert_eq!(id("id=7 name=sharded-lfu:a: oll=90 omem=1900000"), None);
    }
}

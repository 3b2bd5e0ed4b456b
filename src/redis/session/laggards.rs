//! Disconnecting a replica whose unread notices are filling a small server.
//!
//! The server does that by itself at a subscriber's output limit, which is 32 MB by default. If its
//! `maxmemory` is not far above that, it evicts its records first. A frozen replica can do nothing
//! about it, so the others watch for it, if their user may list and kill clients.
//!
//! A connection is closed only if it has the name of this cache, and its backlog is too large at two
//! checks in a row and has grown between them. One check would not do, because a healthy replica has
//! such a backlog for a moment after a burst of changes or a long reply. A replica that reconnects
//! starts with no backlog and causes next to no notices, so one disconnection does not lead to another.

use std::collections::HashMap;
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

/// The server keeps output in blocks of 16 kB, or one for a larger reply. The replies to the lookups
/// that a replica has in flight never take this many, however large its values are.
const LEAST_BLOCKS: u64 = 80;

/// The connections are checked each time that this many bytes of notices have gone out.
const CHECK_EVERY: usize = 256 << 10;

/// About what a notice takes beside its record's name.
const NOTICE_OVERHEAD: usize = 32;

/// The unread bytes of each connection that has too many, by its id.
type Backlogs = HashMap<u64, u64>;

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
        let mut backlogs = Backlogs::new();
        loop {
            self.traffic.is_check_due.notified().await;
            backlogs = match self.disconnect_laggards(&backlogs).await {
                Err(error) if error.is_refusal() => return std::future::pending().await,
                checked => checked.unwrap_or_default(),
            };
        }
    }

    /// Takes the backlogs of the previous check, and returns those of this one.
    async fn disconnect_laggards(&self, earlier: &Backlogs) -> Result<Backlogs, Error> {
        let memory = Info::ask(&self.connection, "memory").await?;
        let limit = memory.number("maxmemory").unwrap_or_default() / SHARE;
        if !(1..DEFAULT_OUTPUT_LIMIT).contains(&limit) {
            return Ok(Backlogs::new());
        }
        let list = redis::cmd("CLIENT").arg(&["LIST", "TYPE", "pubsub"]).clone();
        let clients: String = self.connection.ask(Lane::Upkeep, &list).await?;
        let backlogs = large_backlogs(&clients, self.names.connection_name(), limit);
        for id in laggards(earlier, &backlogs) {
            let kill = redis::cmd("CLIENT").arg(&["KILL", "ID"]).arg(id).clone();
            self.connection.ask::<()>(Lane::Upkeep, &kill).await?;
        }
        Ok(backlogs)
    }
}

/// `clients` is the reply to `CLIENT LIST`.
fn large_backlogs(clients: &str, name: &str, limit: u64) -> Backlogs {
    let if_large = |client: &str| {
        let field =
            |key: &str| client.split(' ').find_map(|it| it.strip_prefix(key)?.strip_prefix('='));
        let number = |key| field(key)?.parse::<u64>().ok();
        let (id, bytes, blocks) = (number("id")?, number("omem")?, number("oll")?);
        (field("name")? == name && bytes > limit && blocks >= LEAST_BLOCKS).then_some((id, bytes))
    };
    clients.lines().filter_map(if_large).collect()
}

fn laggards(earlier: &Backlogs, now: &Backlogs) -> Vec<u64> {
    let has_grown = |id: &u64| earlier.get(id).is_some_and(|&bytes| now[id] > bytes);
    now.keys().copied().filter(has_grown).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_replica_of_the_name_can_have_a_large_backlog() {
        let clients = "id=1 name=sharded-lfu:a: oll=150 omem=3000000 lib-name=\n\
            id=2 name=sharded-lfu:b: oll=150 omem=3000000\n\
            id=3 name= oll=150 omem=3000000 lib-name=sharded-lfu:a:\n\
            id=4 name=sharded-lfu:a: oll=1 omem=3000000\n\
            id=5 name=sharded-lfu:a: oll=90 omem=1900000\n";
        assert_eq!(large_backlogs(clients, "sharded-lfu:a:", 2_000_000), [(1, 3_000_000)].into());
    }

    #[test]
    fn a_backlog_that_is_new_or_is_being_read_makes_no_laggard() {
        let earlier = Backlogs::from([(1, 300), (2, 300), (3, 300)]);
        assert_eq!(laggards(&earlier, &[(1, 400), (2, 250), (4, 900)].into()), [1]);
    }
}

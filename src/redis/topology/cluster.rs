//! Asking a cluster which master has which slots.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use redis::Value;
use tokio::time;

use super::Primary;
use crate::redis::Error;
use crate::redis::buckets::Buckets;
use crate::redis::keys::Layout;
use crate::redis::net::{Address, Connection, Connector, Lane, convert};
use crate::redis::session::Session;

/// How many nodes are tried at once when no session answers.
const NODES_TRIED: usize = 3;

/// How long those nodes have to answer, before the URL's address is tried instead.
const TIME_FOR_NODES: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(in crate::redis) struct Cluster {
    /// Every master and standby of the latest answer.
    nodes: Vec<Address>,
    /// A different node is asked each time, because one that is cut off does not know it is replaced.
    turn: usize,
}

pub(super) struct Slots {
    range: RangeInclusive<u16>,
    master: Address,
    standbys: Vec<Address>,
}

impl Cluster {
    /// Asks over the open sessions, and failing that over new connections to the nodes last heard of.
    pub(super) async fn ask_known_nodes(
        &mut self,
        connector: &Connector,
        sessions: &[(Address, Arc<Session>)],
    ) -> Option<Vec<Primary>> {
        self.turn = self.turn.wrapping_add(1);
        for (address, session) in rotated(sessions, self.turn) {
            if let Ok(slots) = ask_for_slots(&session.connection, address).await {
                return Some(self.learn(slots));
            }
        }
        let ask = async |address: &Address| {
            ask_for_slots(&connector.connect_again(address).await?.connection, address).await
        };
        let nodes = Vec::from_iter(rotated(&self.nodes, self.turn).take(NODES_TRIED).cloned());
        let mut answers = FuturesUnordered::new();
        for address in &nodes {
            answers.push(ask(address));
        }
        let first = async {
            loop {
                if let Ok(slots) = answers.next().await? {
                    return Some(slots);
                }
            }
        };
        let slots = time::timeout(TIME_FOR_NODES, first).await.ok()??;
        Some(self.learn(slots))
    }

    /// Remembers the nodes, and returns each master that has buckets.
    pub(super) fn learn(&mut self, slots: Vec<Slots>) -> Vec<Primary> {
        let bucket_slots = Vec::from_iter(Buckets::ALL.iter().map(|bucket| bucket.slot()));
        let mut masters: Vec<Primary> = Vec::new();
        self.nodes.clear();
        for Slots { range, master, standbys } in slots {
            let buckets = Buckets::ALL.filter(|it| range.contains(&bucket_slots[it.index()]));
            match masters.iter_mut().find(|known| known.identity.address == master) {
                Some(known) => known.buckets |= buckets,
                None => {
                    self.nodes.extend(standbys.into_iter().chain([master.clone()]));
                    masters.push(Primary::at(master, Layout::Cluster, buckets));
                }
            }
        }
        masters.retain(|master| !master.buckets.is_empty());
        masters
    }
}

fn rotated<T>(items: &[T], turn: usize) -> impl Iterator<Item = &T> {
    let (first, last) = items.split_at(turn % items.len().max(1));
    last.iter().chain(first)
}

pub(super) async fn ask_for_slots(
    connection: &Connection,
    asked: &Address,
) -> Result<Vec<Slots>, Error> {
    let command = redis::cmd("CLUSTER").arg("SLOTS").clone();
    // Unlike upkeep, a request in this lane times out, and then another node can be asked.
    let ranges: Vec<Value> = connection.ask(Lane::Write, &command).await?;
    let slots = Vec::from_iter(ranges.iter().filter_map(|range| parse_slots(range, asked)));
    if slots.is_empty() {
        return Err(Error::unavailable("no slot of the cluster has a master"));
    }
    Ok(slots)
}

fn parse_slots(range: &Value, asked: &Address) -> Option<Slots> {
    let [first, last, master, standbys @ ..] = range.as_sequence()? else { return None };
    Some(Slots {
        range: convert(first.clone()).ok()?..=convert(last.clone()).ok()?,
        master: parse_node(master, asked)?,
        standbys: standbys.iter().filter_map(|node| parse_node(node, asked)).collect(),
    })
}

/// A node without a host is on the host that was asked. One whose host is `?` cannot be reached.
fn parse_node(node: &Value, asked: &Address) -> Option<Address> {
    let [host, port, ..] = node.as_sequence()? else { return None };
    let (host, port): (Option<String>, u16) =
        (convert(host.clone()).ok()?, convert(port.clone()).ok()?);
    match (host.as_deref().unwrap_or_default(), asked) {
        ("?", _) => None,
        ("", Address::Tcp(host, _)) => Some(Address::Tcp(host.clone(), port)),
        ("", Address::Unix(_)) => Some(asked.clone()),
        (host, _) => Some(Address::Tcp(host.to_owned(), port)),
    }
}

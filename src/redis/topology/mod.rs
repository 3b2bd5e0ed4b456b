//! Finding out which primary has which buckets: from the URL's server, a cluster, or Sentinels.
//!
//! This is repeated for as long as the cache lives, because a primary that has been replaced may go
//! on answering as if it had not.

mod cluster;
mod sentinel;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use self::cluster::Cluster;
use self::sentinel::Sentinels;
use super::Error;
use super::buckets::Buckets;
use super::keys::Layout;
use super::net::{Address, Connector, Greeted, Mode, Servers};
use super::record::ServerRun;
use super::session::{Info, Session};
use super::settings::Settings;

/// The check of a plain address takes a new connection, so it is not made more often than this.
const SHORTEST_PERIOD: Duration = Duration::from_millis(50);

pub(super) struct Primary {
    pub(super) identity: Identity,
    pub(super) buckets: Buckets,
    /// The connection that was opened to find it, if any, which its session can take over.
    pub(super) greeted: Option<Greeted>,
}

#[derive(Clone)]
pub(super) struct Identity {
    pub(super) address: Address,
    pub(super) layout: Layout,
    /// Tells apart the servers that one plain address has led to. It is unknown in other topologies.
    run: ServerRun,
}

impl Identity {
    pub(super) fn may_be(&self, other: &Self) -> bool {
        self.address == other.address && self.layout == other.layout && self.run.may_be(other.run)
    }
}

impl Primary {
    fn at(address: Address, layout: Layout, buckets: Buckets) -> Self {
        let identity = Identity { address, layout, run: ServerRun::UNKNOWN };
        Self { identity, buckets, greeted: None }
    }
}

pub(super) enum Locator {
    /// `cluster` is set while the server at the address is a node of one.
    Address {
        address: Address,
        cluster: Option<Cluster>,
    },
    Sentinels(Sentinels),
}

impl Locator {
    /// `on_news` is notified when a Sentinel announces a failover.
    pub(super) fn new(servers: Servers, on_news: Arc<Notify>) -> Self {
        match servers {
            Servers::One(address) => Self::Address { address, cluster: None },
            Servers::Sentinels { addresses, primary_name, login } => {
                Self::Sentinels(Sentinels::new(addresses, primary_name, login, on_news))
            }
        }
    }

    /// How often to locate while all is well, so that a replaced primary is left within `max_staleness`.
    pub(super) fn period(&self, settings: &Settings) -> Duration {
        match self {
            Self::Address { cluster: None, .. } => SHORTEST_PERIOD.max(settings.max_staleness / 2),
            _ => settings.heartbeat_period(),
        }
    }

    /// Finds the present primaries. `sessions` are those that are answering, and may be asked.
    pub(super) async fn locate(
        &mut self,
        connector: &Connector,
        sessions: &[(Address, Arc<Session>)],
    ) -> Result<Vec<Primary>, Error> {
        let is_connected = !sessions.is_empty();
        let (address, cluster) = match self {
            Self::Address { address, cluster } => (address, cluster),
            Self::Sentinels(sentinels) => {
                let address = sentinels.locate(connector, is_connected).await?;
                return Ok(vec![Primary::at(address, Layout::Single, Buckets::ALL)]);
            }
        };
        if let Some(cluster) = cluster
            && let Some(masters) = cluster.ask_known_nodes(connector, sessions).await
        {
            return Ok(masters);
        }
        // This takes a new connection, because DNS or a proxy sends only those to a new primary.
        let greeted = match is_connected {
            true => connector.connect_again(address).await?,
            false => connector.connect(address).await?,
        };
        if greeted.mode == Mode::Cluster {
            let slots = cluster::ask_for_slots(&greeted.connection, address).await?;
            return Ok(cluster.get_or_insert_default().learn(slots));
        }
        *cluster = None;
        let run = Info::ask(&greeted.connection, "server").await?.run();
        let identity = Identity { address: address.clone(), layout: Layout::Single, run };
        Ok(vec![Primary { identity, buckets: Buckets::ALL, greeted: Some(greeted) }])
    }
}

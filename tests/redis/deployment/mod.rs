//! The arrangements of servers that people run, and the failovers that happen in them.
//!
//! Nothing fails over unless a test asks for it, however busy the machine is. Every call blocks its
//! thread, so a test whose replicas must work meanwhile needs a runtime with worker threads.

pub mod cluster;
mod pair;
mod proxy;
mod sentinels;

pub use self::pair::Pair;
pub use self::proxy::Proxy;
pub use self::sentinels::Sentinels;
use crate::server::{Server, WITHOUT_CLIENT, major_version};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topology {
    /// A primary and its standby, behind an address that leads new connections to the primary.
    Primary,
    PrimaryWithoutTracking,
    /// A primary and its standby, watched by three sentinels.
    Sentinel,
    /// Three masters, each with a standby.
    Cluster,
    ClusterWithoutTracking,
}

impl Topology {
    pub fn is_cluster(self) -> bool {
        matches!(self, Self::Cluster | Self::ClusterWithoutTracking)
    }

    /// Without tracking a cluster needs `SPUBLISH`, which came with Redis 7.
    pub fn is_possible(self) -> bool {
        self != Self::ClusterWithoutTracking || major_version() >= 7
    }

    pub fn has_tracking(self) -> bool {
        !matches!(self, Self::PrimaryWithoutTracking | Self::ClusterWithoutTracking)
    }
}

/// Why a standby takes over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failover {
    /// An operator asks for it. Outside a cluster the old primary goes on accepting writes.
    Planned,
    /// The primary is killed, and later starts again.
    Crash,
    /// The primary is paused until it has been replaced, and wakes up believing that it still leads.
    Freeze,
}

pub struct Deployment {
    pub topology: Topology,
    /// One for each master of a cluster, and otherwise just one.
    pub pairs: Vec<Pair>,
    pub discovery: Discovery,
}

/// How clients find the primaries.
pub enum Discovery {
    Address(Proxy),
    Sentinels(Box<Sentinels>),
    Cluster,
}

impl Deployment {
    pub fn start(topology: Topology) -> Self {
        Self::with(topology, if topology.has_tracking() { &[] } else { &WITHOUT_CLIENT })
    }

    /// Every server gets the options, and so does every sentinel.
    pub fn with(topology: Topology, options: &[&str]) -> Self {
        if topology.is_cluster() {
            return Self { topology, pairs: cluster::form(options), discovery: Discovery::Cluster };
        }
        let pair = Pair::start(options);
        let discovery = match topology {
            Topology::Sentinel => {
                Discovery::Sentinels(Box::new(Sentinels::watch_with(&pair, options)))
            }
            _ => Discovery::Address(Proxy::to(&pair.primary)),
        };
        Self { topology, pairs: vec![pair], discovery }
    }

    /// A cluster's URL names only one of its nodes.
    pub fn url(&self) -> String {
        match &self.discovery {
            Discovery::Address(proxy) => proxy.url(),
            Discovery::Sentinels(sentinels) => sentinels.url(),
            Discovery::Cluster => self.pairs[0].primary.url(),
        }
    }

    pub fn primaries(&self) -> impl Iterator<Item = &Server> {
        self.pairs.iter().map(|pair| &pair.primary)
    }

    /// The sum of a [figure](Server::figure) over the primaries.
    pub fn figure(&self, label: &str) -> u64 {
        self.primaries().map(|primary| primary.figure(label)).sum()
    }

    /// The primary comes back with what it last saved, and no standby takes over.
    pub fn restart_primary(&mut self, pair: usize) {
        self.pairs[pair].primary.restart();
        if self.topology.is_cluster() {
            cluster::settle(&self.pairs);
        }
        self.pairs[pair].wait_for_standby();
    }

    /// A whole failover of one pair.
    pub fn fail_over(&mut self, pair: usize, cause: Failover) {
        self.promote_standby(pair, cause);
        self.demote_old_primary(pair);
    }

    /// The first half of a failover. The pair's servers swap names, and both are running afterwards.
    pub fn promote_standby(&mut self, pair: usize, cause: Failover) {
        self.prepare_for_failover(pair, cause);
        let pair = &mut self.pairs[pair];
        match cause {
            Failover::Planned => {}
            Failover::Crash => pair.primary.kill(),
            Failover::Freeze => pair.primary.pause(),
        }
        match &self.discovery {
            Discovery::Address(proxy) => {
                pair.standby.run("REPLICAOF NO ONE");
                proxy.lead_to(&pair.standby);
            }
            Discovery::Sentinels(sentinels) => sentinels.promote(&pair.standby, cause),
            Discovery::Cluster => cluster::promote(pair, cause),
        }
        match cause {
            Failover::Planned => {}
            Failover::Crash => pair.primary.restart(),
            Failover::Freeze => pair.primary.resume(),
        }
        pair.swap_roles();
    }

    /// The second half of a failover, after which the old primary is a standby with the new one's
    /// data. Sentinel would take eleven seconds to do this itself.
    pub fn demote_old_primary(&self, pair: usize) {
        let pair = &self.pairs[pair];
        pair.restore_replication();
        match self.discovery {
            Discovery::Cluster => cluster::settle(&self.pairs),
            _ => pair.standby.run(&format!("REPLICAOF 127.0.0.1 {}", pair.primary.port)),
        }
        pair.wait_for_standby();
    }

    fn prepare_for_failover(&self, pair: usize, cause: Failover) {
        match &self.discovery {
            Discovery::Sentinels(sentinels) if cause != Failover::Planned => {
                sentinels.notice_failures_quickly();
            }
            Discovery::Cluster => cluster::allow_election(&self.pairs, &self.pairs[pair]),
            _ => {}
        }
    }
}

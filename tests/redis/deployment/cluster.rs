//! Forming a cluster, failing over in it, and moving its slots.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use super::{Failover, Pair};
use crate::server::{Server, wait_until};

const MASTERS: usize = 3;
const SLOTS: usize = 16_384;

/// For how many milliseconds a node may be silent. The short timeout also makes gossip quick, so it
/// holds while the nodes have something to agree on.
const PATIENT: &str = "600000";
const QUICK: &str = "800";

/// A standby gives up a planned failover that has taken this long.
const MANUAL_FAILOVER: Duration = Duration::from_secs(5);

/// A node that stands again within four seconds counts its old votes. It then takes over without a
/// new epoch, and is demoted at once.
const BETWEEN_ELECTIONS: Duration = Duration::from_millis(4100);

const OPTIONS: [[&str; 2]; 7] = [
    ["--cluster-enabled", "yes"],
    ["--cluster-node-timeout", QUICK],
    // The other masters go on serving while one is down.
    ["--cluster-require-full-coverage", "no"],
    ["--cluster-replica-no-failover", "yes"],
    // A standby may be elected however far behind it is.
    ["--cluster-replica-validity-factor", "0"],
    ["--cluster-allow-replica-migration", "no"],
    // A standby cannot be elected until it has received something.
    ["--repl-ping-replica-period", "1"],
];

pub(super) fn form(options: &[&str]) -> Vec<Pair> {
    let options = [OPTIONS.as_flattened(), options].concat();
    let pairs = Vec::from_iter((0..MASTERS).map(|_| Pair::unlinked(&options)));
    for (number, pair) in pairs.iter().enumerate() {
        let slots = Vec::from_iter(number * SLOTS / MASTERS..(number + 1) * SLOTS / MASTERS);
        pair.primary.ask::<()>(("CLUSTER", "ADDSLOTS", slots));
    }
    for (number, node) in nodes(&pairs).enumerate() {
        node.run(&format!("CLUSTER SET-CONFIG-EPOCH {}", number + 1));
        for earlier in nodes(&pairs).take(number) {
            node.run(&format!("CLUSTER MEET 127.0.0.1 {}", earlier.port));
        }
    }
    for Pair { primary, standby, .. } in &pairs {
        let replicate = ("CLUSTER", "REPLICATE", id_of(primary));
        wait_until("the standby knew its master", || standby.try_ask::<()>(&replicate).is_ok());
    }
    settle(&pairs);
    pairs.iter().for_each(Pair::wait_for_standby);
    pairs
}

/// Waits until every node serves, and all agree on the roles and the slots.
pub fn settle(pairs: &[Pair]) {
    let is_settled = || {
        let Some(views) = nodes(pairs).map(healthy_view).collect::<Option<BTreeSet<_>>>() else {
            return false;
        };
        views.len() == 1 && pairs.iter().all(|it| is_master(&it.primary) && !is_master(&it.standby))
    };
    set_on_all(pairs, "cluster-replica-no-failover", "yes");
    wait_until("the cluster stayed settled", || {
        set_on_all(pairs, "cluster-node-timeout", QUICK);
        wait_until("the cluster settled", is_settled);
        set_on_all(pairs, "cluster-node-timeout", PATIENT);
        is_settled()
    });
}

/// Lets the pair's standby stand for election when asked, or as soon as its master falls silent.
pub(super) fn allow_election(pairs: &[Pair], pair: &Pair) {
    if let Some(promoted) = pair.last_promotion_of_standby() {
        thread::sleep(BETWEEN_ELECTIONS.saturating_sub(promoted.elapsed()));
    }
    set_on_all(pairs, "cluster-node-timeout", QUICK);
    pair.standby.run("CONFIG SET cluster-replica-no-failover no");
}

pub(super) fn promote(pair: &Pair, cause: Failover) {
    let mut asked: Option<Instant> = None;
    wait_until("the standby became a master", || {
        if cause == Failover::Planned && asked.is_none_or(|at| at.elapsed() > MANUAL_FAILOVER) {
            // The usual form waits for the standby to catch up, which one that is cut off never does.
            let force = (!pair.is_linked()).then_some("FORCE");
            _ = pair.standby.try_ask::<()>(("CLUSTER", "FAILOVER", force));
            asked = Some(Instant::now());
        }
        is_master(&pair.standby)
    });
}

/// The slots in which a master has keys.
pub fn slots_in_use(master: &Server) -> Vec<u16> {
    let mut slots = redis::pipe();
    for key in master.keys() {
        slots.cmd("CLUSTER").arg("KEYSLOT").arg(key);
    }
    if slots.is_empty() {
        return Vec::new();
    }
    let slots: BTreeSet<u16> = slots.query(&mut master.connect().unwrap()).unwrap();
    Vec::from_iter(slots)
}

/// Slots on their way from one master to another, in the steps that `redis-cli` takes.
pub struct Migration<'cluster> {
    pairs: &'cluster [Pair],
    source: &'cluster Server,
    target: &'cluster Server,
    slots: Vec<u16>,
}

impl<'cluster> Migration<'cluster> {
    /// From now on the source answers `ASK` for the keys that it lacks.
    pub fn begin(pairs: &'cluster [Pair], from: usize, to: usize, slots: Vec<u16>) -> Self {
        let (source, target) = (&pairs[from].primary, &pairs[to].primary);
        let migration = Self { pairs, source, target, slots };
        migration.set_slots(target, "IMPORTING", source);
        migration.set_slots(source, "MIGRATING", target);
        migration
    }

    pub fn move_keys(&self) {
        let mut source = self.source.connect().unwrap();
        for slot in &self.slots {
            loop {
                let mut list = redis::cmd("CLUSTER");
                list.arg("GETKEYSINSLOT").arg(slot).arg(100);
                let keys: Vec<Vec<u8>> = list.query(&mut source).unwrap();
                if keys.is_empty() {
                    break;
                }
                let mut migrate = redis::cmd("MIGRATE");
                migrate.arg("127.0.0.1").arg(self.target.port.number).arg("").arg(0).arg(60_000);
                migrate.arg("REPLACE").arg("KEYS").arg(keys).exec(&mut source).unwrap();
            }
        }
    }

    pub fn finish(self) {
        self.move_keys();
        self.set_slots(self.target, "NODE", self.target);
        self.set_slots(self.source, "NODE", self.target);
        settle(self.pairs);
    }

    fn set_slots(&self, on: &Server, state: &str, node: &Server) {
        let (mut commands, id) = (redis::pipe(), id_of(node));
        for slot in &self.slots {
            commands.cmd("CLUSTER").arg("SETSLOT").arg(slot).arg(state).arg(&id);
        }
        commands.exec(&mut on.connect().unwrap()).unwrap();
    }
}

fn nodes(pairs: &[Pair]) -> impl Iterator<Item = &Server> {
    pairs.iter().flat_map(|pair| [&pair.primary, &pair.standby])
}

fn set_on_all(pairs: &[Pair], setting: &str, value: &str) {
    nodes(pairs).for_each(|node| node.ask(&["CONFIG", "SET", setting, value]));
}

fn id_of(node: &Server) -> String {
    node.ask(&["CLUSTER", "MYID"])
}

fn is_master(node: &Server) -> bool {
    node.info("role:").as_deref() == Some("master")
}

/// Each node's id, master and slots as `node` sees them, unless it sees any trouble.
fn healthy_view(node: &Server) -> Option<BTreeSet<String>> {
    let state: String = node.try_ask(&["CLUSTER", "INFO"]).ok()?;
    let table: String = node.try_ask(&["CLUSTER", "NODES"]).ok()?;
    let is_troubled = [",fail", "handshake", "disconnected"].iter().any(|it| table.contains(it));
    let view = BTreeSet::from_iter(table.lines().map(|line| {
        let fields = Vec::from_iter(line.split(' '));
        format!("{} {} {:?}", fields[0], fields[3], &fields[8..])
    }));
    (state.contains("cluster_state:ok") && !is_troubled && view.len() == 2 * MASTERS)
        .then_some(view)
}

//! Replicas read and write through faults in each topology, and then every key's history is checked
//! against the promises of `docs/redis.md`.
//!
//! A seed chooses the order of the faults, the servers and replicas that they strike, and the
//! traffic. Real servers keep their own time, so a seed repeats the plan but not each race.
//! `HISTORY_SEED=17` runs another plan.

mod faults;
mod ledger;
mod service;

use std::time::Duration;
use std::{env, thread};

use self::faults::Fault::{self, *};
use self::service::Service;
use crate::deployment::Failover::{Crash, Freeze, Planned};
use crate::deployment::{Deployment, Topology};
use crate::released;
use crate::rig::on_each_topology;
use crate::simulation::Dice;

const NAME: &str = "versions";
const TIMEOUT: Duration = Duration::from_millis(300);
const LEASE: Duration = Duration::from_millis(300);
/// A heartbeat of a cluster is 256 commands, so a much shorter span would leave a debug build no time
/// for anything else.
const MAX_STALENESS: Duration = Duration::from_millis(1500);
const LIFETIME: Duration = Duration::from_millis(300);

/// The number of a replica that holds nothing, so that its reads show what is in Redis. The replicas
/// with lower numbers both read and write.
const WITNESS: usize = 3;

fn check_history(topology: Topology, released_replicas: usize, faults: &[Fault]) {
    let seed = env::var("HISTORY_SEED").map_or(0, |seed| seed.parse().expect("a seed is a number"));
    let mut dice = Dice::new(seed * 16 + topology as u64);
    let mut faults = faults.to_vec();
    fastrand::Rng::with_seed(dice.seed()).shuffle(&mut faults);

    let mut servers = Deployment::start(topology);
    let mut service = Service::start(&servers.url(), released_replicas, &mut dice);
    service.run_for_a_while();
    for fault in faults {
        println!("at {:.3?} {fault:?} begins", service.ledger.elapsed());
        fault.inflict(&mut servers, &service, &mut dice);
        println!("at {:.3?} it is over", service.ledger.elapsed());
        service.run_for_a_while();
    }
    // A stale value breaks no promise until it has been served for long enough.
    thread::sleep(ledger::STALENESS_WITH_TWO_PRIMARIES);
    let check = |service: &Service| {
        let violations = service.ledger.violations();
        assert!(violations.is_empty(), "HISTORY_SEED={seed}:\n{}", violations.join("\n"));
    };
    check(&service);
    service.stop_and_check_recovery();
    check(&service);
}

fn through_trouble_with_links_and_replicas(topology: Topology) {
    let faults =
        [DroppedLinks, FrozenServer, FrozenReplica, ReplicaDiesHoldingLeases, Burst, InvalidateAll];
    check_history(topology, 0, &faults);
}

fn through_lost_and_restored_data(topology: Topology) {
    check_history(topology, 0, &[Flush, Eviction, RestartFromOlderDump]);
}

fn through_failovers(topology: Topology) {
    let faults = [Failover(Planned), Failover(Crash), Failover(Freeze), FailoverAndBack];
    check_history(topology, 0, &faults);
}

on_each_topology! {
    #[test]
    through_trouble_with_links_and_replicas, through_lost_and_restored_data, through_failovers
}

const RESHARDING: [Fault; 5] =
    [SlotMigration, SlotMigration, SlotMigration, Failover(Planned), InvalidateAll];

#[test]
#[ignore = "needs redis-server"]
fn through_slot_migrations() {
    check_history(Topology::Cluster, 0, &RESHARDING);
}

#[test]
#[ignore = "needs redis-server"]
fn through_slot_migrations_without_tracking() {
    if Topology::ClusterWithoutTracking.is_possible() {
        check_history(Topology::ClusterWithoutTracking, 0, &RESHARDING);
    }
}

#[test]
#[ignore = "needs redis-server and git"]
fn through_a_rolling_deploy() {
    released::prepare();
    let faults =
        [DroppedLinks, FrozenServer, InvalidateAll, InvalidateAll, Flush, RestartFromOlderDump];
    check_history(Topology::Primary, 1, &faults);
}

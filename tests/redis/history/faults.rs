//! What can go wrong. Each fault is over, and the servers are healthy, when it returns.

use std::thread::sleep;
use std::time::{Duration, Instant};

use sharded_lfu::ShardedLfu;

use super::ledger::{HOT_KEYS, Overlap, STALENESS_WITH_TWO_PRIMARIES};
use super::service::Service;
use super::{LEASE, MAX_STALENESS, NAME, WITNESS};
use crate::deployment::cluster::{self, Migration};
use crate::deployment::{Deployment, Failover};
use crate::rig::*;
use crate::server::wait_until;
use crate::simulation::Dice;

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    DroppedLinks,
    FrozenServer,
    FrozenReplica,
    ReplicaDiesHoldingLeases,
    Burst,
    InvalidateAll,
    Flush,
    Eviction,
    RestartFromOlderDump,
    Failover(Failover),
    /// The standby misses some invalidations and is promoted. Then the first primary is again.
    FailoverAndBack,
    SlotMigration,
}

impl Fault {
    pub fn inflict(self, servers: &mut Deployment, service: &Service, dice: &mut Dice) {
        let pair = dice.roll(0..=servers.pairs.len() as u32 - 1) as usize;
        let replica = dice.roll(0..=WITNESS as u32 - 1) as usize;
        let primary = &servers.pairs[pair].primary;
        match self {
            Self::DroppedLinks => {
                for _ in 0..3 {
                    primary.drop_clients();
                    sleep(dice.span(millis(0), millis(100)));
                }
            }
            Self::FrozenServer => {
                for pause in [MAX_STALENESS / 2, MAX_STALENESS * 3 / 2] {
                    service.run_for_a_while();
                    primary.pause();
                    sleep(pause);
                    service.wait_for_reads();
                    primary.resume();
                }
            }
            Self::FrozenReplica => {
                let runtime = &service.runtimes[replica];
                runtime.block_on(runtime.spawn(async { sleep(MAX_STALENESS * 3 / 2) })).unwrap();
            }
            Self::ReplicaDiesHoldingLeases => die_holding_leases(servers.url()),
            Self::Burst => service.burst(replica, 800),
            Self::InvalidateAll => {
                service.runtimes[replica].block_on(service.members[replica].write(None));
            }
            Self::Flush => primary.run("FLUSHALL"),
            Self::Eviction => {
                let target = primary.figure("evicted_keys:") + 50;
                primary.run("CONFIG SET maxmemory-policy allkeys-random");
                wait_until("keys were evicted", || {
                    let limit = primary.figure("used_memory:") - 10_000;
                    primary.run(&format!("CONFIG SET maxmemory {limit}"));
                    service.burst(replica, 30);
                    primary.run("CONFIG SET maxmemory 0");
                    service.burst(replica, 60);
                    primary.figure("evicted_keys:") >= target
                });
            }
            Self::RestartFromOlderDump => {
                primary.run("SAVE");
                service.run_for_a_while();
                servers.pairs[pair].primary.kill();
                service.wait_for_reads();
                servers.restart_primary(pair);
            }
            Self::Failover(cause) => {
                let overlap = STALENESS_WITH_TWO_PRIMARIES + MAX_STALENESS / 2;
                fail_over(servers, pair, cause, overlap, service);
            }
            Self::FailoverAndBack => {
                servers.pairs[pair].break_replication();
                service.run_for_a_while();
                for _ in 0..2 {
                    fail_over(servers, pair, Failover::Planned, Duration::ZERO, service);
                }
            }
            Self::SlotMigration => {
                let mut slots = cluster::slots_in_use(primary);
                slots.retain(|_| dice.percent(60));
                let target = (pair + dice.roll(1..=2) as usize) % servers.pairs.len();
                let migration = Migration::begin(&servers.pairs, pair, target, slots);
                sleep(dice.span(millis(0), MAX_STALENESS));
                migration.move_keys();
                sleep(dice.span(millis(0), MAX_STALENESS * 3 / 2));
                service.wait_for_reads();
                migration.finish();
            }
        }
    }
}

/// A cluster demotes its old master at once. Elsewhere that is left running for `overlap`.
fn fail_over(
    servers: &mut Deployment,
    pair: usize,
    cause: Failover,
    overlap: Duration,
    service: &Service,
) {
    let is_cluster = servers.topology.is_cluster();
    // In this case the old master stops taking writes before the new one takes any.
    let is_handover = is_cluster && cause == Failover::Planned && servers.pairs[pair].is_linked();
    let began = Instant::now();
    servers.promote_standby(pair, cause);
    let switched = Instant::now();
    if !is_cluster {
        // Some replicas reconnect at once, so that each primary has some of them.
        let old_primary = &servers.pairs[pair].standby;
        old_primary
            .listeners()
            .into_iter()
            .step_by(2)
            .for_each(|id| old_primary.drop_connection(id));
        sleep(overlap);
    }
    servers.demote_old_primary(pair);
    if !is_handover {
        service.ledger.note_overlap(Overlap { began, switched, ended: Instant::now() });
    }
}

fn die_holding_leases(url: String) {
    let (doomed, database) = (new_runtime(), Database::new());
    database.close();
    let builder = database.builder(ShardedLfu::new(100)).lease(LEASE);
    doomed.spawn(async move {
        let cache = builder.connect(&url, NAME).await.unwrap();
        for key in HOT_KEYS.cycle() {
            _ = cache.invalidate(&key).await;
            start_read(&cache, key);
            tokio::time::sleep(millis(1)).await;
        }
    });
    wait_until("it took some leases", || database.loads() >= 8);
    // Its tasks stop where they are, and no lease is given back.
    doomed.shutdown_background();
}

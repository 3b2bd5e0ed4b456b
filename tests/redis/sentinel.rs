//! Finding the primary through sentinels.

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{Error, ErrorKind};

use crate::deployment::{Deployment, Discovery, Failover, Pair, Sentinels, Topology};
use crate::rig::*;

async fn connect(url: &str) -> Result<Replica, Error> {
    Database::new().builder(ShardedLfu::new(10)).connect(url, "rows").await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn one_sentinel_that_answers_is_enough_and_none_is_needed_to_go_on() {
    let (pair, database) = (Pair::start(&[]), Database::new());
    let mut sentinels = Sentinels::watch(&pair);
    sentinels.0[0].kill();
    sentinels.0[1].pause();
    let builder = database.builder(ShardedLfu::new(10)).max_staleness(millis(2000));
    let replica = builder.connect(&sentinels.url(), "rows").await.unwrap();
    until_local(&replica, 1).await;
    assert_eq!(records(&pair.primary).len(), 1);

    sentinels.0[2].kill();
    tokio::time::sleep(millis(2500)).await;
    until("it invalidated", async || replica.invalidate(&1).await.is_ok()).await;
    assert!(records(&pair.primary).is_empty());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn a_replica_follows_a_failover_after_its_first_sentinel_has_died() {
    let (mut servers, database) = (Deployment::start(Topology::Sentinel), Database::new());
    let replica = database.replica_with(&servers, |it| it.max_staleness(millis(2000))).await;
    until_local(&replica, 1).await;
    let Discovery::Sentinels(sentinels) = &mut servers.discovery else { unreachable!() };
    sentinels.0[0].restart();
    servers.promote_standby(0, Failover::Planned);
    database.set(1, 11);
    database.replica(&servers.pairs[0].primary).await.invalidate(&1).await.unwrap();
    until_reads(&replica, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_url_names_the_primary_and_a_database() {
    let pair = Pair::start(&[]);
    let sentinels = Sentinels::watch(&pair);
    read(&connect(&format!("{}/3", sentinels.url())).await.unwrap(), 1).await;
    assert_eq!(pair.primary.figure("db3:keys="), 1);

    let error = connect(&sentinels.url().replace("/main", "/other")).await.unwrap_err();
    assert!(error.to_string().contains("name"), "{error}");
    for url in [sentinels.url().replace("/main", ""), format!("{}/first", sentinels.url())] {
        assert_eq!(connect(&url).await.unwrap_err().kind(), ErrorKind::InvalidConfig, "{url}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_sentinels_and_the_primary_can_have_different_passwords() {
    let pair = Pair::start(&[]);
    pair.primary.run("ACL SETUSER app on >hunter2 ~* &* +@all");
    let sentinels = Sentinels::watch_with(&pair, &["--requirepass", "swordfish"]);
    let url = |password: &str, query: &str| {
        sentinels.url().replace("//", &format!("//app:{password}@")) + query
    };
    let right = "?sentinel_password=swordfish";
    connect(&url("hunter2", right)).await.unwrap().invalidate(&1).await.unwrap();
    let wrong = "?sentinel_password=hunter3";
    for url in [url("hunter3", right), url("hunter2", wrong), url("hunter2", "")] {
        let error = connect(&url).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Denied, "{error}");
        let text = format!("{error} {error:?}");
        assert!(!text.contains("hunter") && !text.contains("swordfish"), "{text}");
    }
}

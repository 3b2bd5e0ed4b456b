//! What it costs to share a server with other data: each name slows the other writes, and the other
//! keys slow `invalidate_all`.

use std::io;
use std::time::Instant;

use anyhow::Result;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;

use crate::quantile;
use crate::server::Server;

const NAMES: [usize; 4] = [0, 10, 100, 500];
const WRITES: usize = 20_000;
const OTHER_KEYS: usize = 1_000_000;
const ROUNDS: usize = 5;

async fn connect(server: &Server, name: &str) -> Result<NearCache<u64, u64, io::Error>> {
    let load = async |key| Ok(Some(key));
    Ok(NearCache::connect(&server.url(), name, ShardedLfu::new(10), load).await?)
}

pub async fn print() -> Result<()> {
    print_cost_of_names().await?;
    print_cost_of_clearing().await
}

async fn print_cost_of_names() -> Result<()> {
    let (servers, mut replicas) = (NAMES.map(|_| Server::start()), Vec::new());
    for (server, names) in servers.iter().zip(NAMES) {
        for name in 0..names {
            replicas.push(connect(server, &format!("name-{name}")).await?);
        }
    }
    let mut writes = redis::pipe();
    for key in 0..WRITES {
        writes.set(format!("another:program:key:{key}"), "x").ignore();
    }
    let mut micros = NAMES.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        for (server, micros) in servers.iter().zip(&mut micros) {
            let (mut connection, start) = (server.connect()?, Instant::now());
            writes.exec(&mut connection)?;
            micros.push(start.elapsed().as_secs_f64() * 1e6 / WRITES as f64);
        }
    }
    println!("names\tus_per_pipelined_set");
    for (names, mut micros) in NAMES.into_iter().zip(micros) {
        println!("{names}\t{:.2}", quantile(&mut micros, 0.5));
    }
    Ok(())
}

async fn print_cost_of_clearing() -> Result<()> {
    let server = Server::start();
    let fill = "for key = 1, ARGV[1] do redis.call('SET', 'other:' .. key, 'x') end";
    server.ask::<()>(("EVAL", fill, 0, OTHER_KEYS));
    let (replica, mut seconds) = (connect(&server, "rows").await?, Vec::new());
    for _ in 0..ROUNDS {
        replica.get(&1).await?;
        let start = Instant::now();
        replica.invalidate_all().await?;
        seconds.push(start.elapsed().as_secs_f64());
    }
    println!(
        "\ninvalidate_all among {OTHER_KEYS} other keys: {:.2} s",
        quantile(&mut seconds, 0.5)
    );
    Ok(())
}

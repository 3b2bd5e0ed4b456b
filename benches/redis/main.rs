//! What `NearCache` costs, and what it saves. It starts its own servers on loopback.
//!
//! ```sh
//! cargo bench --features redis --bench redis                # hits, latencies and notices
//! cargo bench --features redis --bench redis -- burst       # 100,000 keys at once
//! cargo bench --features redis --bench redis -- shared      # a server with other data on it
//! cargo bench --features redis --bench redis -- SERVICE     # three replicas under wrk
//! ```
//!
//! `SERVICE` is the web service example's binary, built with `--release --features redis`.

mod burst;
#[expect(dead_code, reason = "no failovers are needed here")]
#[path = "../../tests/redis/deployment/mod.rs"]
mod deployment;
mod latency;
mod local_hits;
mod replicas;
#[expect(dead_code, reason = "no faults are needed here")]
#[path = "../../tests/redis/server.rs"]
mod server;
mod shared_server;

use std::env;

use anyhow::{Result, bail};
use tokio::runtime::Runtime;

use crate::server::Server;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|it| it != "--bench").collect();
    let runtime = Runtime::new()?;
    match arguments.as_slice() {
        [] => {
            let server = Server::start();
            runtime.block_on(local_hits::print(&server.url()))?;
            runtime.block_on(runtime.spawn(latency::print(server.url())))?
        }
        [word] if word == "burst" => runtime.block_on(burst::print()),
        [word] if word == "shared" => runtime.block_on(shared_server::print()),
        [service] => replicas::print(service, &Server::start().url()),
        _ => bail!("expected no arguments, `burst`, `shared`, or the path of the web service"),
    }
}

/// The value below which `share` of the samples lie.
fn quantile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share) as usize]
}

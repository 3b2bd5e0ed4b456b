//! What `NearCache` costs, and what it saves. It starts a `redis-server` of its own on loopback.
//!
//! ```sh
//! cargo bench --features redis --bench redis                # hits, latencies and notices
//! cargo bench --features redis --bench redis -- SERVICE     # three replicas under wrk
//! ```
//!
//! `SERVICE` is the web service example's binary, built with `--release --features redis`.

mod latency;
mod local_hits;
mod replicas;
#[expect(dead_code, reason = "no faults are needed here")]
#[path = "../../tests/redis/server.rs"]
mod server;

use std::env;

use anyhow::{Result, bail};
use tokio::runtime::Runtime;

use crate::server::Server;

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).filter(|it| it != "--bench").collect();
    let server = Server::start();
    match arguments.as_slice() {
        [] => {
            let runtime = Runtime::new()?;
            runtime.block_on(local_hits::print(&server.url()))?;
            runtime.block_on(runtime.spawn(latency::print(server.url())))?
        }
        [service] => replicas::print(service, &server.url()),
        _ => bail!("expected no arguments, or the path of the web service"),
    }
}

/// The value below which `share` of the samples lie.
fn quantile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share) as usize]
}

//! A web service with a cache in front of a database.
//!
//! ```text
//! cargo run --example web_service --features metrics [PORT [DATABASE]]
//! cargo run --example web_service --features redis PORT DATABASE REDIS_URL
//!
//! curl 127.0.0.1:3000/pages/1
//! curl 127.0.0.1:3000/pages/1 -X PUT -d 'New text'
//! curl 127.0.0.1:3000/metrics
//! ```
//!
//! A read with the header `x-timeout-ms` is given up after that time. To try a slow database, set
//! the variable `READ_DELAY_MS`, which makes each query that reads take that much longer.
//!
//! Everything about the cache is in `service.rs`.

mod database;
mod service;

use std::env;
use std::error::Error;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use tokio::net::TcpListener;

use crate::database::Database;

const USAGE: &str = "usage: web_service [PORT [DATABASE [REDIS_URL]]]";
const DEFAULT_PORT: u16 = 3000;

/// More than the cache holds.
const SAMPLE_PAGES: u32 = 100_000;

#[tokio::main]
async fn main() -> ExitCode {
    match serve().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

async fn serve() -> Result<(), Box<dyn Error>> {
    let (port, path, redis_url) = arguments()?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .await
        .map_err(|error| format!("cannot listen on port {port}: {error}"))?;
    let mut database = Database::open(&path, SAMPLE_PAGES)
        .map_err(|error| format!("cannot open {}: {error}", path.display()))?;
    database.read_delay = read_delay()?;
    let router = match redis_url {
        None => service::router(database),
        #[cfg(feature = "redis")]
        Some(url) => service::router_on_redis(database, &url).await?,
        #[cfg(not(feature = "redis"))]
        Some(_) => return Err(format!("a Redis URL needs `--features redis`\n{USAGE}").into()),
    };
    println!("Serving {} at http://{}/pages/1", path.display(), listener.local_addr()?);
    Ok(axum::serve(listener, router).await?)
}

fn read_delay() -> Result<Duration, String> {
    let Some(millis) = env::var_os("READ_DELAY_MS") else { return Ok(Duration::ZERO) };
    let millis = millis.to_string_lossy();
    let delay = millis.parse().map(Duration::from_millis);
    delay.map_err(|_| format!("READ_DELAY_MS must be a whole number, not `{millis}`"))
}

fn arguments() -> Result<(u16, PathBuf, Option<String>), Box<dyn Error>> {
    let mut arguments = env::args_os().skip(1);
    let port = arguments.next().map_or(Ok(DEFAULT_PORT), |port| {
        let port = port.to_string_lossy();
        port.parse().map_err(|_| format!("`{port}` is not a port from 0 to 65535\n{USAGE}"))
    })?;
    let path = match arguments.next() {
        Some(path) => path.into(),
        // Beside the binary, where `cargo clean` removes it.
        None => env::current_exe()?.with_extension("db"),
    };
    let redis_url = arguments.next().map(|url| url.to_string_lossy().into_owned());
    match arguments.next() {
        Some(extra) => Err(format!("unexpected argument `{}`\n{USAGE}", extra.display()).into()),
        None => Ok((port, path, redis_url)),
    }
}

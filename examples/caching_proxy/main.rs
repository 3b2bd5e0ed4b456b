//! A caching reverse proxy on loopback, for one HTTP/1 origin.
//!
//! ```sh
//! cargo run --release --features http,tokio --example caching_proxy -- http://127.0.0.1:8000 3000
//! curl -i http://127.0.0.1:3000/    # twice, and compare Cache-Status
//! ```
//!
//! Without the feature `tokio` it works too, but revalidates nothing in the background.

mod proxy;

use std::env;
use std::net::Ipv4Addr;
use std::process::ExitCode;

use http::Uri;
use http::uri::{Authority, Scheme};
use tokio::net::TcpListener;

const USAGE: &str = "usage: caching_proxy http://HOST[:PORT] [LISTEN_PORT]";
const DEFAULT_PORT: u16 = 3000;

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

async fn run() -> Result<(), String> {
    let (origin, port) = parse_arguments().map_err(|problem| format!("{problem}\n{USAGE}"))?;
    let cannot_listen = |error| format!("cannot listen on port {port}: {error}");
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    println!("caching http://{origin} at http://{address}");
    proxy::serve(listener, origin).await.map_err(|error| error.to_string())
}

fn parse_arguments() -> Result<(Authority, u16), String> {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let (origin, port) = match arguments.as_slice() {
        [origin] => (origin, DEFAULT_PORT),
        [origin, port] => (origin, port.parse().map_err(|_| format!("`{port}` is not a port"))?),
        _ => return Err("expected an origin, and optionally a port".to_owned()),
    };
    let uri = origin.parse::<Uri>().ok().filter(|uri| {
        uri.scheme() == Some(&Scheme::HTTP) && uri.path() == "/" && uri.query().is_none()
    });
    let authority = uri.and_then(|uri| uri.into_parts().authority);
    Ok((authority.ok_or(format!("`{origin}` is not an http:// origin without a path"))?, port))
}

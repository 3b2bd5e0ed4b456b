//! A caching reverse proxy on loopback, for one HTTP/1 origin.
//!
//! ```sh
//! cargo run --release --features http --example caching_proxy -- http://127.0.0.1:8000 3000
//! curl -i http://127.0.0.1:3000/    # twice, and compare Cache-Status
//! ```

use std::env;
use std::error::Error;
use std::net::Ipv4Addr;
use std::process::ExitCode;

use axum::ServiceExt;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use http::header::{self, HeaderMap, HeaderValue};
use http::uri::{Authority, Scheme};
use http::{StatusCode, Uri, Version};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use sharded_lfu::http::CacheLayer;
use tokio::net::TcpListener;
use tower::ServiceBuilder;

const USAGE: &str = "usage: caching_proxy http://HOST[:PORT] [LISTEN_PORT]";
const DEFAULT_PORT: u16 = 3000;
const CAPACITY: usize = 256 << 20;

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

    let client = Client::builder(TokioExecutor::new()).build_http();
    let proxy = ServiceBuilder::new()
        .map_response(|response: Response<_>| response.map(Body::new))
        .layer(CacheLayer::new(CAPACITY))
        .service_fn(move |request| {
            let answer = forward(client.clone(), origin.clone(), request);
            async { Ok(answer.await.unwrap_or_else(bad_gateway)) }
        });
    // Without it, the end of a streamed response can wait for the client's delayed ACK.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    axum::serve(listener, proxy.into_make_service()).await.map_err(|error| error.to_string())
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

async fn forward(
    client: Client<HttpConnector, Body>,
    origin: Authority,
    mut request: Request,
) -> Result<Response, Box<dyn Error + Send + Sync>> {
    let path = request.uri().path_and_query().ok_or("the request has no path")?.clone();
    // The cache goes by the host in an absolute URL, so the origin must too (RFC 9112 §3.2.2).
    if let Some(authority) = request.uri().authority() {
        let host = HeaderValue::from_str(authority.as_str())?;
        request.headers_mut().insert(header::HOST, host);
    }
    *request.uri_mut() =
        Uri::builder().scheme("http").authority(origin).path_and_query(path).build()?;
    *request.version_mut() = Version::HTTP_11;
    remove_hop_by_hop(request.headers_mut());
    request.headers_mut().append(header::VIA, HeaderValue::from_static("1.1 caching-proxy"));

    let mut response = client.request(request).await?;
    *response.version_mut() = Version::HTTP_11;
    remove_hop_by_hop(response.headers_mut());
    Ok(response.map(Body::new))
}

/// Removes the fields that are about one connection (RFC 9110 §7.6.1).
fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let lines: Vec<_> = headers.get_all(header::CONNECTION).iter().cloned().collect();
    let named = lines.iter().filter_map(|line| line.to_str().ok()).flat_map(|line| line.split(','));
    let always =
        ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade"];
    for name in named.chain(always) {
        headers.remove(name.trim());
    }
}

fn bad_gateway(error: Box<dyn Error + Send + Sync>) -> Response {
    eprintln!("the origin did not answer: {error:?}");
    (StatusCode::BAD_GATEWAY, "the origin did not answer\n").into_response()
}

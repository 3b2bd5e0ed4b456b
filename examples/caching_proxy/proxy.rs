//! The cache, in front of a client that forwards to the origin.

use std::error::Error;
use std::io;
use std::time::Duration;

use axum::ServiceExt;
use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use http::header::{self, HeaderMap, HeaderValue};
use http::uri::Authority;
use http::{StatusCode, Uri, Version};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use sharded_lfu::http::CacheLayer;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tower::ServiceBuilder;

const CAPACITY: usize = 256 << 20;
const HOUR: Duration = Duration::from_secs(3600);

/// How long the origin has to send its headers.
const ORIGIN_TIMEOUT: Duration = Duration::from_secs(60);

pub async fn serve(listener: TcpListener, origin: Authority) -> io::Result<()> {
    let client = Client::builder(TokioExecutor::new()).build_http();
    // A reverse proxy is the origin's own, so it goes by the origin's wishes and not the clients'.
    let cache = CacheLayer::builder(CAPACITY)
        .cdn_cache_control(true)
        .default_stale_if_error(HOUR)
        .heuristic_freshness(24 * HOUR)
        .ignore_reloads(true)
        .build();
    let proxy = ServiceBuilder::new()
        .map_response(|response: Response<_>| response.map(Body::new))
        .layer(cache)
        .service_fn(move |request| {
            let answer = forward(client.clone(), origin.clone(), request);
            async {
                Ok(match timeout(ORIGIN_TIMEOUT, answer).await {
                    Ok(Ok(response)) => response,
                    Ok(Err(error)) => origin_failure(StatusCode::BAD_GATEWAY, &*error),
                    Err(elapsed) => origin_failure(StatusCode::GATEWAY_TIMEOUT, &elapsed),
                })
            }
        });
    // Without it, the end of a streamed response can wait for the client's delayed ACK.
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    axum::serve(listener, proxy.into_make_service()).await
}

async fn forward(
    client: Client<HttpConnector, Body>,
    origin: Authority,
    mut request: Request,
) -> Result<Response, Box<dyn Error + Send + Sync>> {
    if has_transfer_coding(request.headers()) {
        let message = "the only transfer coding that this proxy takes is chunked\n";
        return Ok((StatusCode::NOT_IMPLEMENTED, message).into_response());
    }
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
    if has_transfer_coding(response.headers()) {
        return Err("it used a transfer coding other than chunked".into());
    }
    *response.version_mut() = Version::HTTP_11;
    remove_hop_by_hop(response.headers_mut());
    Ok(response.map(Body::new))
}

/// hyper undoes one `chunked`. Any other coding would stay on the body when its header has gone.
fn has_transfer_coding(headers: &HeaderMap) -> bool {
    let mut lines = headers.get_all(header::TRANSFER_ENCODING).iter();
    lines.next().is_some_and(|line| !line.as_bytes().eq_ignore_ascii_case(b"chunked"))
        || lines.next().is_some()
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

fn origin_failure(status: StatusCode, error: &dyn Error) -> Response {
    eprintln!("the origin gave no usable answer: {error:?}");
    (status, "the origin gave no usable answer\n").into_response()
}

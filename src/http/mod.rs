//! A shared HTTP cache (RFC 9111) as a tower layer, bounded in bytes.
//!
//! ```
//! use std::time::Duration;
//!
//! use axum::{Router, http::StatusCode, routing::get};
//! use sharded_lfu::http::CacheLayer;
//! use tower_http::{compression::CompressionLayer, cors::CorsLayer, timeout::TimeoutLayer};
//!
//! let app: Router = Router::new()
//!     .route("/", get(async || ([("cache-control", "max-age=60, stale-if-error=600")], "Hello")))
//!     // Each layer wraps those above it.
//!     .layer(TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, Duration::from_secs(5)))
//!     .layer(CompressionLayer::new())
//!     .layer(CacheLayer::new(64 << 20))
//!     // Authentication goes here.
//!     .layer(CorsLayer::permissive());
//! ```
//!
//! A response to `GET` is stored if it states how long it is fresh and may be shared. One with
//! `Set-Cookie` never is. Misses stream to the client, and simultaneous misses share one response
//! where that is allowed. `Cache-Status` (RFC 9211) says what happened to each request.
//!
//! One client cannot harm another: not by its headers, its pace or its departure. Memory stays
//! within the capacity plus [one budget](CacheLayerBuilder::max_bytes_in_flight). `docs/http.md`
//! states the rules in full.
//!
//! A hit does not reach the inner service, so **put authentication outside this layer**. A
//! response that depends on a cookie or a request extension must say `private`, or name the
//! header in `Vary`.
//!
//! The layer needs no particular runtime. With the feature `tokio`, and inside a tokio runtime, it
//! times its waits, and spawns a task there for `stale-while-revalidate` and to finish a miss whose
//! client has left. Otherwise it spawns nothing.

// A request goes from `service`, which answers hits, to `exchange`, which talks to the origin.
// `rules` reads messages, `store` holds what is shared, and `answer` makes the client's response.
//
// origin        The inner service.
// lookup        A parsed `GET` or `HEAD` request.
// head          The parsed status and headers of a response that may be shared.
// variant       One of a URL's responses, and the request fields that select it.
// fetch         A request on its way to the origin. Simultaneous misses collapse into one: its
//               sender is the leader, and the others are waiters.
// follower      A waiter that reads a slow body as it arrives. The others are given it whole.
// orphan        A fetch that goes on after its client has left.
// lease         A fetch's right to store its response. A purge revokes it.
// fill          To read a response into the store.
// revalidation  A fetch for a response that is stored, conditional if that has validators.
// kind          The names of a request's headers and cookies. Requests of one kind are expected to
//               be alike in whether their answers can be shared.
// stand-in      A stored response that may be served if the origin fails.
// hint          What the last fetch showed about a URL, kept to plan the next.

mod answer;
mod body;
mod cache_status;
mod exchange;
mod handle;
mod layer;
mod rules;
mod runtime;
mod service;
mod store;

pub use self::body::CacheBody;
pub use self::handle::{CacheHandle, CacheStats};
pub use self::layer::{CacheLayer, CacheLayerBuilder};
pub use self::service::{CacheFuture, CacheService};

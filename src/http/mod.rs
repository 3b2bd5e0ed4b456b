//! A shared HTTP cache (RFC 9111) as a tower layer, bounded in bytes.
//!
//! ```
//! use axum::{Router, routing::get};
//! use sharded_lfu::http::CacheLayer;
//!
//! let app: Router = Router::new()
//!     .route("/", get(async || ([("cache-control", "max-age=60")], "Hello")))
//!     .layer(CacheLayer::new(64 << 20));
//! ```
//!
//! A response to `GET` is stored if it states how long it is fresh and may be shared. One with
//! `Set-Cookie` never is. Misses stream to the client, and simultaneous misses share one response
//! where that is allowed. `Cache-Status` (RFC 9211) says what happened to each request.
//!
//! A hit does not reach the inner service, so **put authentication outside this layer**. A
//! response that depends on a cookie or a request extension must say `private`, or name the
//! header in `Vary`.
//!
//! The layer needs no particular runtime, and spawns nothing.

mod body;
mod cache_status;
mod exchange;
mod handle;
mod landing;
mod layer;
mod rules;
mod service;
mod store;

pub use self::body::CacheBody;
pub use self::handle::{CacheHandle, CacheStats};
pub use self::layer::{CacheLayer, CacheLayerBuilder};
pub use self::service::{CacheFuture, CacheService};

//! The HTTP cache layer, by behaviour.

#[cfg(feature = "tokio")]
mod background;
mod bodies;
mod coalescing;
mod example_proxy;
mod freshness;
mod invalidation;
mod keys;
mod limits;
mod middleware;
mod model;
mod outages;
mod ranges;
mod rig;
mod routers;
mod settings;
mod sockets;
mod storing;
mod validation;

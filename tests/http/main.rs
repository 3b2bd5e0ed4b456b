//! The HTTP cache layer, by behaviour.

#[cfg(feature = "tokio")]
mod background;
mod bodies;
mod budget;
mod coalescing;
#[cfg(feature = "tokio")]
mod departures;
mod example_proxy;
mod freshness;
mod invalidation;
mod isolation;
mod keys;
mod limits;
mod middleware;
mod model;
mod outages;
mod ranges;
mod rig;
mod routers;
mod settings;
#[cfg(feature = "tokio")]
#[path = "../support/simulation/mod.rs"]
mod simulation;
mod sockets;
mod storing;
mod validation;
#[cfg(feature = "tokio")]
mod world;

//! The HTTP cache layer, by behaviour.

mod bodies;
mod coalescing;
mod freshness;
mod invalidation;
mod keys;
mod limits;
mod middleware;
mod rig;
mod routers;
mod sockets;
mod storing;
mod validation;

//! Models of the HTTP layer's races: its leases, collapsed fetches and shared bodies.
//!
//! The layer's source is compiled here, on the modelled cache and loom's mutex.

#[path = "../../../src/backoff.rs"]
mod backoff;
#[allow(dead_code, unused_imports, reason = "the models use a part of it")]
#[path = "../../../src/http/mod.rs"]
mod http;
#[allow(dead_code, unused_imports, reason = "the layer uses a part of it")]
#[path = "../../../src/sync.rs"]
mod sync;
#[allow(unused_imports, reason = "the layer uses a part of it")]
#[path = "../../../src/time.rs"]
mod time;

mod races;
mod site;

// What the layer expects to find in its crate.
use modelled_lfu::{Admission, Clock, RemovalCause, ShardedLfu};

mod expiry {
    use std::time::Duration;

    pub use modelled_lfu::Clock;

    /// The models bring their own clock.
    pub struct SystemClock;

    impl Clock for SystemClock {
        fn now(&self) -> Duration {
            Duration::ZERO
        }
    }
}

//! The released signatures, each used with no more than its released bounds.
//!
//! Tests use types such as `u64`, which meet nearly any bound. Here the types are generic, so a new
//! bound or a lost auto trait does not compile. Nothing runs. Add to this crate after a release,
//! and never loosen it to let a change through.

#![allow(dead_code, deprecated, clippy::type_complexity)]

/// Compiles if the type meets the bounds, which may name the caller's `K`, `V` and `S`.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<K, V, S, T: $($bounds)+>() {}
        check::<K, V, S, $type>();
    }};
}

mod cache;
#[cfg(feature = "http")]
mod http;
#[cfg(feature = "tokio")]
mod loading_cache;
mod loads;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "serde")]
mod snapshots;

/// Compiles if the value, which is usually a future, is `Send` and `Sync`.
fn shareable(_: impl Send + Sync) {}

/// Compiles if the value is `Send`.
fn sendable(_: impl Send) {}

//! The choices that HTTP leaves to a cache. The builder documents each.

use std::time::Duration;

use http::Uri;

pub(crate) type KeyFunction = Box<dyn Fn(&Uri) -> String + Send + Sync>;

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) cache_key: Option<KeyFunction>,
    pub(crate) ignore_reloads: bool,
    pub(crate) cdn_cache_control: bool,
    pub(crate) default_lifetime: Option<Duration>,
    pub(crate) max_heuristic_lifetime: Option<Duration>,
    pub(crate) default_stale_if_error: Option<Duration>,
}

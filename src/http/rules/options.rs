//! The choices that HTTP leaves to a cache. The builder documents each.

use std::time::Duration;

use http::Uri;
use http::request::Parts;

pub(crate) type KeyFunction = Box<dyn Fn(&Uri) -> String + Send + Sync>;
pub(crate) type RequestRule<T> = Box<dyn Fn(&Parts) -> T + Send + Sync>;

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) cache_key: Option<KeyFunction>,
    pub(crate) partition_by: Vec<RequestRule<Option<Box<[u8]>>>>,
    pub(crate) bypass_if: Vec<RequestRule<bool>>,
    pub(crate) ignore_reloads: bool,
    pub(crate) s_maxage_allows_stale: bool,
    pub(crate) cdn_cache_control: bool,
    pub(crate) default_lifetime: Option<Duration>,
    pub(crate) max_heuristic_lifetime: Option<Duration>,
    pub(crate) default_stale_if_error: Option<Duration>,
}

impl Options {
    /// Joins what each `partition_by` function makes of a request. Every part begins with its
    /// length, so that different parts never join into the same bytes.
    pub(super) fn partition(&self, request: &Parts) -> Box<[u8]> {
        let mut joined = Vec::new();
        for part in self.partition_by.iter().map(|function| function(request)) {
            joined.extend(part.as_ref().map_or(usize::MAX, |part| part.len()).to_le_bytes());
            joined.extend_from_slice(&part.unwrap_or_default());
        }
        joined.into()
    }
}

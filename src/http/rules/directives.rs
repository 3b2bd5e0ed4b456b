//! Parsing `Cache-Control`. Whatever is malformed is read the way that caches least.

use std::time::Duration;

use http::header::{self, HeaderMap};

use super::fields;

/// The directives of a request or a response (RFC 9111 §5.2).
#[derive(Clone, Copy, Default)]
pub(crate) struct Directives {
    pub(crate) no_store: bool,
    /// With or without field names: a cache may treat the two alike, as it may for `private`.
    pub(crate) no_cache: bool,
    pub(crate) private: bool,
    pub(crate) public: bool,
    pub(crate) must_revalidate: bool,
    pub(crate) proxy_revalidate: bool,
    pub(crate) must_understand: bool,
    pub(crate) only_if_cached: bool,
    pub(crate) max_age: Option<Duration>,
    pub(crate) s_maxage: Option<Duration>,
    pub(crate) max_stale: Option<Duration>,
    pub(crate) min_fresh: Option<Duration>,
}

impl Directives {
    pub(super) fn of_request(headers: &HeaderMap) -> Self {
        if headers.contains_key(header::CACHE_CONTROL) {
            return Self::of(headers);
        }
        let mut pragmas = fields::tokens(headers, header::PRAGMA);
        let no_cache = pragmas.any(|pragma| pragma.eq_ignore_ascii_case(b"no-cache"));
        Self { no_cache, ..Self::default() }
    }

    pub(super) fn of(headers: &HeaderMap) -> Self {
        let mut directives = Self::default();
        for line in headers.get_all(header::CACHE_CONTROL) {
            let (mut quoted, mut escaped) = (false, false);
            let ends_member = |&byte: &u8| {
                match byte {
                    _ if escaped => escaped = false,
                    b'\\' if quoted => escaped = true,
                    b'"' => quoted = !quoted,
                    // A common slip for a comma, which must not hide a `private`.
                    b',' | b';' => return !quoted,
                    _ => {}
                }
                false
            };
            line.as_bytes().split(ends_member).for_each(|member| directives.add(member));
            // An open quote may have swallowed anything.
            directives.no_store |= quoted;
        }
        directives
    }

    fn add(&mut self, member: &[u8]) {
        let mut halves = member.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
        let (name, argument) = (halves.next().unwrap_or_default(), halves.next());
        let seconds = argument.map(unquoted).and_then(fields::seconds).unwrap_or_default();
        let shortest = |limit: Option<Duration>| Some(limit.map_or(seconds, |l| l.min(seconds)));
        match name.to_ascii_lowercase().as_slice() {
            b"no-store" => self.no_store = true,
            b"no-cache" => self.no_cache = true,
            b"private" => self.private = true,
            b"public" => self.public = true,
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"must-understand" => self.must_understand = true,
            b"only-if-cached" => self.only_if_cached = true,
            b"max-age" => self.max_age = shortest(self.max_age),
            b"s-maxage" => self.s_maxage = shortest(self.s_maxage),
            b"max-stale" if argument.is_none() => {
                self.max_stale = self.max_stale.or(Some(Duration::MAX));
            }
            b"max-stale" => self.max_stale = shortest(self.max_stale),
            b"min-fresh" => self.min_fresh = self.min_fresh.max(Some(seconds)),
            _ => {}
        }
    }
}

fn unquoted(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(text)
}

//! Parsing `Cache-Control` and `CDN-Cache-Control`.

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderValue};
use sfv::{BareItem, Dictionary, ListEntry, Parser};

use super::fields;
use super::options::Options;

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
    pub(crate) stale_while_revalidate: Option<Duration>,
    pub(crate) stale_if_error: Option<Duration>,
    /// They come from `CDN-Cache-Control`, which overrides `Expires` too.
    pub(crate) is_targeted: bool,
}

impl Directives {
    pub(super) fn of_request(headers: &HeaderMap, options: &Options) -> Self {
        let mut directives = Self::of(headers);
        if options.ignore_reloads {
            return Self { no_cache: false, max_age: None, min_fresh: None, ..directives };
        }
        if !headers.contains_key(header::CACHE_CONTROL) {
            let mut pragmas = fields::tokens(headers, header::PRAGMA);
            directives.no_cache = pragmas.any(|pragma| pragma.eq_ignore_ascii_case(b"no-cache"));
        }
        // A browser's reload. It asks for validation even if the clock has not moved.
        directives.no_cache |= directives.max_age == Some(Duration::ZERO);
        directives
    }

    pub(super) fn of_response(headers: &HeaderMap, options: &Options) -> Self {
        let general = Self::of(headers);
        match options.cdn_cache_control.then(|| Self::targeted(headers)).flatten() {
            // Stricter than RFC 9213: middleware that marks a page as one user's knows only
            // `Cache-Control`.
            Some(targeted) => Self { private: targeted.private || general.private, ..targeted },
            None => general,
        }
    }

    /// Reads `CDN-Cache-Control`. `None` if it is to be ignored (RFC 9213 §2.1).
    fn targeted(headers: &HeaderMap) -> Option<Self> {
        let lines = headers.get_all("cdn-cache-control").iter().map(HeaderValue::as_bytes);
        let text = Vec::from_iter(lines).join(&b',');
        let members: Dictionary = Parser::new(&text).parse().ok()?;
        let mut directives = Self::default();
        for (name, member) in &members {
            let value = match member {
                ListEntry::Item(item) => Some(&item.bare_item),
                ListEntry::InnerList(_) => None,
            };
            let argument = match (name.as_str(), value) {
                (_, Some(BareItem::Boolean(false))) => continue,
                (_, Some(&BareItem::Integer(seconds))) => {
                    Some(Duration::from_secs(u64::try_from(seconds).unwrap_or(0)))
                }
                ("max-age" | "s-maxage" | "stale-if-error" | "stale-while-revalidate", _) => {
                    continue;
                }
                _ => None,
            };
            directives.set(name.as_str().as_bytes(), argument);
            directives.is_targeted = true;
        }
        directives.is_targeted.then_some(directives)
    }

    /// Reads `Cache-Control`. Whatever is malformed is read the way that caches least.
    fn of(headers: &HeaderMap) -> Self {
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
            directives.private |= quoted;
        }
        directives
    }

    fn add(&mut self, member: &[u8]) {
        let mut halves = member.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
        let (name, argument) = (halves.next().unwrap_or_default(), halves.next());
        let seconds = argument.map(|text| fields::seconds(unquoted(text)).unwrap_or_default());
        self.set(&name.to_ascii_lowercase(), seconds);
    }

    fn set(&mut self, name: &[u8], argument: Option<Duration>) {
        let seconds = argument.unwrap_or_default();
        let shortest = |limit: Option<Duration>| Some(limit.map_or(seconds, |l| l.min(seconds)));
        match name {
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
            b"stale-if-error" => self.stale_if_error = shortest(self.stale_if_error),
            b"stale-while-revalidate" => {
                self.stale_while_revalidate = shortest(self.stale_while_revalidate);
            }
            _ => {}
        }
    }
}

fn unquoted(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(text)
}

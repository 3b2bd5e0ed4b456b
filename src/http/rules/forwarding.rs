//! The headers with which a proxy restates a request's scheme, host, path or method.
//!
//! Frameworks obey them without naming them in `Vary`, and any client can send them.

use std::fmt::Write;

use http::header::{self, HeaderMap, HeaderName};

fn restates_target(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "cf-visitor"
            | "cloudfront-forwarded-proto"
            | "forwarded"
            | "front-end-https"
            | "x-forwarded-host"
            | "x-forwarded-path"
            | "x-forwarded-port"
            | "x-forwarded-prefix"
            | "x-forwarded-proto"
            | "x-forwarded-protocol"
            | "x-forwarded-scheme"
            | "x-forwarded-server"
            | "x-forwarded-ssl"
            | "x-forwarded-uri"
            | "x-host"
            | "x-http-method"
            | "x-http-method-override"
            | "x-method-override"
            | "x-original-host"
            | "x-original-uri"
            | "x-original-url"
            | "x-rewrite-url"
            | "x-scheme"
            | "x-url-scheme"
    )
}

/// Adds what these headers say to a request's view.
pub(super) fn push_view(view: &mut String, request: &HeaderMap) {
    let mut names = Vec::from_iter(request.keys().filter(|name| restates_target(name)));
    names.sort_unstable_by_key(|name| name.as_str());
    for name in names {
        for (number, line) in request.get_all(name).iter().enumerate() {
            let mut push = |hop: usize, text: &[u8]| {
                let text = text.escape_ascii();
                write!(view, " {name}.{number}.{hop}=\"{text}\"")
                    .expect("a string takes any write");
            };
            if name != header::FORWARDED {
                push(0, line.as_bytes());
                continue;
            }
            // Some servers read the first hop and some the last, so a pair's position matters.
            for (hop, pairs) in line.as_bytes().split(|&byte| byte == b',').enumerate() {
                let pairs = pairs.split(|&byte| byte == b';');
                pairs.filter(|pair| !is_address(pair)).for_each(|pair| push(hop, pair));
            }
        }
    }
}

/// Whether a pair of `Forwarded` only names a client or a proxy, which would split the cache by client.
fn is_address(pair: &[u8]) -> bool {
    let mut pieces = pair.trim_ascii().split(|&byte| byte == b'=');
    let name = pieces.next().unwrap_or_default();
    (name.eq_ignore_ascii_case(b"for") || name.eq_ignore_ascii_case(b"by")) && pieces.count() == 1
}

//! Runs a request and its response through every rule that parses a header.
//!
//! The input is a byte of options, a byte for the status, a line with the URI, and then a line for
//! each field. A line's first byte picks the field and the message, and the rest is the value.

#![no_main]

#[allow(dead_code, unused_imports, reason = "the rest of the layer is left out")]
#[path = "../../src/http/rules/mod.rs"]
mod rules;

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, Request, StatusCode, Uri};
use rules::{Arrival, Head, Lookup, Options, Reuse, Target, Validators};

const FIELDS: [&str; 34] = [
    "accept",
    "accept-charset",
    "accept-encoding",
    "accept-language",
    "accept-ranges",
    "age",
    "authorization",
    "cache-control",
    "cdn-cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "cookie",
    "date",
    "etag",
    "expires",
    "host",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "last-modified",
    "location",
    "pragma",
    "range",
    "set-cookie",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "vary",
    "forwarded",
    "x-forwarded-host",
    "surrogate-key",
    "cache-tag",
];

const STATUSES: [u16; 9] = [200, 204, 206, 299, 301, 304, 404, 503, 400];
const HOUR: Duration = Duration::from_secs(3600);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [flags, status, text @ ..] = input else { return };
    let flag = |bit: u8| flags >> bit & 1 == 1;
    let options = Options {
        cache_key: flag(0).then(|| Box::new(|uri: &Uri| uri.path().to_owned()) as _),
        partition_by: Vec::new(),
        bypass_if: Vec::new(),
        ignore_reloads: flag(1),
        s_maxage_allows_stale: flag(7),
        cdn_cache_control: flag(2),
        default_lifetime: flag(3).then_some(HOUR),
        max_heuristic_lifetime: flag(4).then_some(HOUR),
        default_stale_if_error: flag(5).then_some(HOUR),
    };
    let status = StatusCode::from_u16(STATUSES[usize::from(*status) % STATUSES.len()]).unwrap();

    let mut lines = text.split(|&byte| byte == b'\n');
    let (mut request, mut response) = (Request::new(String::new()), HeaderMap::new());
    *request.method_mut() = if flag(6) { Method::HEAD } else { Method::GET };
    *request.uri_mut() = lines.next().and_then(|uri| Uri::try_from(uri).ok()).unwrap_or_default();
    for (&choice, value) in lines.filter_map(<[u8]>::split_first) {
        let Ok(value) = HeaderValue::from_bytes(value) else { continue };
        let message = if choice < 128 { request.headers_mut() } else { &mut response };
        message.append(FIELDS[usize::from(choice % 128) % FIELDS.len()], value);
    }

    rules::has_body(&request);
    let mut request = request.into_parts().0;
    let Some(target) = Target::of(&request, &options) else { return };
    for location in response.get_all(header::LOCATION) {
        assert!(
            target.resolve(location, &options).is_none_or(|url| url.resource().starts_with('/'))
        );
    }
    let lookup = Lookup::new(&request.method, target, request.headers.clone(), &options);
    lookup.url.respell_host(&mut request);
    let respelled = Target::of(&request, &options).expect("a respelled host is well formed");
    assert!(respelled.url == lookup.url && respelled.view == lookup.view);
    check_request(&lookup);
    check_response(&lookup, status, &response, &options);
});

fn check_request(lookup: &Lookup) {
    lookup.is_cacheable();
    assert_eq!(lookup.kind(), lookup.for_whole_response().kind());
    for size in [0, 1, 1000, u64::MAX] {
        let range = lookup.range.and_then(|range| range.within(size));
        assert!(range.is_none_or(|range| range.start < range.end && range.end <= size));
    }
    let whole = lookup.for_whole_response();
    assert!(!whole.is_conditional() && !whole.is_partial());
}

fn check_response(lookup: &Lookup, status: StatusCode, response: &HeaderMap, options: &Options) {
    let validators = Validators::of(response);
    validators.are_known_to(&lookup.headers);
    validators.satisfy_if_range(&lookup.headers);
    assert!(!validators.contradict(&validators));

    let arrival = Arrival::new(HOUR, HOUR);
    let Some(head) = Head::if_storable(lookup, status, response, &arrival, options) else { return };
    assert!(rules::may_be_shared(response, options));
    assert!(head.matches(lookup), "a response suits the request that it answered");
    assert!(!head.headers.contains_key(header::CONNECTION));
    assert!(head.variant.matches_as_sent(lookup) && !head.has_tag(b""));
    head.lacks_range_for(lookup);
    for reuse in [Reuse::Normally, Reuse::Collapsed, Reuse::WhileRevalidating, Reuse::OnError] {
        let allowed = [HOUR, 2 * HOUR, Duration::MAX].map(|now| head.allows(reuse, lookup, now));
        assert!(allowed.iter().rev().is_sorted(), "a response does not get better with age");
    }
    // The request's fields serve as those of a 304.
    let updated = head.updated_headers(&lookup.headers);
    assert_eq!(rules::content_length(&updated), rules::content_length(&head.headers));
    Head::if_storable(lookup, status, &updated, &arrival, options);
}

//! What web servers call the parts of a request in their logs, and which requests a cache serves.

/// Why a request was left out.
pub const NOT_CACHEABLE: &str = "not GET or HEAD";

/// Names of the request's target. Those that include the query come first.
pub const TARGET_FIELDS: &[&str] = &[
    "request.uri", // Caddy
    "request_uri", // nginx
    "cs-uri",      // W3C
    "cs-uri-stem",
    "ClientRequestURI",       // Cloudflare
    "RequestPath",            // Traefik
    "httpRequest.requestUrl", // Google Cloud
    "url.original",           // Elastic Common Schema
    "request",
    "url",
    "uri",
    "path",
];

pub const METHOD_FIELDS: &[&str] = &[
    "request.method",
    "request_method",
    "cs-method",
    "ClientRequestMethod",
    "RequestMethod",
    "httpRequest.requestMethod",
    "http.request.method",
    "method",
    "http_method",
];

/// Names of the response's size. Those that leave out its headers come first.
pub const SIZE_FIELDS: &[&str] = &[
    "size",
    "body_bytes_sent",
    "DownstreamContentSize",
    "http.response.body.bytes",
    "response_body_len",
    "sc-bytes",
    "bytes_sent",
    "EdgeResponseBytes",
    "httpRequest.responseSize",
    "bytes",
];

/// Fields that hold a target without its query, each with the field that holds the query.
pub const QUERY_FIELDS: &[(&str, &str)] =
    &[("cs-uri-stem", "cs-uri-query"), ("uri", "args"), ("uri", "query_string"), ("path", "query")];

pub fn is_cacheable(method: &[u8]) -> bool {
    method.eq_ignore_ascii_case(b"GET") || method.eq_ignore_ascii_case(b"HEAD")
}

/// Whether `text` is like `GET /a HTTP/1.1`, whatever the method.
pub fn is_request_line(text: &[u8]) -> bool {
    let mut words = text.split(|&byte| byte == b' ');
    let is_method = |word: &[u8]| !word.is_empty() && word.iter().all(u8::is_ascii_uppercase);
    words.next().is_some_and(is_method)
        && words.next_back().is_some_and(|protocol| protocol.starts_with(b"HTTP/"))
        && words.next().is_some()
}

/// The target in a request line such as `GET /a HTTP/1.1`, unless no cache serves its method.
pub fn cacheable_target(request: &[u8]) -> Option<&[u8]> {
    let rest = request.strip_prefix(b"GET ").or_else(|| request.strip_prefix(b"HEAD "))?;
    // HTTP/0.9 names no protocol, and a target may hold spaces.
    Some(match rest.iter().rposition(|&byte| byte == b' ') {
        Some(space) if rest[space..].starts_with(b" HTTP/") => &rest[..space],
        _ => rest,
    })
}

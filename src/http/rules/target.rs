//! Which resource a request or a `Location` names, and how it is spelled.

use axum::extract::OriginalUri;
use http::Uri;
use http::header::{self, HeaderValue};
use http::request::Parts;
use http::uri::{Authority, PathAndQuery, Scheme};

use super::options::Options;
use super::url::{Url, push_resource};
use super::{fields, forwarding};

/// What a request is for.
pub(crate) struct Target {
    pub(crate) url: Url,
    /// Whatever else the inner service sees of the target, and may answer differently for: a
    /// scheme other than `http`, a rewritten URI, a `Host` at odds with the URI, or forwarding
    /// headers.
    pub(crate) view: String,
    pub(crate) spelling: Spelling,
    uri: Uri,
}

/// What the origin can still tell apart in requests that have one key and one view.
#[derive(Clone, PartialEq)]
pub(crate) struct Spelling {
    is_absolute: bool,
    /// The path and query as sent. It is empty unless a key function stands in for them.
    pub(crate) resource: Box<str>,
}

impl Target {
    /// `None` if the request does not name exactly one resource.
    pub(crate) fn of(request: &Parts, options: &Options) -> Option<Self> {
        // Under `nest`, axum has cut the prefix off the request's own URI.
        let original = request.extensions.get::<OriginalUri>();
        let uri = original.map_or(&request.uri, |original| &original.0);
        let host = if request.headers.contains_key(header::HOST) {
            Some(host_field(request)?)
        } else {
            None
        };
        let scheme = uri.scheme();
        let mut url = Url::new(scheme, uri.authority().or(host.as_ref()), uri, options)?;
        url.partition = options.partition(request);

        let mut view = String::new();
        if let Some(scheme) = scheme.filter(|&scheme| *scheme != Scheme::HTTP) {
            view.extend(["scheme=", scheme.as_str()]);
        }
        if let (Some(host), Some(_)) = (&host, uri.authority())
            && !url.has_host(scheme, host)?
        {
            view.extend([" host=", host.as_str()]);
        }
        forwarding::push_view(&mut view, &request.headers);
        let seen = &request.uri;
        if seen != uri {
            let mut resource = String::new();
            push_resource(&mut resource, seen, options);
            let origin = (seen.scheme(), seen.authority());
            if resource != url.resource() || origin != (scheme, uri.authority()) {
                let scheme = seen.scheme_str().unwrap_or("");
                let host = seen.authority().map_or("", Authority::as_str);
                view.extend([" uri=", scheme, " ", host, " ", &resource]);
            }
        }
        let as_sent = options.cache_key.as_ref().and(uri.path_and_query());
        let resource = as_sent.map_or("", PathAndQuery::as_str).into();
        let spelling = Spelling { is_absolute: scheme.is_some(), resource };
        Some(Self { url, view, spelling, uri: uri.clone() })
    }

    /// Resolves a `Location` (RFC 3986 §5.2). `None` if it is malformed or has another origin.
    pub(crate) fn resolve(&self, reference: &HeaderValue, options: &Options) -> Option<Url> {
        let reference = str::from_utf8(reference.as_bytes()).ok()?.split('#').next()?;
        let has_scheme = reference.split(['/', '?']).next()?.contains(':');
        let base = self.uri.path();
        let target = if has_scheme {
            self.on_same_origin(reference)?
        } else if reference.starts_with("//") {
            let scheme = self.uri.scheme_str().unwrap_or("http");
            self.on_same_origin(&format!("{scheme}:{reference}"))?
        } else if reference.starts_with('/') {
            reference.to_owned()
        } else if reference.is_empty() {
            return Some(self.url.clone());
        } else if reference.starts_with('?') {
            format!("{base}{reference}")
        } else {
            format!("{}/{reference}", base.rsplit_once('/')?.0)
        };
        let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
        let resolved = PathAndQuery::try_from(without_dot_segments(path) + query).ok()?;
        let mut url = Url::on_host(self.url.host().to_owned(), &resolved.into(), options)?;
        url.partition.clone_from(&self.url.partition);
        Some(url)
    }

    /// The path and query of an absolute URL, if its origin is this target's.
    fn on_same_origin(&self, absolute: &str) -> Option<String> {
        let uri = Uri::try_from(absolute).ok()?;
        let same_host = self.url.has_host(Some(uri.scheme()?), uri.authority()?)?;
        let same_scheme = self.uri.scheme().is_none_or(|scheme| Some(scheme) == uri.scheme());
        let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        (same_scheme && same_host).then(|| format!("{}{query}", uri.path()))
    }
}

impl Url {
    /// Spells the host as this key does wherever `request` names it, so that the origin cannot
    /// answer `A.test:80` with a redirect that would then be served for `a.test`.
    pub(crate) fn respell_host(&self, request: &mut Parts) {
        let Ok(ours) = Authority::try_from(self.host()) else { return };
        let original = request.extensions.get::<OriginalUri>();
        let scheme = original.map_or(&request.uri, |original| &original.0).scheme();
        let sets_field = match host_field(request) {
            Some(host) => self.has_host(scheme, &host) == Some(true),
            // An `http` URI shares its responses with requests that have only the field.
            None => scheme == Some(&Scheme::HTTP),
        };
        if sets_field && let Ok(value) = HeaderValue::from_str(ours.as_str()) {
            request.headers.insert(header::HOST, value);
        }
        let original = request.extensions.get_mut::<OriginalUri>().map(|original| &mut original.0);
        for uri in original.into_iter().chain([&mut request.uri]) {
            let Some(host) = uri.authority().filter(|host| host.as_str() != ours.as_str()) else {
                continue;
            };
            let mut parts = uri.clone().into_parts();
            parts.authority = Some(ours.clone());
            if self.has_host(uri.scheme(), host) == Some(true)
                && let Ok(respelled) = Uri::from_parts(parts)
            {
                *uri = respelled;
            }
        }
    }
}

/// `None` if it is absent or malformed.
fn host_field(request: &Parts) -> Option<Authority> {
    Authority::try_from(fields::single(&request.headers, header::HOST)?.as_bytes()).ok()
}

fn without_dot_segments(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

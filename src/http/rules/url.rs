//! The cache key: which resource a request or a `Location` names.

use axum::extract::OriginalUri;
use http::header::{self, HeaderValue};
use http::uri::{Authority, PathAndQuery, Scheme};
use http::{Request, Uri};

use super::fields;
use super::options::Options;

/// A host in lower case, its port unless that is the default, and the resource: the path and query
/// as sent, or what the key function makes of them.
///
/// The scheme is left out, because HTTP/1 requests do not state it: a write over HTTP/1 must
/// invalidate what was read over HTTP/2.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Url {
    text: String,
    host_len: usize,
}

impl Url {
    /// `None` if the host is malformed, or the target is not a path.
    pub(crate) fn new(
        scheme: Option<&Scheme>,
        authority: Option<&Authority>,
        uri: &Uri,
        options: &Options,
    ) -> Option<Self> {
        let host_len = authority.map_or(0, |authority| authority.as_str().len());
        let resource_len = uri.path().len() + uri.query().map_or(0, |query| query.len() + 1);
        let mut text = String::with_capacity(host_len + resource_len);
        if let Some(authority) = authority {
            push_host(&mut text, scheme, authority)?;
        }
        Self::on_host(text, uri, options)
    }

    fn on_host(mut text: String, uri: &Uri, options: &Options) -> Option<Self> {
        let host_len = text.len();
        uri.path().starts_with('/').then(|| {
            push_resource(&mut text, uri, options);
            Self { text, host_len }
        })
    }

    pub(crate) fn resource(&self) -> &str {
        &self.text[self.host_len..]
    }

    pub(crate) fn weight(&self) -> usize {
        self.text.len()
    }

    fn host(&self) -> &str {
        &self.text[..self.host_len]
    }

    /// `None` if the other host is malformed.
    fn has_host(&self, scheme: Option<&Scheme>, authority: &Authority) -> Option<bool> {
        let mut host = String::new();
        push_host(&mut host, scheme, authority)?;
        Some(host == self.host())
    }
}

fn push_resource(text: &mut String, uri: &Uri, options: &Options) {
    if let Some(cache_key) = &options.cache_key {
        // Without scheme and host, so that every version of HTTP gives the same key.
        let relative = uri.path_and_query().cloned().map(Uri::from);
        // An empty path means `/`, but reads so only while the URI has a scheme.
        let relative = relative.filter(|uri| !uri.path().is_empty()).unwrap_or_default();
        text.push_str(&cache_key(&relative));
    } else {
        text.push_str(uri.path());
        text.extend(uri.query().into_iter().flat_map(|query| ["?", query]));
    }
}

fn push_host(text: &mut String, scheme: Option<&Scheme>, authority: &Authority) -> Option<()> {
    let host = authority.host();
    let default_port = if scheme == Some(&Scheme::HTTPS) { 443 } else { 80 };
    // Fails for a user name, which HTTP does not allow here.
    let port = match authority.as_str().strip_prefix(host)? {
        "" | ":" => default_port,
        rest => u16::try_from(fields::number(rest.strip_prefix(':')?.as_bytes())?).ok()?,
    };
    text.push_str(host);
    text.make_ascii_lowercase();
    if port != default_port {
        text.push(':');
        text.push_str(&port.to_string());
    }
    Some(())
}

/// What a request is for.
pub(crate) struct Target {
    pub(crate) url: Url,
    /// Whatever else the inner service sees of the target, and may answer differently for: a
    /// scheme other than `http`, a rewritten URI, or a `Host` at odds with the URI.
    pub(crate) view: String,
    uri: Uri,
}

impl Target {
    /// `None` if the request does not name exactly one resource.
    pub(crate) fn of<B>(request: &Request<B>, options: &Options) -> Option<Self> {
        // Under `nest`, axum has cut the prefix off the request's own URI.
        let original = request.extensions().get::<OriginalUri>();
        let uri = original.map_or(request.uri(), |original| &original.0);
        let host = if request.headers().contains_key(header::HOST) {
            let host = fields::single(request.headers(), header::HOST)?;
            Some(Authority::try_from(host.as_bytes()).ok()?)
        } else {
            None
        };
        let scheme = uri.scheme();
        let url = Url::new(scheme, uri.authority().or(host.as_ref()), uri, options)?;

        let mut view = String::new();
        if let Some(scheme) = scheme.filter(|&scheme| *scheme != Scheme::HTTP) {
            view.extend(["scheme=", scheme.as_str()]);
        }
        if let (Some(host), Some(_)) = (&host, uri.authority())
            && !url.has_host(scheme, host)?
        {
            view.extend([" host=", host.as_str()]);
        }
        let seen = request.uri();
        if seen != uri {
            let mut resource = String::new();
            push_resource(&mut resource, seen, options);
            let origin = (seen.scheme(), seen.authority());
            if resource != url.resource() || origin != (scheme, uri.authority()) {
                let (scheme, host) = (seen.scheme_str(), seen.authority().map(Authority::as_str));
                view.extend([
                    " uri=",
                    scheme.unwrap_or(""),
                    " ",
                    host.unwrap_or(""),
                    " ",
                    &resource,
                ]);
            }
        }
        Some(Self { url, view, uri: uri.clone() })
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
        Url::on_host(self.url.host().to_owned(), &resolved.into(), options)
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

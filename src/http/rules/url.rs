//! The cache key: which resource a request or a `Location` names.

use axum::extract::OriginalUri;
use http::header::{self, HeaderValue};
use http::uri::{Authority, Scheme};
use http::{Request, Uri};

use super::fields;

/// A host in lower case, its port unless that is the default, and the path and query as sent.
///
/// The scheme is left out, because HTTP/1 requests do not state it: a write over HTTP/1 must
/// invalidate what was read over HTTP/2.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Url(String);

impl Url {
    /// `None` if the host is malformed, or the target is not a path.
    pub(crate) fn new(
        scheme: Option<&Scheme>,
        authority: Option<&Authority>,
        uri: &Uri,
    ) -> Option<Self> {
        let (path, query) = (uri.path(), uri.query());
        let host_len = authority.map_or(0, |authority| authority.as_str().len());
        let mut text = String::with_capacity(host_len + path.len() + query.map_or(0, str::len) + 1);
        if let Some(authority) = authority {
            push_host(&mut text, scheme, authority)?;
        }
        text.push_str(path);
        text.extend(query.into_iter().flat_map(|query| ["?", query]));
        path.starts_with('/').then_some(Self(text))
    }

    pub(crate) fn path_and_query(&self) -> &str {
        &self.0[self.host().len()..]
    }

    pub(crate) fn weight(&self) -> usize {
        self.0.len()
    }

    fn host(&self) -> &str {
        self.0.split('/').next().unwrap_or_default()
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
    scheme: Option<Scheme>,
}

impl Target {
    /// `None` if the request does not name exactly one resource.
    pub(crate) fn of<B>(request: &Request<B>) -> Option<Self> {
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
        let url = Url::new(scheme, uri.authority().or(host.as_ref()), uri)?;

        let mut view = String::new();
        if let Some(scheme) = scheme.filter(|&scheme| *scheme != Scheme::HTTP) {
            view.extend(["scheme=", scheme.as_str()]);
        }
        if let (Some(host), Some(_)) = (&host, uri.authority())
            && Url::new(scheme, Some(host), uri)? != url
        {
            view.extend([" host=", host.as_str()]);
        }
        if request.uri() != uri {
            view.extend([" uri=", &request.uri().to_string()]);
        }
        Some(Self { url, view, scheme: scheme.cloned() })
    }

    /// Resolves a `Location` (RFC 3986 §5.2). `None` if it is malformed or has another origin.
    pub(crate) fn resolve(&self, reference: &HeaderValue) -> Option<Url> {
        let reference = str::from_utf8(reference.as_bytes()).ok()?.split('#').next()?;
        let has_scheme = reference.split(['/', '?']).next()?.contains(':');
        let base = self.url.path_and_query().split('?').next()?;
        let target = if has_scheme {
            self.on_same_origin(reference)?
        } else if reference.starts_with("//") {
            let scheme = self.scheme.as_ref().unwrap_or(&Scheme::HTTP).as_str().to_owned();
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
        Some(Url(format!("{}{}{query}", self.url.host(), without_dot_segments(path))))
    }

    /// The path and query of an absolute URL, if its origin is this target's.
    fn on_same_origin(&self, absolute: &str) -> Option<String> {
        let uri = Uri::try_from(absolute).ok()?;
        let url = Url::new(Some(uri.scheme()?), uri.authority(), &uri)?;
        let same_scheme = self.scheme.is_none() || self.scheme.as_ref() == uri.scheme();
        (same_scheme && url.host() == self.url.host()).then(|| url.path_and_query().to_owned())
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

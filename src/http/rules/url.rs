//! The cache key.

use http::Uri;
use http::uri::{Authority, Scheme};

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
    /// What the setting `partition_by` makes of the request.
    pub(super) partition: Box<[u8]>,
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

    pub(super) fn on_host(mut text: String, uri: &Uri, options: &Options) -> Option<Self> {
        let host_len = text.len();
        uri.path().starts_with('/').then(|| {
            push_resource(&mut text, uri, options);
            Self { text, host_len, partition: Box::default() }
        })
    }

    pub(crate) fn resource(&self) -> &str {
        &self.text[self.host_len..]
    }

    pub(crate) fn weight(&self) -> usize {
        self.text.len() + self.partition.len()
    }

    pub(crate) fn host(&self) -> &str {
        &self.text[..self.host_len]
    }

    /// `None` if the other host is malformed.
    pub(super) fn has_host(&self, scheme: Option<&Scheme>, authority: &Authority) -> Option<bool> {
        let mut host = String::new();
        push_host(&mut host, scheme, authority)?;
        Some(host == self.host())
    }
}

pub(super) fn push_resource(text: &mut String, uri: &Uri, options: &Options) {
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

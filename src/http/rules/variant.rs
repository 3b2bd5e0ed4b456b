//! Telling apart the responses of one URL (RFC 9111 §4.1).

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::fields;
use super::lookup::Lookup;

/// The parts of a request that its response depends on, beyond the URL.
#[derive(PartialEq)]
pub(crate) struct Variant {
    view: Box<str>,
    /// Each field named by `Vary`, with all of the lines that the request had for it.
    varied: Box<[(HeaderName, Box<[HeaderValue]>)]>,
}

impl Variant {
    /// `None` if no other request can match: `Vary` has a `*`, or is malformed.
    pub(super) fn of(lookup: &Lookup, response: &HeaderMap) -> Option<Self> {
        let varied = fields::tokens(response, header::VARY).map(|name| {
            let name = HeaderName::from_bytes(name).ok().filter(|name| name != "*")?;
            let lines = lookup.headers.get_all(&name).iter().map(fields::detached).collect();
            Some((name, lines))
        });
        Some(Self { view: lookup.view.as_str().into(), varied: varied.collect::<Option<_>>()? })
    }

    pub(super) fn matches(&self, lookup: &Lookup) -> bool {
        *self.view == lookup.view
            && self.varied.iter().all(|(name, lines)| lookup.headers.get_all(name).iter().eq(lines))
    }

    /// Whether two requests agree on the fields that this variant depends on.
    pub(crate) fn groups(&self, one: &Lookup, other: &Lookup) -> bool {
        self.varied.iter().all(|(name, _)| one.headers.get_all(name) == other.headers.get_all(name))
    }

    pub(super) fn weight(&self) -> usize {
        let field = |(name, lines): &(HeaderName, Box<[HeaderValue]>)| {
            let lines = lines.iter().map(|line| fields::weight(name, line));
            lines.sum::<usize>().max(size_of::<(HeaderName, Box<[HeaderValue]>)>())
        };
        self.view.len() + self.varied.iter().map(field).sum::<usize>()
    }
}

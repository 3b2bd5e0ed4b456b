//! Telling apart the responses of one URL (RFC 9111 §4.1).

use http::header::{self, HeaderMap, HeaderName};

use super::fields;
use super::lookup::Lookup;

/// A field that `Vary` names, and its normalised value if the request had it.
type SelectingField = (HeaderName, Option<Box<[u8]>>);

/// The parts of a request that its response depends on, beyond the URL.
#[derive(PartialEq)]
pub(crate) struct Variant {
    view: Box<str>,
    selecting: Box<[SelectingField]>,
}

impl Variant {
    /// `None` if no other request can match: `Vary` has a `*`, or is malformed.
    pub(super) fn of(lookup: &Lookup, response: &HeaderMap) -> Option<Self> {
        let selecting = fields::tokens(response, header::VARY).map(|name| {
            let name = HeaderName::from_bytes(name).ok().filter(|name| name != "*")?;
            let value = lookup.selecting_value(&name).map(Box::from);
            Some((name, value))
        });
        let selecting = selecting.collect::<Option<_>>()?;
        Some(Self { view: lookup.view.as_str().into(), selecting })
    }

    pub(super) fn matches(&self, lookup: &Lookup) -> bool {
        let agrees = |(name, value): &SelectingField| {
            lookup.selecting_value(name).as_deref() == value.as_deref()
        };
        *self.view == lookup.view && self.selecting.iter().all(agrees)
    }

    /// Whether two requests agree on the fields that this variant depends on.
    pub(crate) fn groups(&self, one: &Lookup, other: &Lookup) -> bool {
        let mut names = self.selecting.iter().map(|(name, _)| name);
        names.all(|name| one.selecting_value(name) == other.selecting_value(name))
    }

    pub(super) fn weight(&self) -> usize {
        let field = |(name, value): &SelectingField| {
            fields::weight(name, value.as_deref().unwrap_or_default())
        };
        self.view.len() + self.selecting.iter().map(field).sum::<usize>()
    }
}

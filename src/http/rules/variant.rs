//! Telling apart the responses of one URL (RFC 9111 §4.1).

use http::StatusCode;
use http::header::{self, HeaderMap, HeaderName};

use super::lookup::{CREDENTIALS, Lookup};
use super::target::Spelling;
use super::{fields, status};

/// A field that a response depends on, and its value as sent if the request had it.
type SelectingField = (HeaderName, Option<Box<[u8]>>);

/// The parts of a request that its response depends on, beyond the URL.
#[derive(Clone)]
pub(crate) struct Variant {
    view: Box<str>,
    selecting: Vec<SelectingField>,
    pub(crate) spelling: Spelling,
    scope: Scope,
}

/// Which requests a status holds for. Origins do not say in `Vary` what drew a redirect or an error.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    AnySpelling,
    /// A redirect often leads to another spelling of the same key, and must not be served for that.
    SameSpelling,
    /// Only requests with the same spelling and this [digest](Lookup::digest).
    SameRequest(u64),
}

impl Variant {
    /// `None` if no other request can match: `Vary` has a `*`, or is malformed.
    pub(crate) fn of(lookup: &Lookup, status: StatusCode, response: &HeaderMap) -> Option<Self> {
        let names = fields::tokens(response, header::VARY)
            .map(|name| HeaderName::from_bytes(name).ok().filter(|name| name != "*"));
        Some(Self::of_status(lookup, status).and(lookup, names.collect::<Option<Vec<_>>>()?))
    }

    /// For a response that names no field.
    pub(crate) fn of_status(lookup: &Lookup, status: StatusCode) -> Self {
        let scope = match status {
            _ if status.is_success() || status == StatusCode::NOT_MODIFIED => Scope::AnySpelling,
            _ if status::is_failure(status) => Scope::SameRequest(lookup.digest()),
            _ => Scope::SameSpelling,
        };
        let (view, spelling) = (lookup.view.as_str().into(), lookup.spelling.clone());
        Self { view, selecting: Vec::new(), spelling, scope }
    }

    /// Makes it depend on these fields of its request too.
    pub(super) fn and(
        mut self,
        lookup: &Lookup,
        names: impl IntoIterator<Item = HeaderName>,
    ) -> Self {
        for name in names {
            if self.names().all(|known| *known != name) {
                let value = lookup.value_as_sent(&name).map(Box::from);
                self.selecting.push((name, value));
            }
        }
        self.selecting.shrink_to_fit();
        self
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &HeaderName> {
        self.selecting.iter().map(|(name, _)| name)
    }

    pub(crate) fn matches(&self, lookup: &Lookup) -> bool {
        let agrees = |(name, value): &SelectingField| lookup.agrees_with(name, value.as_deref());
        self.selecting.iter().all(agrees) && self.is_in_scope(lookup)
    }

    /// Whether it matches with no help from normalisation, so that the origin's answer to this
    /// request is also its answer to the one that was stored.
    pub(crate) fn matches_as_sent(&self, lookup: &Lookup) -> bool {
        let is_same = |(name, value): &SelectingField| {
            lookup.value_as_sent(name).as_deref() == value.as_deref()
        };
        self.selecting.iter().all(is_same) && self.is_in_scope(lookup)
    }

    fn is_in_scope(&self, lookup: &Lookup) -> bool {
        *self.view == lookup.view
            && match self.scope {
                Scope::AnySpelling => true,
                Scope::SameSpelling => self.spelling == lookup.spelling,
                Scope::SameRequest(digest) => {
                    self.spelling == lookup.spelling && digest == lookup.digest()
                }
            }
    }

    pub(crate) fn depends_on_credentials(&self) -> bool {
        self.names().any(|name| CREDENTIALS.contains(name))
    }

    /// Whether the leader's response would suit the other request, if it varied as this one does.
    pub(crate) fn groups(&self, leader: &Lookup, other: &Lookup) -> bool {
        (self.scope != Scope::SameSpelling || leader.spelling == other.spelling)
            && self
                .names()
                .all(|name| other.agrees_with(name, leader.value_as_sent(name).as_deref()))
    }

    pub(crate) fn weight(&self) -> usize {
        let field = |(name, value): &SelectingField| {
            fields::weight(name, value.as_deref().unwrap_or_default())
        };
        self.view.len()
            + self.spelling.resource.len()
            + self.selecting.iter().map(field).sum::<usize>()
    }
}

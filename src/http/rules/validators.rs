//! Conditional requests: the client's, which the cache answers, and its own (RFC 9111 §4.3).

use std::time::SystemTime;

use http::header::{self, HeaderMap, HeaderValue};

use super::fields;

/// What tells one version of a response from another.
pub(crate) struct Validators {
    etag: Option<HeaderValue>,
    last_modified: Option<(SystemTime, HeaderValue)>,
    /// Stands in for `last_modified` in a client's condition, and only there (RFC 9111 §4.3.2).
    date: Option<SystemTime>,
}

impl Validators {
    pub(crate) fn of(response: &HeaderMap) -> Self {
        let text = response.get(header::LAST_MODIFIED).cloned();
        Self {
            etag: fields::single(response, header::ETAG).cloned(),
            last_modified: fields::date(response, header::LAST_MODIFIED).zip(text),
            date: fields::date(response, header::DATE),
        }
    }

    pub(crate) fn exist(&self) -> bool {
        self.etag.is_some() || self.last_modified.is_some()
    }

    /// Replaces the client's conditions, so that a 304 can only be about this version.
    pub(crate) fn make_conditional(&self, request: &mut HeaderMap) {
        remove_conditions(request);
        if let Some(etag) = &self.etag {
            request.insert(header::IF_NONE_MATCH, etag.clone());
        }
        if let Some((_, text)) = &self.last_modified {
            request.insert(header::IF_MODIFIED_SINCE, text.clone());
        }
    }

    /// Whether a 304 with the `other` validators names a different version.
    pub(crate) fn contradict(&self, other: &Self) -> bool {
        match (&self.etag, &other.etag, &self.last_modified, &other.last_modified) {
            (Some(ours), Some(theirs), ..) => opaque(ours.as_bytes()) != opaque(theirs.as_bytes()),
            (.., Some((ours, _)), Some((theirs, _))) => ours != theirs,
            _ => false,
        }
    }

    /// Whether a response has validators, and all of them are this version's (RFC 9111 §4.3.5).
    pub(crate) fn are_confirmed_by(&self, other: &Self) -> bool {
        let tag = |of: &Self| of.etag.as_ref().map(|etag| opaque(etag.as_bytes()).to_vec());
        let time = |of: &Self| of.last_modified.as_ref().map(|(time, _)| *time);
        other.exist()
            && (other.etag.is_none() || tag(other) == tag(self))
            && (other.last_modified.is_none() || time(other) == time(self))
    }

    /// Whether the request's conditions show that its client has this version.
    pub(crate) fn are_known_to(&self, request: &HeaderMap) -> bool {
        if request.contains_key(header::IF_NONE_MATCH) {
            let ours = self.etag.as_ref().map(|etag| opaque(etag.as_bytes()));
            let mut tags = request.get_all(header::IF_NONE_MATCH).iter().flat_map(entity_tags);
            return tags.any(|tag| tag == b"*" || Some(opaque(tag)) == ours);
        }
        let modified = self.last_modified.as_ref().map(|(time, _)| *time).or(self.date);
        modified.is_some_and(|modified| {
            fields::date(request, header::IF_MODIFIED_SINCE).is_some_and(|since| modified <= since)
        })
    }

    /// Whether the request's `If-Range`, if it has one, names exactly these bytes. Only a strong
    /// validator can (RFC 9110 §13.1.5).
    pub(crate) fn satisfy_if_range(&self, request: &HeaderMap) -> bool {
        if !request.contains_key(header::IF_RANGE) {
            return true;
        }
        if let Some(date) = fields::date(request, header::IF_RANGE) {
            // A response from the very second of a change may have been followed by another.
            let is_strong = self.date.is_some_and(|sent| sent > date);
            return is_strong && self.last_modified.as_ref().is_some_and(|(at, _)| *at == date);
        }
        fields::single(request, header::IF_RANGE).is_some_and(|tag| {
            !tag.as_bytes().starts_with(b"W/") && self.etag.as_ref() == Some(tag)
        })
    }
}

pub(crate) fn remove_conditions(request: &mut HeaderMap) {
    request.remove(header::IF_NONE_MATCH);
    request.remove(header::IF_MODIFIED_SINCE);
}

/// Splits a list of tags, which may hold commas and know no escapes.
fn entity_tags(line: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    let ends_tag = move |&byte: &u8| {
        quoted ^= byte == b'"';
        byte == b',' && !quoted
    };
    line.as_bytes().split(ends_tag).map(<[u8]>::trim_ascii)
}

/// The part of a tag that the weak comparison reads.
fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

//! Requests for one range of bytes (RFC 9110 §14).

use std::ops::Range;

use http::header::{self, HeaderMap};

use super::fields;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ByteRange {
    /// `last` is inclusive, and `u64::MAX` if the range is open.
    Span {
        first: u64,
        last: u64,
    },
    Suffix {
        length: u64,
    },
}

impl ByteRange {
    /// `bytes=0-`, with which a media player starts.
    pub(crate) const WHOLE: Self = Self::Span { first: 0, last: u64::MAX };

    /// `None` unless the request asks for exactly one well-formed range.
    pub(super) fn of(request: &HeaderMap) -> Option<Self> {
        let text = fields::single(request, header::RANGE)?.to_str().ok()?;
        let (_, range) = text.split_once('=').filter(|(u, _)| u.eq_ignore_ascii_case("bytes"))?;
        let number = |text: &str| fields::number(text.as_bytes());
        match range.trim_ascii().split_once('-')? {
            ("", length) => Some(Self::Suffix { length: number(length)? }),
            (first, "") => Some(Self::Span { first: number(first)?, last: u64::MAX }),
            (first, last) => {
                let (first, last) = (number(first)?, number(last)?);
                (first <= last).then_some(Self::Span { first, last })
            }
        }
    }

    /// The bytes that it selects from a body of this size. `None` if there are none.
    pub(crate) fn within(self, size: u64) -> Option<Range<u64>> {
        let range = match self {
            Self::Span { first, last } => first..last.saturating_add(1).min(size),
            Self::Suffix { length } => size.saturating_sub(length)..size,
        };
        (!range.is_empty()).then_some(range)
    }
}

/// Whether the origin's ranges count the bytes of this response.
///
/// Middleware that compresses as it sends leaves ranges uncompressed, under the same `ETag`. So a
/// coded body is cut only if it offers ranges itself, as a precompressed file does.
pub(crate) fn accepts_ranges(response: &HeaderMap) -> bool {
    if response.contains_key(header::ACCEPT_RANGES) {
        fields::tokens(response, header::ACCEPT_RANGES).any(|u| u.eq_ignore_ascii_case(b"bytes"))
    } else {
        !response.contains_key(header::CONTENT_ENCODING)
    }
}

/// Whether the origin may have ranges of the bytes that this response was coded from.
pub(crate) fn may_hide_ranges(response: &HeaderMap) -> bool {
    response.contains_key(header::CONTENT_ENCODING) && !response.contains_key(header::ACCEPT_RANGES)
}

pub(crate) fn remove_range(request: &mut HeaderMap) {
    request.remove(header::RANGE);
    request.remove(header::IF_RANGE);
}

//! What RFC 9110 and RFC 9111 say about messages. Nothing here locks or waits.

mod directives;
mod fields;
mod freshness;
mod head;
mod lookup;
mod url;
mod validators;
mod variant;

pub(super) use self::fields::content_length;
pub(super) use self::freshness::Arrival;
pub(super) use self::head::{Head, updated_headers};
pub(super) use self::lookup::{Lookup, has_body, is_cacheable};
pub(super) use self::url::{Target, Url};
pub(super) use self::validators::{Validators, make_not_modified};
pub(super) use self::variant::Variant;

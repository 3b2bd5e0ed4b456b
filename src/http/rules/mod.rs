//! What RFC 9110, RFC 9111 and their extensions say about messages. Nothing here locks or waits.

mod directives;
mod fields;
mod freshness;
mod head;
mod lookup;
mod options;
mod range;
mod selecting;
mod status;
mod url;
mod validators;
mod variant;

pub(super) use self::fields::content_length;
pub(super) use self::freshness::{Arrival, Reuse};
pub(super) use self::head::{Head, may_be_shared};
pub(super) use self::lookup::{Lookup, has_body};
pub(super) use self::options::Options;
pub(super) use self::range::{ByteRange, accepts_ranges, remove_range};
pub(super) use self::status::{describes_resource, is_outage};
pub(super) use self::url::{Target, Url};
pub(super) use self::validators::{Validators, remove_conditions};
pub(super) use self::variant::Variant;

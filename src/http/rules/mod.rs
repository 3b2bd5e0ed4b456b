//! What RFC 9110, RFC 9111 and their extensions say about messages. Nothing here locks or waits.

mod directives;
mod fields;
mod forwarding;
mod freshness;
mod head;
mod lookup;
mod options;
mod range;
mod selecting;
mod status;
mod target;
mod url;
mod validators;
mod variant;

pub(super) use self::fields::content_length;
pub(super) use self::freshness::{Arrival, Reuse};
pub(super) use self::head::{Head, may_be_shared};
pub(super) use self::lookup::{Lookup, has_body};
pub(super) use self::options::Options;
pub(super) use self::range::{ByteRange, accepts_ranges, may_hide_ranges, remove_range};
pub(super) use self::status::{describes_resource, is_failure, is_gone, is_outage};
pub(super) use self::target::{Spelling, Target};
pub(super) use self::url::Url;
pub(super) use self::validators::{Validators, remove_conditions};
pub(super) use self::variant::Variant;

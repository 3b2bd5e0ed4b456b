//! Telling that a value passes through serde's buffer when it is loaded.
//!
//! Serde reads internally tagged enums, untagged enums and flattened fields into a buffer first.
//! That buffer wants human-readable forms, and cannot hold a 128-bit integer in any format. A
//! `Serializer` is not told of these attributes, but the source of its calls shows the first and
//! the last of them. Untagged enums leave no trace, so values in them are saved as usual.

use std::any::type_name;
use std::panic::Location;

/// Where a method of the encoder was called from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Caller(&'static Location<'static>);

impl Caller {
    #[inline]
    #[track_caller]
    pub(super) fn here() -> Self {
        Self(Location::caller())
    }

    /// Whether a struct's first field, of type `T`, is a tag that `derive` added. No real field is
    /// a bare `str`, and only generated code begins a struct and writes a field at one location.
    #[inline]
    pub(super) fn writes_tag<T: ?Sized>(self, began_struct: Self) -> bool {
        type_name::<T>() == type_name::<str>() && self == began_struct
    }
}

/// The code through which serde passes flattened fields, and the newtype variants of internally
/// tagged enums.
#[derive(Clone, Copy)]
pub(super) struct Adapters {
    file: &'static str,
}

impl Adapters {
    pub(super) fn in_file_of(adapter: Caller) -> Self {
        Self { file: adapter.0.file() }
    }

    #[inline]
    pub(super) fn include(self, caller: Caller) -> bool {
        caller.0.file() == self.file
    }
}

//! Telling that a value passes through serde's buffer when it is loaded.
//!
//! Serde reads internally tagged enums, untagged enums and flattened fields into a buffer first.
//! That buffer cannot hold a 128-bit integer in any format, so saving one there must fail. A
//! `Serializer` is not told of these attributes, but the source of its calls shows the first and
//! the last of them. Untagged enums leave no trace. A case that is missed is saved as usual.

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

    /// Whether this is the code through which serde passes flattened fields, and the newtype
    /// variants of internally tagged enums.
    #[inline]
    pub(super) fn is_serde_adapter(self) -> bool {
        let file = self.0.file();
        (file.ends_with("src/private/ser.rs") || file.ends_with(r"src\private\ser.rs"))
            && file.contains("serde")
    }

    /// Whether a struct's first field, of type `T`, is a tag that `derive` added. No real field is
    /// a bare `str`, and only generated code begins a struct and writes a field at one location.
    #[inline]
    pub(super) fn writes_tag<T: ?Sized>(self, began_struct: Self) -> bool {
        type_name::<T>() == type_name::<str>() && self == began_struct
    }
}

/// Whether `T` is the buffer itself.
pub(super) fn is_buffer<T>() -> bool {
    type_name::<T>().starts_with("serde") && type_name::<T>().contains("::content::Content")
}

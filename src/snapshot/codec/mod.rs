//! Keys and values as `MessagePack`, with escapes for what it would lose.
//!
//! rmp-serde reads and writes the scalars. The structure around them is handled here, because it
//! offers no way to tell `Some(None)` from `None`, or to store a value in two forms.

mod buffering;
mod compound;
mod decoder;
mod encoder;
mod wire;

pub(crate) use self::decoder::decode_next;
pub(super) use self::decoder::skip_array_header;
pub(crate) use self::encoder::encode;

/// The most arrays and maps that may enclose one another, the row included. It bounds
/// the stack that loading needs.
const MAX_DEPTH: usize = 1024;

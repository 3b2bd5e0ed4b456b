//! Keys and values as `MessagePack`, with escapes for what it would lose.
//!
//! rmp-serde reads and writes the scalars. The structure around them is handled here, because it
//! offers no way to tell `Some(None)` from `None`, or to store a value in two forms.

mod buffering;
mod calibration;
mod compound;
mod decoder;
mod depth;
mod encoder;
mod stack;
pub(super) mod wire;

pub(crate) use self::decoder::decode_next;
pub(crate) use self::encoder::encode;

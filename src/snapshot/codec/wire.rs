//! Finding where values begin and end, without decoding them.

use rmp::Marker;
use rmp_serde::decode::Error;
use serde::de::Error as _;

use super::compound::Shape;

pub(super) const NIL: u8 = 0xc0;
/// The one byte that `MessagePack` leaves unused.
const ESCAPE: u8 = 0xc1;
/// Precedes the content of a `Some` that would otherwise read as `None`.
pub(super) const SOME: [u8; 2] = [ESCAPE, 0];
/// Stands for `None` directly after [`SOME`], where nil stands for `()`.
pub(super) const INNER_NONE: [u8; 2] = [ESCAPE, 1];
/// Precedes a value's compact form and then its human-readable one.
pub(super) const BOTH_FORMS: [u8; 2] = [ESCAPE, 2];

/// What a value's first bytes say of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::snapshot) enum Head {
    /// Nil, a boolean, a number, a string, bytes or an extension.
    Scalar,
    Array(usize),
    Map(usize),
    Some,
    InnerNone,
    BothForms,
}

impl Head {
    /// The number of values that follow it and belong to it.
    #[inline]
    pub(in crate::snapshot) fn children(self) -> usize {
        match self {
            Self::Scalar | Self::InnerNone => 0,
            Self::Some => 1,
            Self::BothForms => 2,
            Self::Array(len) => len,
            Self::Map(len) => len.saturating_mul(2),
        }
    }
}

/// Splits off a value's head. That of a scalar is the whole scalar.
#[inline]
pub(in crate::snapshot) fn take_head(input: &mut &[u8]) -> Result<Head, Error> {
    let (head, data_len) = take_prefix(input)?;
    take(input, data_len).map(|_| head)
}

/// Whether the next value is an array or a map.
#[inline]
pub(super) fn shape_of(input: &[u8]) -> Option<Shape> {
    match Marker::from_u8(*input.first()?) {
        Marker::FixArray(_) | Marker::Array16 | Marker::Array32 => Some(Shape::Array),
        Marker::FixMap(_) | Marker::Map16 | Marker::Map32 => Some(Shape::Map),
        _ => None,
    }
}

/// The most bytes that [`take_prefix`] reads.
pub(in crate::snapshot) const MAX_PREFIX_LEN: usize = 5;

/// Splits off a marker and its length, and returns the number of bytes of a scalar that follow.
#[inline]
pub(in crate::snapshot) fn take_prefix(input: &mut &[u8]) -> Result<(Head, usize), Error> {
    let marker = Marker::from_u8(take(input, 1)?[0]);
    let scalar_len = match marker {
        Marker::FixArray(len) => return Ok((Head::Array(len.into()), 0)),
        Marker::Array16 => return Ok((Head::Array(take_len(input, 2)?), 0)),
        Marker::Array32 => return Ok((Head::Array(take_len(input, 4)?), 0)),
        Marker::FixMap(len) => return Ok((Head::Map(len.into()), 0)),
        Marker::Map16 => return Ok((Head::Map(take_len(input, 2)?), 0)),
        Marker::Map32 => return Ok((Head::Map(take_len(input, 4)?), 0)),
        Marker::Reserved => {
            return match [ESCAPE, take(input, 1)?[0]] {
                SOME => Ok((Head::Some, 0)),
                INNER_NONE => Ok((Head::InnerNone, 0)),
                BOTH_FORMS => Ok((Head::BothForms, 0)),
                _ => Err(Error::TypeMismatch(marker)),
            };
        }
        Marker::Null | Marker::True | Marker::False | Marker::FixPos(_) | Marker::FixNeg(_) => 0,
        Marker::U8 | Marker::I8 => 1,
        Marker::U16 | Marker::I16 => 2,
        Marker::U32 | Marker::I32 | Marker::F32 => 4,
        Marker::U64 | Marker::I64 | Marker::F64 => 8,
        Marker::FixStr(len) => len.into(),
        Marker::Str8 | Marker::Bin8 => take_len(input, 1)?,
        Marker::Str16 | Marker::Bin16 => take_len(input, 2)?,
        Marker::Str32 | Marker::Bin32 => take_len(input, 4)?,
        // An extension has a byte for its type before its data.
        Marker::FixExt1 => 2,
        Marker::FixExt2 => 3,
        Marker::FixExt4 => 5,
        Marker::FixExt8 => 9,
        Marker::FixExt16 => 17,
        Marker::Ext8 => take_len(input, 1)? + 1,
        Marker::Ext16 => take_len(input, 2)? + 1,
        Marker::Ext32 => take_len(input, 4)?.saturating_add(1),
    };
    Ok((Head::Scalar, scalar_len))
}

/// Splits off one whole value. It does not recurse, so depth costs no stack.
#[inline]
pub(super) fn take_value<'de>(input: &mut &'de [u8]) -> Result<&'de [u8], Error> {
    let start = *input;
    let mut pending = 1_usize;
    while pending > 0 {
        pending = (pending - 1).saturating_add(take_head(input)?.children());
    }
    Ok(&start[..start.len() - input.len()])
}

#[inline]
fn take_len(input: &mut &[u8], width: usize) -> Result<usize, Error> {
    Ok(take(input, width)?.iter().fold(0, |len, &byte| len << 8 | usize::from(byte)))
}

#[inline]
fn take<'de>(input: &mut &'de [u8], len: usize) -> Result<&'de [u8], Error> {
    input.split_off(..len).ok_or_else(|| Error::custom("a value runs past the end of its block"))
}

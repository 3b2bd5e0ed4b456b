//! Writing one value.

use std::cell::Cell;

use rmp_serde::MSGPACK_EXT_STRUCT_NAME;
use rmp_serde::encode::Error;
use serde::ser::{Error as _, Serialize, Serializer};

use super::MAX_DEPTH;
use super::compound::{Compound, Shape};
use super::wire::{BOTH_FORMS, INNER_NONE, NIL, SOME};

/// Appends `value` to `output`.
pub(crate) fn encode(value: &impl Serialize, output: &mut Vec<u8>) -> Result<(), Error> {
    let was_asked = Cell::new(false);
    Encoder { output, form: Form::Compact, depth: 0, was_asked, last_none: None }.value(value)
}

/// Which form to ask of types that have two, such as `IpAddr`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Compact,
    Readable,
    /// Human-readable, and known to pass through serde's buffer on loading.
    Buffered,
}

pub(super) struct Encoder<'out> {
    pub(super) output: &'out mut Vec<u8>,
    pub(super) form: Form,
    pub(super) depth: usize,
    /// Whether the innermost value in progress has called `is_human_readable`.
    was_asked: Cell<bool>,
    /// The offset of the latest `None`.
    last_none: Option<usize>,
}

impl Encoder<'_> {
    pub(super) fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        let (start, outer_asked) = (self.output.len(), self.was_asked.replace(false));
        value.serialize(&mut *self)?;
        if self.was_asked.get() && self.form == Form::Compact {
            self.add_readable_form(value, start);
        }
        self.was_asked.set(outer_asked);
        Ok(())
    }

    /// Serde's buffer always claims to be human-readable, and the value may be inside an untagged
    /// enum. The compact form stays too, because the readable one may be lossy, or fail.
    fn add_readable_form<T: Serialize + ?Sized>(&mut self, value: &T, start: usize) {
        let (middle, depth, last_none) = (self.output.len(), self.depth, self.last_none);
        self.form = Form::Readable;
        let is_written = value.serialize(&mut *self).is_ok();
        (self.form, self.depth, self.last_none) = (Form::Compact, depth, last_none);
        if is_written && self.output[start..middle] != self.output[middle..] {
            self.output.splice(start..start, BOTH_FORMS);
        } else {
            self.output.truncate(middle);
        }
    }

    #[inline]
    fn scalars(&mut self) -> rmp_serde::Serializer<&mut Vec<u8>> {
        rmp_serde::Serializer::new(self.output)
    }

    fn check_128_bits(&self) -> Result<(), Error> {
        if self.form == Form::Buffered {
            return Err(Error::custom(
                "serde cannot read a 128-bit integer inside an internally tagged enum or a \
                 flattened field: store it as a string",
            ));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn descend(&mut self) -> Result<(), Error> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Error::custom(format_args!("it is nested over {MAX_DEPTH} levels deep")));
        }
        Ok(())
    }

    /// Begins the map from a variant's name to its content, and returns the depth outside it.
    fn begin_variant(&mut self, variant: &str) -> Result<usize, Error> {
        let outer_depth = self.depth;
        // The decoder counts it as a level only if it cannot tell it from any other map.
        if self.form == Form::Buffered {
            self.descend()?;
        }
        Shape::Map.write_header(self.output, 1)?;
        self.serialize_str(variant)?;
        Ok(outer_depth)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Result<(), Error> {
            self.scalars().$method(value)
        }
    )*};
}

impl<'a, 'out> Serializer for &'a mut Encoder<'out> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Compound<'a, 'out>;
    type SerializeTuple = Compound<'a, 'out>;
    type SerializeTupleStruct = Compound<'a, 'out>;
    type SerializeTupleVariant = Compound<'a, 'out>;
    type SerializeMap = Compound<'a, 'out>;
    type SerializeStruct = Compound<'a, 'out>;
    type SerializeStructVariant = Compound<'a, 'out>;

    scalars! {
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64,
        serialize_f32: f32, serialize_f64: f64, serialize_bool: bool, serialize_char: char
    }

    fn is_human_readable(&self) -> bool {
        self.was_asked.set(true);
        self.form != Form::Compact
    }

    fn serialize_i128(self, value: i128) -> Result<(), Error> {
        self.check_128_bits()?;
        self.scalars().serialize_i128(value)
    }

    fn serialize_u128(self, value: u128) -> Result<(), Error> {
        self.check_128_bits()?;
        self.scalars().serialize_u128(value)
    }

    #[inline]
    fn serialize_str(self, value: &str) -> Result<(), Error> {
        checked_len(value.len())?;
        self.scalars().serialize_str(value)
    }

    fn serialize_bytes(self, value: &[u8]) -> Result<(), Error> {
        checked_len(value.len())?;
        self.scalars().serialize_bytes(value)
    }

    #[inline]
    fn serialize_none(self) -> Result<(), Error> {
        self.last_none = Some(self.output.len());
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        let start = self.output.len();
        self.last_none = None;
        self.value(value)?;
        if self.output[start..] == [NIL] && self.last_none == Some(start) {
            self.output.splice(start.., [SOME, INNER_NONE].into_iter().flatten());
        } else if self.output[start..] == [NIL] || self.output[start..].starts_with(&SOME) {
            self.output.splice(start..start, SOME);
        }
        Ok(())
    }

    #[inline]
    fn serialize_unit(self) -> Result<(), Error> {
        self.output.push(NIL);
        Ok(())
    }

    /// As nil, the only form in which an untagged enum accepts one.
    fn serialize_unit_struct(self, _: &'static str) -> Result<(), Error> {
        self.serialize_unit()
    }

    fn serialize_unit_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
    ) -> Result<(), Error> {
        self.serialize_str(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        if name == MSGPACK_EXT_STRUCT_NAME {
            return self.scalars().serialize_newtype_struct(name, value);
        }
        self.value(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        let outer_depth = self.begin_variant(variant)?;
        self.value(value)?;
        self.depth = outer_depth;
        Ok(())
    }

    #[inline]
    fn serialize_seq(self, len: Option<usize>) -> Result<Compound<'a, 'out>, Error> {
        Compound::begin(self, Shape::Array, len)
    }

    #[inline]
    fn serialize_tuple(self, len: usize) -> Result<Compound<'a, 'out>, Error> {
        self.serialize_seq(Some(len))
    }

    fn serialize_tuple_struct(
        self,
        _: &'static str,
        len: usize,
    ) -> Result<Compound<'a, 'out>, Error> {
        self.serialize_tuple(len)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        len: usize,
    ) -> Result<Compound<'a, 'out>, Error> {
        let outer_depth = self.begin_variant(variant)?;
        Ok(self.serialize_tuple(len)?.ending_at(outer_depth))
    }

    #[track_caller]
    fn serialize_map(self, len: Option<usize>) -> Result<Compound<'a, 'out>, Error> {
        Compound::begin(self, Shape::Map, len)
    }

    #[track_caller]
    fn serialize_struct(self, name: &'static str, len: usize) -> Result<Compound<'a, 'out>, Error> {
        Ok(Compound::begin(self, Shape::Map, Some(len))?.named(name))
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        len: usize,
    ) -> Result<Compound<'a, 'out>, Error> {
        let outer_depth = self.begin_variant(variant)?;
        Ok(self.serialize_struct(name, len)?.ending_at(outer_depth))
    }
}

#[inline]
pub(super) fn checked_len(len: usize) -> Result<u32, Error> {
    len.try_into().map_err(|_| Error::custom(format_args!("a length of {len} exceeds 32 bits")))
}

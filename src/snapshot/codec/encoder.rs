//! Writing one value.

use std::cell::Cell;

use rmp_serde::MSGPACK_EXT_STRUCT_NAME;
use rmp_serde::encode::Error;
use serde::ser::{Error as _, Serialize, Serializer};

use super::buffering::{Adapters, Caller};
use super::calibration;
use super::compound::{Compound, Shape};
use super::depth::{Depth, Level, TooDeep};
use super::stack::StackGauge;
use super::wire::{BOTH_FORMS, INNER_NONE, NIL, SOME};

/// Appends `value` to `output`.
pub(crate) fn encode(value: &impl Serialize, output: &mut Vec<u8>) -> Result<(), Error> {
    Encoder::new(output, calibration::adapters()).value(value)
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
    pub(super) depth: Depth,
    stack: StackGauge,
    adapters: Option<Adapters>,
    /// The code that began the latest array or map, from which calibration learns the adapters.
    pub(super) last_opener: Option<Caller>,
    /// Whether the innermost value in progress has called `is_human_readable`.
    was_asked: Cell<bool>,
    /// The offset of the latest `None`.
    last_none: Option<usize>,
}

impl<'out> Encoder<'out> {
    pub(super) fn new(output: &'out mut Vec<u8>, adapters: Option<Adapters>) -> Self {
        Self {
            output,
            form: Form::Compact,
            depth: Depth::default(),
            stack: StackGauge::new(),
            adapters,
            last_opener: None,
            was_asked: Cell::new(false),
            last_none: None,
        }
    }

    /// This is on the stack once for every level, so it avoids `?`, whose temporaries would double
    /// its frame in an unoptimised build.
    pub(super) fn value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        let (start, depth) = (self.output.len(), self.depth);
        let outer_asked = self.was_asked.replace(false);
        let mut written = value.serialize(&mut *self);
        // This leaves whatever levels the value entered.
        self.depth = depth;
        if written.is_ok() && self.was_asked.get() && self.form == Form::Compact {
            written = self.add_readable_form(value, start);
        }
        self.was_asked.set(outer_asked);
        written
    }

    /// Serde's buffer always claims to be human-readable, and the value may be inside an untagged
    /// enum. The compact form stays too, because the readable one may be lossy, or fail.
    fn add_readable_form<T: Serialize + ?Sized>(
        &mut self,
        value: &T,
        start: usize,
    ) -> Result<(), Error> {
        self.check_adapters()?;
        let (middle, depth, last_none) = (self.output.len(), self.depth, self.last_none);
        self.form = Form::Readable;
        let is_written = value.serialize(&mut *self).is_ok();
        (self.form, self.depth, self.last_none) = (Form::Compact, depth, last_none);
        // The bytes of a Redis key must not depend on the thread that encodes it.
        if self.stack.ran_out {
            return Err(Error::custom(TooDeep));
        }
        if is_written && self.output[start..middle] != self.output[middle..] {
            self.output.splice(start..start, BOTH_FORMS);
        } else {
            self.output.truncate(middle);
        }
        Ok(())
    }

    #[inline]
    fn scalars(&mut self) -> rmp_serde::Serializer<&mut Vec<u8>> {
        rmp_serde::Serializer::new(self.output)
    }

    #[inline]
    pub(super) fn is_adapter(&self, caller: Caller) -> bool {
        self.adapters.is_some_and(|adapters| adapters.include(caller))
    }

    /// Guards the values whose encoding depends on whether they are buffered. Writing them on a
    /// guess would give a Redis key other bytes than it has on other replicas.
    fn check_adapters(&self) -> Result<(), Error> {
        if self.adapters.is_none() {
            return Err(Error::custom(
                "sharded-lfu cannot recognise tagged enums and flattened fields with this version \
                 of serde, or without caller locations, and needs to for a 128-bit integer or a \
                 type with a human-readable form: update sharded-lfu, or pin an earlier serde",
            ));
        }
        Ok(())
    }

    fn check_128_bits(&self) -> Result<(), Error> {
        if self.form == Form::Buffered {
            return Err(Error::custom(
                "serde cannot read a 128-bit integer inside an internally tagged enum or a \
                 flattened field: store it as a string",
            ));
        }
        self.check_adapters()
    }

    /// Enters a level, until the value in progress ends.
    #[inline]
    pub(super) fn descend(&mut self, level: Level) -> Result<(), Error> {
        self.depth = self.depth.inside(level, &mut self.stack).map_err(Error::custom)?;
        Ok(())
    }

    /// Begins the map from a variant's name to its content.
    fn begin_variant(&mut self, variant: &str) -> Result<(), Error> {
        // Serde's buffer reads it as it does any other map.
        self.descend(if self.form == Form::Buffered { Level::Compound } else { Level::Wrapper })?;
        Shape::Map.write_header(self.output, 1)?;
        self.serialize_str(variant)
    }

    /// Marks the content of a `Some`, which begins at `start`, if it would read as `None`.
    #[inline]
    fn escape_some(&mut self, start: usize) {
        if self.output[start..] == [NIL] && self.last_none == Some(start) {
            self.output.splice(start.., [SOME, INNER_NONE].into_iter().flatten());
        } else if self.output[start..] == [NIL] || self.output[start..].starts_with(&SOME) {
            self.output.splice(start..start, SOME);
        }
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
        self.descend(Level::Wrapper)?;
        let start = self.output.len();
        self.last_none = None;
        self.value(value)?;
        self.escape_some(start);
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
        self.descend(Level::Wrapper)?;
        self.value(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        self.begin_variant(variant)?;
        self.value(value)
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
        self.begin_variant(variant)?;
        self.serialize_tuple(len)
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
        self.begin_variant(variant)?;
        self.serialize_struct(name, len)
    }
}

#[inline]
pub(super) fn checked_len(len: usize) -> Result<u32, Error> {
    len.try_into().map_err(|_| Error::custom(format_args!("a length of {len} exceeds 32 bits")))
}

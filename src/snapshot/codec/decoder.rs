//! Reading one value. Version 1 has no escapes, so this reads both versions.

use std::cell::Cell;

use rmp_serde::MSGPACK_EXT_STRUCT_NAME;
use rmp_serde::decode::{Error, ReadRefReader};
use serde::de::value::UnitDeserializer;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Unexpected, Visitor,
};

use super::MAX_DEPTH;
use super::buffering::is_buffer;
use super::wire::{self, BOTH_FORMS, Head, INNER_NONE, NIL};

/// Decodes the value at the start of `input`, and moves past it.
pub(crate) fn decode_next<T: DeserializeOwned>(input: &mut &[u8]) -> Result<T, Error> {
    let mut attempt = |reading| {
        let mut decoder = Decoder { input, reading, depth: 0, was_asked: Cell::new(false) };
        let value = T::deserialize(&mut decoder)?;
        *input = decoder.input;
        Ok(value)
    };
    // A `Deserialize` need not mirror its `Serialize`. The usual way to read a field of type
    // `Option<Option<T>>` counts on the outer `Some` being absent, as it is in JSON.
    let exact = Reading { keeps_some: true, form: Form::AsAsked };
    attempt(exact).or_else(|error: Error| {
        attempt(Reading { keeps_some: false, ..exact })
            .or_else(|_| attempt(Reading { keeps_some: false, form: Form::Compact }))
            .map_err(|_| error)
    })
}

pub(in crate::snapshot) fn skip_array_header(input: &mut &[u8]) -> Result<(), Error> {
    rmp::decode::read_array_len(input)?;
    Ok(())
}

/// How the escapes are read.
#[derive(Clone, Copy)]
struct Reading {
    /// If not, an escaped `Some` reads as nil.
    keeps_some: bool,
    form: Form,
}

/// Which form to read of a value that was saved in two.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    /// The compact one if the type calls `is_human_readable`. Serde's buffer does not call it, and
    /// will tell the type that it is human-readable.
    AsAsked,
    Compact,
    Readable,
}

struct Decoder<'de> {
    input: &'de [u8],
    reading: Reading,
    depth: usize,
    /// Whether `is_human_readable` was called for the next value, which has two forms.
    was_asked: Cell<bool>,
}

impl<'de> Decoder<'de> {
    #[inline]
    fn peek(&self) -> Result<Head, Error> {
        wire::take_head(&mut { self.input })
    }

    #[inline]
    fn scalar(&mut self) -> Result<rmp_serde::Deserializer<ReadRefReader<'de, [u8]>>, Error> {
        wire::take_value(&mut self.input).map(rmp_serde::Deserializer::from_read_ref)
    }

    /// Moves past a value that has two forms, and returns a decoder for one of them.
    fn choose_form(&mut self) -> Result<Self, Error> {
        wire::take_head(&mut self.input)?;
        let compact = wire::take_value(&mut self.input)?;
        let readable = wire::take_value(&mut self.input)?;
        let (input, form) = if self.was_asked.take() || self.reading.form == Form::Compact {
            (compact, self.reading.form)
        } else {
            (readable, Form::Readable)
        };
        let reading = Reading { form, ..self.reading };
        Ok(Self { input, reading, depth: self.depth, was_asked: Cell::new(false) })
    }

    /// Reads an array or a map, which `visit` must use up.
    fn compound<T>(
        &mut self,
        len: usize,
        visit: impl FnOnce(&mut Items<'_, 'de>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        wire::take_head(&mut self.input)?;
        if self.depth == MAX_DEPTH {
            return Err(Error::DepthLimitExceeded);
        }
        self.depth += 1;
        let mut items = Items { decoder: self, left: len };
        let visited = visit(&mut items);
        if items.left > 0 && visited.is_ok() {
            return Err(Error::invalid_length(len, &"fewer elements"));
        }
        self.depth -= 1;
        visited
    }

    /// Whether the next value is a map whose first key is `name`.
    fn is_map_of(&self, name: &str) -> bool {
        let mut input = self.input;
        matches!(wire::take_head(&mut input), Ok(Head::Map(1)))
            && rmp::decode::read_str_from_slice(input).is_ok_and(|(key, _)| key == name)
    }

    /// Reads an escape for a visitor that takes any type. It is apart to keep `deserialize_any`'s
    /// stack frame small.
    fn any_escape<V: Visitor<'de>>(&mut self, head: Head, visitor: V) -> Result<V::Value, Error> {
        match head {
            Head::BothForms => self.choose_form()?.deserialize_any(visitor),
            Head::Some if self.reading.keeps_some => {
                wire::take_head(&mut self.input)?;
                let Some(rest) = self.input.strip_prefix(&INNER_NONE) else {
                    return visitor.visit_some(self);
                };
                self.input = rest;
                visitor.visit_some(UnitDeserializer::new())
            }
            Head::Some => wire::take_value(&mut self.input).and_then(|_| visitor.visit_unit()),
            Head::InnerNone if is_buffer::<V::Value>() => {
                wire::take_head(&mut self.input).and_then(|_| visitor.visit_unit())
            }
            // The type reads fewer options than were written, so it needs another `Reading`.
            _ => Err(Error::invalid_type(Unexpected::Option, &visitor)),
        }
    }
}

/// For these, the type that is asked for matters to scalars alone.
macro_rules! by_content {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(
            self,
            $($argument: $type,)*
            visitor: V,
        ) -> Result<V::Value, Error> {
            match self.peek()? {
                Head::Scalar => self.scalar()?.$method($($argument,)* visitor),
                Head::BothForms => self.choose_form()?.$method($($argument,)* visitor),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Decoder<'de> {
    type Error = Error;

    by_content! {
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_f32() deserialize_f64() deserialize_bool() deserialize_char()
        deserialize_str() deserialize_string() deserialize_bytes() deserialize_byte_buf()
        deserialize_unit() deserialize_identifier() deserialize_seq() deserialize_map()
        deserialize_tuple(len: usize)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
    }

    fn is_human_readable(&self) -> bool {
        self.was_asked.set(self.input.starts_with(&BOTH_FORMS));
        self.reading.form == Form::Readable
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.peek()? {
            Head::Scalar => self.scalar()?.deserialize_any(visitor),
            Head::Array(len) => self.compound(len, |items| visitor.visit_seq(items)),
            Head::Map(len) => self.compound(len, |items| visitor.visit_map(items)),
            escape => self.any_escape(escape, visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.was_asked.set(false);
        wire::take_value(&mut self.input)?;
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.peek()? {
            Head::BothForms if self.was_asked.get() => {
                self.choose_form()?.deserialize_option(visitor)
            }
            Head::Some if self.reading.keeps_some => {
                wire::take_head(&mut self.input)?;
                visitor.visit_some(self)
            }
            head if matches!(head, Head::Some | Head::InnerNone) || self.input[0] == NIL => {
                wire::take_value(&mut self.input)?;
                visitor.visit_none()
            }
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.peek()? {
            // As version 1 has it.
            Head::Array(0) => self.deserialize_ignored_any(visitor),
            _ => self.deserialize_unit(visitor),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.was_asked.get() {
            self.choose_form()?.deserialize_newtype_struct(name, visitor)
        } else if name == MSGPACK_EXT_STRUCT_NAME {
            self.scalar()?.deserialize_newtype_struct(name, visitor)
        } else if name.starts_with('$') && self.is_map_of(name) {
            // `serde_json::value::RawValue` is written as a struct, but asks for a newtype.
            self.deserialize_any(visitor)
        } else {
            visitor.visit_newtype_struct(self)
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.peek()? {
            Head::Scalar => self.scalar()?.deserialize_enum(name, variants, visitor),
            Head::BothForms => self.choose_form()?.deserialize_enum(name, variants, visitor),
            Head::Map(1) => {
                wire::take_head(&mut self.input)?;
                visitor.visit_enum(self)
            }
            _ => Err(Error::invalid_type(Unexpected::Other("no single variant"), &visitor)),
        }
    }
}

impl<'de> de::EnumAccess<'de> for &mut Decoder<'de> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<(T::Value, Self), Error> {
        Ok((seed.deserialize(&mut *self)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for &mut Decoder<'de> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        de::Deserialize::deserialize(self)
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Error> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_seq(visitor)
    }
}

/// The elements of an array, or the entries of a map.
struct Items<'a, 'de> {
    decoder: &'a mut Decoder<'de>,
    left: usize,
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.decoder).map(Some)
    }

    /// Each item takes a byte or more, so a false length is not passed on.
    fn size_hint(&self) -> Option<usize> {
        Some(self.left.min(self.decoder.input.len()))
    }
}

impl<'de> de::MapAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_key_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(&mut *self.decoder)
    }

    fn size_hint(&self) -> Option<usize> {
        de::SeqAccess::size_hint(self)
    }
}

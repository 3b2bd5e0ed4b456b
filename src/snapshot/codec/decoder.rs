//! Reading one value. Version 1 has no escapes, so this reads both versions.

use std::cell::Cell;

use rmp_serde::MSGPACK_EXT_STRUCT_NAME;
use rmp_serde::decode::{Error, ReadRefReader};
use serde::de::value::UnitDeserializer;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Unexpected, Visitor,
};

use super::calibration::is_buffer;
use super::depth::{Depth, Level, MAX_LEVELS, TooDeep};
use super::wire::{self, BOTH_FORMS, Head, INNER_NONE, NIL};

/// At this depth, which few values reach, the decoder looks ahead before it goes on. Bytes that
/// show too many levels are then refused without using the stack that the limit allows.
const LOOK_AHEAD_AT: u16 = 128;

/// Decodes the value at the start of `input`, and moves past it.
pub(crate) fn decode_next<T: DeserializeOwned>(input: &mut &[u8]) -> Result<T, Error> {
    let mut attempt = |reading| {
        let mut decoder = Decoder::new(input, reading);
        let value = T::deserialize(&mut decoder)?;
        *input = decoder.input;
        Ok(value)
    };
    // A `Deserialize` need not mirror its `Serialize`. The usual way to read a field of type
    // `Option<Option<T>>` counts on the outer `Some` being absent, as it is in JSON.
    let exact = Reading { keeps_some: true, form: Form::AsAsked };
    attempt(exact).or_else(|error| match error {
        // Another reading might succeed, but only by dropping the levels of `Some`.
        Error::DepthLimitExceeded => Err(Error::custom(TooDeep)),
        _ => attempt(Reading { keeps_some: false, ..exact })
            .or_else(|_| attempt(Reading { keeps_some: false, form: Form::Compact }))
            .map_err(|_| error),
    })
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
    depth: Depth,
    /// The number of values with two forms that enclose the next value.
    forks: u16,
    /// The number of items that the enclosing arrays and maps claim to have after the next value.
    items_owed: usize,
    /// Whether `is_human_readable` was called for the next value, which has two forms.
    was_asked: Cell<bool>,
}

impl<'de> Decoder<'de> {
    #[inline]
    fn new(input: &'de [u8], reading: Reading) -> Self {
        let was_asked = Cell::new(false);
        Self { input, reading, depth: Depth::default(), forks: 0, items_owed: 0, was_asked }
    }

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
        // The encoder adds at most one fork for each level, and one for the value inside them all.
        if self.forks > MAX_LEVELS {
            return Err(Error::DepthLimitExceeded);
        }
        let decoder = Self::new(input, Reading { form, ..self.reading });
        Ok(Self { depth: self.depth, forks: self.forks + 1, ..decoder })
    }

    /// Chooses a form until one is left, and reads that. It loops because recursing would let a run
    /// of escapes use up the stack.
    fn read_last_form<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut chosen = self.choose_form()?;
        while chosen.input.starts_with(&BOTH_FORMS) {
            chosen = chosen.choose_form()?;
        }
        read(&mut chosen)
    }

    /// Enters the next value, and returns the depth to go back to.
    #[inline]
    fn descend(&mut self, level: Level) -> Result<Depth, Error> {
        let outer = self.depth;
        let levels_left = usize::from(MAX_LEVELS - outer.levels);
        if outer.levels == LOOK_AHEAD_AT && wire::is_deeper_than(levels_left, self.input)? {
            return Err(Error::DepthLimitExceeded);
        }
        self.depth = outer.inside(level).map_err(|TooDeep| Error::DepthLimitExceeded)?;
        Ok(outer)
    }

    /// Reads a `Some`, a newtype or a variant.
    fn wrapper<T>(
        &mut self,
        visit: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let outer = self.descend(Level::Wrapper)?;
        let visited = visit(self);
        self.depth = outer;
        visited
    }

    /// Reads an array or a map, which `visit` must use up.
    fn compound<T>(
        &mut self,
        len: usize,
        visit: impl FnOnce(&mut Items<'_, 'de>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (outer_depth, owed_outside) = (self.descend(Level::Compound)?, self.items_owed);
        wire::take_head(&mut self.input)?;
        let mut items = Items { decoder: self, left: len, owed_outside };
        let visited = visit(&mut items);
        let left = items.left;
        (self.depth, self.items_owed) = (outer_depth, owed_outside);
        if left > 0 && visited.is_ok() {
            return Err(Error::invalid_length(len, &"fewer elements"));
        }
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
            Head::BothForms => self.read_last_form(|form| form.deserialize_any(visitor)),
            Head::Some if self.reading.keeps_some => self.wrapper(|decoder| {
                wire::take_head(&mut decoder.input)?;
                let Some(rest) = decoder.input.strip_prefix(&INNER_NONE) else {
                    return visitor.visit_some(decoder);
                };
                decoder.input = rest;
                visitor.visit_some(UnitDeserializer::new())
            }),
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
                Head::BothForms => self.read_last_form(|form| form.$method($($argument,)* visitor)),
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
            Head::Some if self.reading.keeps_some => self.wrapper(|decoder| {
                wire::take_head(&mut decoder.input)?;
                visitor.visit_some(decoder)
            }),
            head if matches!(head, Head::Some | Head::InnerNone) || self.input[0] == NIL => {
                wire::take_value(&mut self.input)?;
                visitor.visit_none()
            }
            _ => self.wrapper(|decoder| visitor.visit_some(decoder)),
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
            self.wrapper(|decoder| visitor.visit_newtype_struct(decoder))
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
            Head::BothForms => {
                self.read_last_form(|form| form.deserialize_enum(name, variants, visitor))
            }
            Head::Map(1) => self.wrapper(|decoder| {
                wire::take_head(&mut decoder.input)?;
                visitor.visit_enum(decoder)
            }),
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
    /// The decoder's `items_owed` outside this array or map.
    owed_outside: usize,
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        self.decoder.items_owed = self.owed_outside.saturating_add(left);
        seed.deserialize(&mut *self.decoder).map(Some)
    }

    /// Each item takes a byte or more, so a false length is not passed on. The bytes that the outer
    /// levels have claimed do not count, or each level could reserve memory for the same ones.
    fn size_hint(&self) -> Option<usize> {
        Some(self.left.min(self.decoder.input.len().saturating_sub(self.owed_outside)))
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

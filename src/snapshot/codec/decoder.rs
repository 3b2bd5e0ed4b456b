//! Reading one value. Version 1 has no escapes, so this reads both versions.
//!
//! An unoptimised build gives each temporary its own place in a function's frame. So the functions
//! that are on the stack once for every level only choose a way, and leave the rest to others.
//! Otherwise a thread could not load values as deep as those that earlier releases stored from it.

use std::cell::Cell;

use rmp_serde::MSGPACK_EXT_STRUCT_NAME;
use rmp_serde::decode::{Error, ReadRefReader};
use serde::de::value::UnitDeserializer;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Unexpected, Visitor,
};

use super::calibration::is_buffer;
use super::compound::Shape;
use super::depth::{Depth, Level, MAX_LEVELS, TooDeep};
use super::stack::StackGauge;
use super::wire::{self, BOTH_FORMS, Head, INNER_NONE, NIL, SOME};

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
    /// The levels around the next value. [`Items`] resets it for each item, so none is ever left.
    depth: Depth,
    stack: StackGauge,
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
        let (depth, stack, was_asked) = (Depth::default(), StackGauge::new(), Cell::new(false));
        Self { input, reading, depth, stack, forks: 0, items_owed: 0, was_asked }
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
        Ok(Self { depth: self.depth, stack: self.stack, forks: self.forks + 1, ..decoder })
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

    /// Enters the next value, and moves past the first `head_len` bytes of it.
    #[inline]
    fn descend(&mut self, level: Level, head_len: usize) -> Result<(), TooDeep> {
        self.depth = self.depth.inside(level, &mut self.stack)?;
        self.input = &self.input[head_len..];
        Ok(())
    }

    /// Enters the next value if it reads as a `Some`.
    #[inline]
    fn enter_some(&mut self) -> Result<bool, TooDeep> {
        let head_len = match self.peek() {
            Ok(Head::Some) if self.reading.keeps_some => SOME.len(),
            Ok(Head::BothForms) if self.was_asked.get() => return Ok(false),
            Ok(Head::Some | Head::InnerNone) | Err(_) => return Ok(false),
            Ok(_) if self.input[0] == NIL => return Ok(false),
            Ok(_) => 0,
        };
        self.descend(Level::Wrapper, head_len).map(|()| true)
    }

    /// Reads an option that [`enter_some`](Self::enter_some) declined.
    fn other_option<V: Visitor<'de>>(&mut self, visitor: V) -> Result<V::Value, Error> {
        if self.peek()? == Head::BothForms {
            return self.choose_form()?.deserialize_option(visitor);
        }
        wire::take_value(&mut self.input)?;
        visitor.visit_none()
    }

    /// Enters the next value if it is a newtype that is stored as its content.
    #[inline]
    fn enter_newtype(&mut self, name: &str) -> Result<bool, TooDeep> {
        // `serde_json::value::RawValue` is written as a struct, but asks for a newtype.
        let is_struct = name.starts_with('$') && self.is_map_of(name);
        if self.was_asked.get() || name == MSGPACK_EXT_STRUCT_NAME || is_struct {
            return Ok(false);
        }
        self.descend(Level::Wrapper, 0).map(|()| true)
    }

    /// Reads a newtype that [`enter_newtype`](Self::enter_newtype) declined.
    fn other_newtype<V: Visitor<'de>>(
        &mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        if self.was_asked.get() {
            self.choose_form()?.deserialize_newtype_struct(name, visitor)
        } else if name == MSGPACK_EXT_STRUCT_NAME {
            self.scalar()?.deserialize_newtype_struct(name, visitor)
        } else {
            self.deserialize_any(visitor)
        }
    }

    /// Enters the next value if it is a map from a variant's name to its content.
    #[inline]
    fn enter_variant(&mut self) -> Result<bool, TooDeep> {
        let mut rest = self.input;
        let Ok(Head::Map(1)) = wire::take_head(&mut rest) else { return Ok(false) };
        self.descend(Level::Wrapper, self.input.len() - rest.len()).map(|()| true)
    }

    /// Reads an enum that [`enter_variant`](Self::enter_variant) declined.
    #[inline(never)]
    fn other_enum<V: Visitor<'de>>(
        &mut self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.peek()? {
            Head::Scalar => self.scalar()?.deserialize_enum(name, variants, visitor),
            Head::BothForms => {
                self.read_last_form(|form| form.deserialize_enum(name, variants, visitor))
            }
            _ => Err(Error::invalid_type(Unexpected::Other("no single variant"), &visitor)),
        }
    }

    /// Enters the next value, which is an array or a map.
    #[inline]
    fn enter_compound(&mut self) -> Result<Items<'_, 'de>, Error> {
        let head = wire::take_head(&mut self.input)?;
        self.descend(Level::Compound, 0).or_else(too_deep)?;
        let is_map = matches!(head, Head::Map(_));
        let (len, depth, owed_outside) = (head.children(), self.depth, self.items_owed);
        Ok(Items { decoder: self, is_map, len, left: len, depth, owed_outside })
    }

    /// Reads an array or a map, which `visitor` must use up. It is compiled apart for each, and
    /// not inlined, so that a recursive struct's frame holds the temporaries of one visit alone.
    #[inline(never)]
    fn compound<const IS_MAP: bool, V: Visitor<'de>>(
        &mut self,
        visitor: V,
    ) -> Result<V::Value, Error> {
        let items = &mut self.enter_compound()?;
        let visited = match IS_MAP {
            true => visitor.visit_map(&mut *items),
            false => visitor.visit_seq(&mut *items),
        };
        if items.left > 0 && visited.is_ok() { items.too_long() } else { visited }
    }

    /// Whether the next value is a map whose first key is `name`.
    fn is_map_of(&self, name: &str) -> bool {
        let mut input = self.input;
        matches!(wire::take_head(&mut input), Ok(Head::Map(1)))
            && rmp::decode::read_str_from_slice(input).is_ok_and(|(key, _)| key == name)
    }

    /// Reads a scalar or an escape, for a visitor that takes any type.
    fn other_any<V: Visitor<'de>>(&mut self, visitor: V) -> Result<V::Value, Error> {
        match self.peek()? {
            Head::Scalar => self.scalar()?.deserialize_any(visitor),
            Head::BothForms => self.read_last_form(|form| form.deserialize_any(visitor)),
            Head::Some if self.reading.keeps_some => {
                self.descend(Level::Wrapper, SOME.len()).or_else(too_deep)?;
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

fn too_deep<T>(_: TooDeep) -> Result<T, Error> {
    Err(Error::DepthLimitExceeded)
}

/// For these, the type that is asked for matters to scalars alone.
macro_rules! by_content {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(
            self,
            $($argument: $type,)*
            visitor: V,
        ) -> Result<V::Value, Error> {
            fn other<'de, V: Visitor<'de>>(
                decoder: &mut Decoder<'de>,
                $($argument: $type,)*
                visitor: V,
            ) -> Result<V::Value, Error> {
                match decoder.peek()? {
                    Head::Scalar => decoder.scalar()?.$method($($argument,)* visitor),
                    Head::BothForms => {
                        decoder.read_last_form(|form| form.$method($($argument,)* visitor))
                    }
                    _ => decoder.other_any(visitor),
                }
            }
            match wire::shape_of(self.input) {
                Some(Shape::Array) => self.compound::<false, V>(visitor),
                Some(Shape::Map) => self.compound::<true, V>(visitor),
                None => other(self, $($argument,)* visitor),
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
        match wire::shape_of(self.input) {
            Some(Shape::Array) => self.compound::<false, V>(visitor),
            Some(Shape::Map) => self.compound::<true, V>(visitor),
            None => self.other_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        self.was_asked.set(false);
        wire::take_value(&mut self.input)?;
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.enter_some() {
            Ok(true) => visitor.visit_some(self),
            Ok(false) => self.other_option(visitor),
            Err(error) => too_deep(error),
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
        match self.enter_newtype(name) {
            Ok(true) => visitor.visit_newtype_struct(self),
            Ok(false) => self.other_newtype(name, visitor),
            Err(error) => too_deep(error),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match self.enter_variant() {
            Ok(true) => visitor.visit_enum(self),
            Ok(false) => self.other_enum(name, variants, visitor),
            Err(error) => too_deep(error),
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
    is_map: bool,
    /// A map's keys and values are counted apart.
    len: usize,
    left: usize,
    depth: Depth,
    /// The decoder's `items_owed` outside this array or map.
    owed_outside: usize,
}

impl<'de> Items<'_, 'de> {
    /// The decoder, made ready for the next item.
    #[inline]
    fn next_item(&mut self) -> &mut Decoder<'de> {
        self.left = self.left.saturating_sub(1);
        self.decoder.depth = self.depth;
        self.decoder.items_owed = self.owed_outside.saturating_add(self.left);
        self.decoder
    }

    fn too_long<T>(&self) -> Result<T, Error> {
        let len = if self.is_map { self.len / 2 } else { self.len };
        Err(Error::invalid_length(len, &"fewer elements"))
    }
}

impl<'de> de::SeqAccess<'de> for Items<'_, 'de> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        if self.left == 0 { Ok(None) } else { seed.deserialize(self.next_item()).map(Some) }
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
        seed.deserialize(self.next_item())
    }

    fn size_hint(&self) -> Option<usize> {
        de::SeqAccess::size_hint(self).map(|items| items / 2)
    }
}

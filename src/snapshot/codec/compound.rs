//! Writing arrays and maps, and the tuples and structs that are stored as those.

use std::mem;
use std::ops::Range;

use rmp_serde::encode::Error;
use serde::ser::{self, Error as _, Serialize, Serializer};

use super::buffering::Caller;
use super::depth::Level;
use super::encoder::{Encoder, Form, checked_len};
use super::wire::{self, Head};

#[derive(Clone, Copy)]
pub(super) enum Shape {
    Array,
    Map,
}

impl Shape {
    #[inline]
    pub(super) fn write_header(self, output: &mut Vec<u8>, len: usize) -> Result<(), Error> {
        match self {
            Self::Array => rmp::encode::write_array_len(output, checked_len(len)?)?,
            Self::Map => rmp::encode::write_map_len(output, checked_len(len)?)?,
        };
        Ok(())
    }
}

/// An array or a map in progress.
pub(super) struct Compound<'a, 'out> {
    encoder: &'a mut Encoder<'out>,
    shape: Shape,
    header: Range<usize>,
    /// The length in the header, which is corrected at the end if it was unknown or wrong.
    announced: usize,
    len: usize,
    /// That of the struct, if this is one.
    name: &'static str,
    began_at: Caller,
    outer_form: Form,
}

impl<'a, 'out> Compound<'a, 'out> {
    #[inline]
    #[track_caller]
    pub(super) fn begin(
        encoder: &'a mut Encoder<'out>,
        shape: Shape,
        len: Option<usize>,
    ) -> Result<Self, Error> {
        let (began_at, outer_form) = (Caller::here(), encoder.form);
        encoder.descend(Level::Compound)?;
        encoder.last_opener = Some(began_at);
        if encoder.is_adapter(began_at) {
            encoder.form = Form::Buffered;
        }
        let (start, announced) = (encoder.output.len(), len.unwrap_or(0));
        shape.write_header(encoder.output, announced)?;
        let header = start..encoder.output.len();
        Ok(Self { encoder, shape, header, announced, len: 0, name: "", began_at, outer_form })
    }

    pub(super) fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    fn element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.len += 1;
        self.encoder.value(value)
    }

    /// Writes a map's key or value, and returns its offset.
    fn part_of_entry<T: Serialize + ?Sized>(
        &mut self,
        part: &T,
        is_flattened: bool,
    ) -> Result<usize, Error> {
        let start = self.encoder.output.len();
        let form = if is_flattened { Form::Buffered } else { self.encoder.form };
        let outer_form = mem::replace(&mut self.encoder.form, form);
        self.encoder.value(part)?;
        self.encoder.form = outer_form;
        Ok(start)
    }

    /// The tag of a struct is its own name, and serde reads such a struct directly.
    fn is_own_name(&self, start: usize) -> bool {
        let tag = rmp::decode::read_str_from_slice(&self.encoder.output[start..]);
        tag.is_ok_and(|(tag, _)| tag == self.name)
    }

    #[inline]
    fn finish(self) -> Result<(), Error> {
        if self.len != self.announced {
            let mut header = Vec::new();
            self.shape.write_header(&mut header, self.len)?;
            self.encoder.output.splice(self.header, header);
        }
        self.encoder.form = self.outer_form;
        Ok(())
    }
}

macro_rules! arrays {
    ($($trait:ident: $method:ident),*) => {$(
        impl ser::$trait for Compound<'_, '_> {
            type Ok = ();
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
                self.element(value)
            }

            fn end(self) -> Result<(), Error> {
                self.finish()
            }
        }
    )*};
}

arrays! {
    SerializeSeq: serialize_element, SerializeTuple: serialize_element,
    SerializeTupleStruct: serialize_field, SerializeTupleVariant: serialize_field
}

impl ser::SerializeMap for Compound<'_, '_> {
    type Ok = ();
    type Error = Error;

    #[track_caller]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        // An adapter that began the map itself is adding a tag, not flattening.
        let is_flattened =
            self.encoder.is_adapter(Caller::here()) && !self.encoder.is_adapter(self.began_at);
        let start = self.part_of_entry(key, is_flattened)?;
        let head = || wire::take_head(&mut &self.encoder.output[start..]).ok();
        if is_flattened && head() != Some(Head::Scalar) {
            return Err(Error::custom(
                "serde cannot read a flattened map whose keys are not strings, numbers or bytes",
            ));
        }
        Ok(())
    }

    #[track_caller]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.len += 1;
        self.part_of_entry(value, self.encoder.is_adapter(Caller::here())).map(drop)
    }

    /// As by default, but passes its caller on.
    #[track_caller]
    fn serialize_entry<K: Serialize + ?Sized, V: Serialize + ?Sized>(
        &mut self,
        key: &K,
        value: &V,
    ) -> Result<(), Error> {
        self.serialize_key(key)?;
        self.serialize_value(value)
    }

    fn end(self) -> Result<(), Error> {
        self.finish()
    }
}

macro_rules! structs {
    ($($trait:ident),*) => {$(
        impl ser::$trait for Compound<'_, '_> {
            type Ok = ();
            type Error = Error;

            #[track_caller]
            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: &'static str,
                value: &T,
            ) -> Result<(), Error> {
                self.encoder.serialize_str(name)?;
                let start = self.encoder.output.len();
                self.element(value)?;
                let is_tag = self.len == 1 && Caller::here().writes_tag::<T>(self.began_at);
                if is_tag && !self.is_own_name(start) {
                    self.encoder.form = Form::Buffered;
                }
                Ok(())
            }

            fn end(self) -> Result<(), Error> {
                self.finish()
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

//! Learning how the serde in this program buffers values, by running sample types through it.
//!
//! Serde may move or rename its private code in any release, so no path or name of it is written
//! down here. What is learned is then checked, because it decides the bytes of Redis keys.

use std::any::type_name;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::LazyLock;

use serde::de::value::Error;
use serde::de::{Error as _, Visitor};
use serde::{Deserialize, Deserializer, Serialize, forward_to_deserialize_any};

use super::buffering::Adapters;
use super::encoder::Encoder;
use super::wire::BOTH_FORMS;

/// `None` if buffered values cannot be told from others with this serde.
pub(super) fn adapters() -> Option<Adapters> {
    static ADAPTERS: LazyLock<Option<Adapters>> = LazyLock::new(|| {
        let mut output = Vec::new();
        let mut encoder = Encoder::new(&mut output, None);
        // It is an adapter that begins the map for this variant's tag.
        encoder.value(&Tagged::Newtype(())).ok()?;
        encoder.last_opener.map(Adapters::in_file_of).filter(|&found| sorts_every_sample(found))
    });
    *ADAPTERS
}

/// Whether `T` is the buffer itself.
pub(super) fn is_buffer<T>() -> bool {
    static NAME: LazyLock<&str> = LazyLock::new(|| {
        let mut name = "";
        _ = Untagged::deserialize(NameRecorder(&mut name));
        name
    });
    type_name::<T>() == *NAME
}

#[derive(Serialize)]
struct Plain<T> {
    field: T,
}

#[derive(Serialize)]
#[serde(tag = "tag")]
struct TaggedStruct<T> {
    field: T,
}

#[derive(Serialize)]
#[serde(tag = "tag")]
enum Tagged<T> {
    Struct { field: T },
    Newtype(T),
}

#[derive(Serialize)]
#[serde(tag = "tag", content = "content")]
enum Adjacent<T> {
    Newtype(T),
}

#[derive(Serialize)]
struct Flattened<T, U> {
    own: T,
    #[serde(flatten)]
    inner: U,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Untagged {
    Unit,
}

/// Whether an address gets one form in each place that is buffered, and two in the others.
fn sorts_every_sample(adapters: Adapters) -> bool {
    fn forms(adapters: Adapters, sample: impl Serialize) -> Option<u8> {
        let mut output = Vec::new();
        Encoder::new(&mut output, Some(adapters)).value(&sample).ok()?;
        Some(if output.windows(2).any(|pair| pair == BOTH_FORMS) { 2 } else { 1 })
    }
    let field = Ipv4Addr::LOCALHOST;
    let map = BTreeMap::from([(field, field)]);
    let buffered = [
        forms(adapters, Tagged::Struct { field }),
        forms(adapters, Tagged::Newtype(Plain { field })),
        forms(adapters, Tagged::Newtype(&map)),
        forms(adapters, Flattened { own: (), inner: Plain { field } }),
        forms(adapters, Flattened { own: (), inner: &map }),
    ];
    let direct = [
        forms(adapters, &map),
        forms(adapters, Plain { field }),
        forms(adapters, TaggedStruct { field }),
        forms(adapters, Adjacent::Newtype(field)),
        forms(adapters, Flattened { own: field, inner: () }),
    ];
    buffered == [Some(1); 5] && direct == [Some(2); 5]
}

/// Notes the name of the type that it is asked to produce.
struct NameRecorder<'a>(&'a mut &'static str);

impl<'de> Deserializer<'de> for NameRecorder<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        *self.0 = type_name::<V::Value>();
        Err(Error::custom("there is no input"))
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

#[cfg(test)]
mod tests {
    use super::super::buffering::Caller;
    use super::*;

    #[test]
    fn a_wrong_guess_at_the_adapters_fails_the_check() {
        assert!(sorts_every_sample(adapters().unwrap()));
        assert!(!sorts_every_sample(Adapters::in_file_of(Caller::here())));
    }

    #[test]
    fn without_known_adapters_only_the_values_that_depend_on_them_are_refused() {
        fn encode(value: impl Serialize) -> Result<Vec<u8>, String> {
            let mut output = Vec::new();
            Encoder::new(&mut output, None).value(&value).map_err(|error| error.to_string())?;
            Ok(output)
        }
        assert_eq!(
            encode(Tagged::Struct { field: 7 }).unwrap(),
            b"\x82\xa3tag\xa6Struct\xa5field\x07"
        );
        let errors = [
            encode(Tagged::Newtype(Plain { field: Ipv4Addr::LOCALHOST })),
            encode(Flattened { own: (), inner: Plain { field: 1_u128 } }),
        ];
        assert!(errors.iter().all(|it| it.as_ref().unwrap_err().contains("version of serde")));
    }
}

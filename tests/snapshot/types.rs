//! Values that must come back as they were saved.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::net::{IpAddr, SocketAddr};

use chrono::{DateTime, Utc};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde::de::DeserializeOwned;
use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sharded_lfu::ShardedLfu;
use uuid::Uuid;

use crate::{framed, on_a_large_stack, saved};

trait Stored: Clone + Debug + PartialEq + Serialize + DeserializeOwned {}
impl<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned> Stored for T {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Plain<T> {
    field: T,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged<T> {
    Struct { field: T },
    Newtype(Plain<T>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "content")]
enum Adjacent<T> {
    Only(T),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged<T> {
    Only(T),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Flattened<T> {
    own: T,
    #[serde(flatten)]
    inner: Plain<T>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Unit;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Newtype<T>(T);

fn loaded<T: DeserializeOwned>(snapshot: &[u8]) -> T {
    let cache = ShardedLfu::<u8, T>::new(1);
    cache.load(snapshot).unwrap();
    cache.remove(&0).unwrap()
}

fn reloaded<T: Serialize + DeserializeOwned>(value: T) -> T {
    loaded(&saved(&ShardedLfu::from_iter([(0, value)])))
}

#[track_caller]
fn assert_restored(value: impl Stored) {
    assert_eq!(reloaded(value.clone()), value);
}

/// Also from version 1, whose blocks rmp-serde wrote.
#[track_caller]
fn assert_restored_by_both_versions<T: Stored>(value: T) {
    let block = rmp_serde::to_vec_named(&[(0, &value, 1, ())]).unwrap();
    assert_eq!(loaded::<T>(&framed(1, &block)), value);
    assert_restored(value);
}

#[track_caller]
fn assert_restored_anywhere(value: impl Stored) {
    let (field, plain) = (|| value.clone(), || Plain { field: value.clone() });
    assert_restored((
        (field(), Some(field()), Newtype(field()), Adjacent::Only(field())),
        (Tagged::Struct { field: field() }, Tagged::Newtype(plain())),
        (Untagged::Only(field()), Untagged::Only(plain()), Some(Untagged::Only(plain()))),
        Flattened { own: field(), inner: plain() },
    ));
}

#[test]
fn types_with_a_compact_and_a_readable_form_load_anywhere() {
    let addresses = ["10.0.0.1", "2001:db8::1"].map(|text| text.parse::<IpAddr>().unwrap());
    assert_restored_anywhere(addresses[0]);
    let uuid = Uuid::from_u128(0x6162_6364_6566_6768_696a_6b6c_6d6e_6f70);
    let time = DateTime::<Utc>::from_timestamp(1_700_000_000, 123_456_789).unwrap();
    let all = (addresses, addresses.map(|ip| SocketAddr::new(ip, 80)), uuid, time);
    assert_restored_anywhere(all);
    assert_restored_by_both_versions(all);
}

#[test]
fn an_untagged_address_does_not_fall_through_to_a_later_variant() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Peer {
        Address(IpAddr),
        Other(Value),
    }
    assert_restored([Peer::Address([10, 0, 0, 1].into()), Peer::Other(json!([1]))]);
}

#[test]
fn a_readable_form_that_is_lossy_or_fails_is_not_used_needlessly() {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    struct Rounded(f64);

    impl Serialize for Rounded {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            match serializer.is_human_readable() {
                true if self.0 < 0.0 => Err(S::Error::custom("it has no readable form")),
                true => serializer.serialize_str(&format!("{:.0}", self.0)),
                false => serializer.serialize_f64(self.0),
            }
        }
    }
    assert_restored_by_both_versions([Rounded(1.25), Rounded(-1.25)]);
}

#[test]
fn some_of_nothing_stays_some() {
    assert_restored_anywhere([None, Some(None), Some(Some(None)), Some(Some(Some(1)))]);
    assert_restored_anywhere([None, Some(None), Some(Some(()))]);
    assert_restored_anywhere((Some(Value::Null), Some(Unit), Some(Newtype(None::<u8>))));
    assert_restored(Some(Untagged::Only(None::<u8>)));
}

#[test]
fn a_field_that_tells_absent_from_null_keeps_doing_so() {
    fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
        d: D,
    ) -> Result<Option<T>, D::Error> {
        T::deserialize(d).map(Some)
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Patch {
        #[serde(default, deserialize_with = "present", skip_serializing_if = "Option::is_none")]
        field: Option<Option<Value>>,
    }
    for field in [None, Some(None), Some(Some(json!(1)))] {
        assert_restored_by_both_versions(Patch { field });
    }
}

#[test]
fn units_and_maps_with_any_keys_load_anywhere() {
    assert_restored_anywhere((Unit, PhantomData::<u8>, (), 'é'));
    assert_restored_anywhere(BTreeMap::from([((1, -2), 3)]));
    assert_restored_anywhere(BTreeMap::from([(None, 1), (Some(None), 2), (Some(Some(true)), 3)]));
    assert_restored_anywhere(BTreeMap::from([(IpAddr::from([10, 0, 0, 1]), Uuid::max())]));
    assert_restored_by_both_versions((Unit, Some(Unit), BTreeMap::from([(vec![1], 2)])));
}

#[test]
fn a_flattened_map_may_have_addresses_or_numbers_as_keys() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Open<K: Ord> {
        #[serde(flatten)]
        rest: BTreeMap<K, u8>,
    }
    assert_restored(Open { rest: BTreeMap::from([(IpAddr::from([10, 0, 0, 1]), 1)]) });
    assert_restored(Open { rest: BTreeMap::from([(-7, 1), (7, 2)]) });
}

#[test]
fn wide_integers_load_wherever_serde_can_read_them() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    struct TaggedStruct {
        wide: u128,
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct BesideFlattened {
        before: u128,
        #[serde(flatten)]
        inner: Plain<u8>,
        after: i128,
    }
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    struct ByHand {
        name: String,
        wide: u128,
    }
    impl Serialize for ByHand {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            use serde::ser::SerializeStruct;

            let mut fields = serializer.serialize_struct("ByHand", 2)?;
            fields.serialize_field("name", self.name.as_str())?;
            fields.serialize_field("wide", &self.wide)?;
            fields.end()
        }
    }
    assert_restored_by_both_versions((
        (Tagged::Struct { field: 1 }, u128::MAX, Tagged::Newtype(Plain { field: 1 }), i128::MIN),
        Adjacent::Only(u128::MAX),
        TaggedStruct { wide: u128::MAX },
        BesideFlattened { before: u128::MAX, inner: Plain { field: 1 }, after: -1 },
        ByHand { name: "Ada".into(), wide: u128::MAX },
    ));
}

#[test]
fn a_length_that_is_unknown_or_wrong_is_corrected() {
    #[derive(Deserialize)]
    #[serde(transparent)]
    struct Announced {
        items: Vec<u32>,
        #[serde(skip)]
        len: Option<usize>,
    }
    impl Serialize for Announced {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let mut sequence = serializer.serialize_seq(self.len)?;
            self.items.iter().try_for_each(|item| sequence.serialize_element(item))?;
            sequence.end()
        }
    }
    for len in [None, Some(1), Some(100_000)] {
        for items in [0, 15, 16, 70_000].map(|len| Vec::from_iter(0..len)) {
            assert_eq!(reloaded(Announced { items: items.clone(), len }).items, items);
        }
    }
}

#[test]
fn a_tuple_struct_may_skip_its_last_field() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Pair(u8, #[serde(default, skip_serializing_if = "Option::is_none")] Option<u8>);

    assert_restored_by_both_versions([Pair(1, None), Pair(1, Some(2))]);
    assert_restored_anywhere(Pair(1, None));
}

#[test]
fn floats_keep_their_bits() {
    for field in [f64::NAN, -f64::NAN, f64::from_bits(0x7ff8_0000_0000_0001), -0.0, f64::INFINITY] {
        let (bare, Untagged::Only(buffered)) = reloaded((field, Untagged::Only(field)));
        assert_eq!([bare.to_bits(), buffered.to_bits()], [field.to_bits(); 2]);
    }
    assert!(reloaded(f32::NAN).is_nan());
}

#[test]
fn json_bytes_extensions_and_borrowed_strings_load() {
    #[derive(Clone, Debug, PartialEq, Serialize)]
    struct Parsed(String);

    impl<'de> Deserialize<'de> for Parsed {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            <&str>::deserialize(deserializer).map(|text| Self(text.to_owned()))
        }
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(rename = "_ExtStruct")]
    struct Extension((i8, std::ffi::CString));

    assert_restored_anywhere(json!({"a": [null, 1.5, -1, u64::MAX, {"b": "é"}]}));
    assert_restored_by_both_versions((Parsed("text".into()), c"bytes".to_owned()));
    for len in [0, 1, 2, 3, 4, 8, 16, 300, 70_000] {
        let bytes = std::ffi::CString::new(vec![1; len]).unwrap();
        assert_restored_by_both_versions(Extension((5, bytes)));
    }
    let raw = RawValue::from_string("[1,  2]".into()).unwrap();
    assert_eq!(reloaded(raw).get(), "[1,  2]");
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Tree {
    Leaf,
    Unit(()),
    Scalars(i64, u64, String, char),
    Address(IpAddr),
    Maybe(Option<Option<Box<Tree>>>),
    List(Vec<Tree>),
    Fields { map: BTreeMap<i16, Tree> },
    Tagged(Box<Tagged<Tree>>),
    Untagged(Box<Untagged<Tree>>),
    Flattened(Box<Flattened<Tree>>),
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "a large stack is recognised on Linux alone")]
fn the_deepest_value_that_saves_loads() {
    on_a_large_stack(|| {
        let nested = |depth| (0..depth).fold(Tree::Leaf, |tree, _| Tree::List(vec![tree]));
        assert_restored_by_both_versions(nested(1023));
        let error = ShardedLfu::from_iter([(0, nested(1024))]).save(Vec::new()).unwrap_err();
        assert!(error.to_string().contains("levels deep"), "{error}");
    });
}

fn trees() -> impl Strategy<Value = Tree> {
    let leaves = prop_oneof![
        Just(Tree::Leaf),
        Just(Tree::Unit(())),
        any::<(i64, u64, String, char)>().prop_map(|(a, b, c, d)| Tree::Scalars(a, b, c, d)),
        any::<IpAddr>().prop_map(Tree::Address),
    ];
    leaves.prop_recursive(5, 40, 4, |tree| {
        use prop::{collection, option};
        prop_oneof![
            option::of(option::of(tree.clone().prop_map(Box::new))).prop_map(Tree::Maybe),
            collection::vec(tree.clone(), 0..4).prop_map(Tree::List),
            collection::btree_map(any::<i16>(), tree.clone(), 0..4)
                .prop_map(|map| Tree::Fields { map }),
            tree.clone().prop_map(|field| Tree::Tagged(Tagged::Struct { field }.into())),
            tree.clone().prop_map(|tree| Tree::Untagged(Untagged::Only(tree).into())),
            (tree.clone(), tree).prop_map(|(own, field)| {
                Tree::Flattened(Flattened { own, inner: Plain { field } }.into())
            }),
        ]
    })
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn any_mix_of_representations_loads(tree in trees()) {
        assert_restored(tree);
    }
}

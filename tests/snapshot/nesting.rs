//! However a value or a file nests, it loads or is refused, and the stack does not overflow.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::net::Ipv4Addr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use sharded_lfu::{ShardedLfu, SnapshotError};

use crate::{framed, on_a_large_stack, on_a_stack_of, saved};

#[derive(PartialEq, Serialize, Deserialize)]
enum Nest {
    End,
    Address(Ipv4Addr),
    Variant(Box<Nest>),
    Newtype(Box<Newtype>),
    Maybe(Option<Box<Nest>>),
    Tuple(u8, Box<Nest>),
    Fields { inner: Box<Nest> },
    List(Vec<Nest>),
    Map(BTreeMap<u8, Nest>),
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Newtype(Nest);

/// It nests without any sequence, map or variant.
#[derive(PartialEq, Serialize, Deserialize)]
struct Chain(Option<Box<Chain>>);

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
struct Bare(Option<Box<Bare>>);

/// A way to nest, with the levels that it takes and the number of those that are compounds.
type Step = (fn(Nest) -> Nest, usize, usize);

const STEPS: [Step; 7] = [
    (|nest| Nest::Variant(nest.into()), 1, 0),
    (|nest| Nest::Newtype(Newtype(nest).into()), 2, 0),
    (|nest| Nest::Maybe(Some(nest.into())), 2, 0),
    (|nest| Nest::Tuple(0, nest.into()), 2, 1),
    (|nest| Nest::Fields { inner: nest.into() }, 2, 1),
    (|nest| Nest::List(vec![nest]), 2, 1),
    (|nest| Nest::Map([(0, nest)].into()), 2, 1),
];

fn variants(depth: usize) -> Nest {
    (0..depth).fold(Nest::End, |nest, _| Nest::Variant(nest.into()))
}

fn save(value: impl Serialize) -> Result<Vec<u8>, SnapshotError> {
    let mut snapshot = Vec::new();
    ShardedLfu::from_iter([(0, value)]).save(&mut snapshot).map(|_| snapshot)
}

fn load<T: DeserializeOwned>(snapshot: &[u8]) -> Result<T, SnapshotError> {
    let cache = ShardedLfu::<u8, T>::new(1);
    cache.load(snapshot).map(|_| cache.remove(&0).unwrap())
}

fn file_of(version: u32, value: &[u8]) -> Vec<u8> {
    let block_head: &[u8] = if version == 1 { b"\x91" } else { b"" };
    framed(version, &[block_head, b"\x94\x00", value, b"\x01\xc0"].concat())
}

#[track_caller]
fn assert_too_deep<T>(outcome: Result<T, SnapshotError>) {
    let error = outcome.map(drop).unwrap_err();
    assert!(error.to_string().contains("too many levels deep"), "{error}");
}

#[test]
fn five_thousand_newtype_variants_are_refused_on_saving_and_on_loading() {
    assert_too_deep(save(variants(5000)));
    let value = [&b"\x81\xa7Variant".repeat(5000)[..], b"\xa3End"].concat();
    for version in [1, 2] {
        assert_too_deep(load::<Nest>(&file_of(version, &value)));
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "a large stack is recognised on Linux alone")]
fn any_mix_of_levels_loads_up_to_the_limit_and_is_refused_past_it() {
    on_a_large_stack(|| {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..16 {
            let kinds = Vec::from_iter((0..random.usize(1..5)).map(|_| STEPS[random.usize(..7)]));
            // The row, the innermost variant and the address's tuple are levels too.
            let (mut nest, mut levels, mut compounds) = (Nest::Address(Ipv4Addr::LOCALHOST), 3, 2);
            let last = loop {
                let (wrap, more_levels, more_compounds) = kinds[random.usize(..kinds.len())];
                (levels, compounds) = (levels + more_levels, compounds + more_compounds);
                if levels > 4096 || compounds > 1024 {
                    break wrap;
                }
                nest = wrap(nest);
            };
            assert!(load::<Nest>(&save(&nest).unwrap()).unwrap() == nest);
            let version_1 = |nest: &Nest| file_of(1, &rmp_serde::to_vec_named(nest).unwrap());
            assert!(load::<Nest>(&version_1(&nest)).unwrap() == nest);

            let nest = last(nest);
            assert_too_deep(save(&nest));
            assert_too_deep(load::<Nest>(&version_1(&nest)));
        }
    });
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "a large stack is recognised on Linux alone")]
fn options_and_newtypes_are_levels() {
    on_a_large_stack(|| {
        let chain = |depth| (0..depth).fold(Chain(None), |chain, _| Chain(Some(chain.into())));
        assert!(load::<Chain>(&save(chain(2047)).unwrap()).unwrap() == chain(2047));
        assert_too_deep(save(chain(2048)));
        let bare = |depth| (0..depth).fold(Bare(None), |bare, _| Bare(Some(bare.into())));
        assert!(load::<Bare>(&save(bare(4095)).unwrap()).unwrap() == bare(4095));
        assert_too_deep(save(bare(4096)));
    });
}

#[test]
fn a_type_that_recurses_without_reading_a_byte_is_refused() {
    let number = saved(&ShardedLfu::from_iter([(0, 7)]));
    assert_too_deep(load::<Chain>(&number));
    assert_too_deep(load::<Bare>(&number));
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Only(Nest),
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    Only { inner: Nest },
}

#[derive(Serialize, Deserialize)]
struct Flattened {
    #[serde(flatten)]
    rest: BTreeMap<String, Nest>,
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "a large stack is recognised on Linux alone")]
fn levels_inside_buffered_types_are_counted_on_saving() {
    on_a_large_stack(|| {
        assert_too_deep(save(Untagged::Only(variants(5000))));
        assert_too_deep(save(Tagged::Only { inner: variants(1023) }));
        assert_too_deep(save(Flattened { rest: [("a".into(), variants(1023))].into() }));
        load::<Tagged>(&save(Tagged::Only { inner: variants(1022) }).unwrap()).unwrap();
    });
}

/// An array, a map's value, a map's key, a `Some`, and each side of a value in two forms.
const OPENERS: [(&[u8], &[u8]); 6] = [
    (b"\x91", b""),
    (b"\x81\xa1a", b""),
    (b"\x81", b"\x00"),
    (b"\xc1\x00", b""),
    (b"\xc1\x02\x00", b""),
    (b"\xc1\x02", b"\x00"),
];

fn run_of((opener, closer): (&[u8], &[u8])) -> Vec<u8> {
    [opener.repeat(4200), vec![0xc0], closer.repeat(4200)].concat()
}

#[test]
fn a_run_of_any_opener_is_refused_with_little_stack() {
    // The last opener leads to its second form at once, so nothing nests.
    for opener in &OPENERS[..5] {
        let value = [b"\x81\xa1a", &run_of(*opener)[..]].concat();
        assert_too_deep(load::<Untagged>(&file_of(2, &value)));
        assert_too_deep(load::<Tagged>(&file_of(2, &value)));
        assert_too_deep(load::<Flattened>(&file_of(2, &value)));
    }
    assert_too_deep(load::<u8>(&file_of(2, &run_of(OPENERS[4]))));
    // Reading this as `None` would lose its levels in silence.
    assert_too_deep(load::<Bare>(&file_of(2, &run_of(OPENERS[3]))));
}

#[test]
fn an_ignored_field_is_skipped_at_any_depth() {
    #[derive(Deserialize)]
    struct Known {
        b: u8,
    }
    for opener in OPENERS {
        let value = [b"\x82\xa1a", &run_of(opener)[..], b"\xa1b\x07"].concat();
        assert_eq!(load::<Known>(&file_of(2, &value)).unwrap().b, 7);
    }
}

/// Each level takes 30 kB of stack or more, in any build.
struct Greedy(Option<Box<Greedy>>);

impl Serialize for Greedy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let ballast = [0_u8; 30_000];
        let written = serializer.collect_seq(&self.0);
        black_box(&ballast);
        written
    }
}

impl<'de> Deserialize<'de> for Greedy {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let ballast = [0_u8; 30_000];
        let inner = Vec::deserialize(deserializer);
        black_box(&ballast);
        Ok(Self(inner?.pop()))
    }
}

fn greedy(depth: usize) -> Greedy {
    (0..depth).fold(Greedy(None), |inner, _| Greedy(Some(inner.into())))
}

fn file_of_greedy(depth: usize) -> Vec<u8> {
    file_of(2, &[vec![0x91; depth], vec![0x90]].concat())
}

#[test]
fn a_value_within_the_counts_is_refused_if_an_ordinary_stack_would_not_hold_it() {
    on_a_stack_of(2 << 20, || {
        assert_too_deep(save(greedy(1000)));
        assert_too_deep(load::<Greedy>(&file_of_greedy(1000)));
        load::<Greedy>(&save(greedy(20)).unwrap()).unwrap();
    });
}

#[test]
#[cfg(target_os = "linux")]
fn the_limit_follows_the_size_of_the_stack() {
    // The C library may reuse an ended thread's stack of up to four times this size.
    on_a_stack_of(256 << 10, || {
        assert_too_deep(save(greedy(40)));
        assert_too_deep(load::<Greedy>(&file_of_greedy(40)));
    });
    on_a_large_stack(|| load::<Greedy>(&save(greedy(100)).unwrap()).unwrap());
}

#[test]
fn a_readable_form_is_not_left_out_for_want_of_stack() {
    struct DeepIfReadable;

    impl Serialize for DeepIfReadable {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            greedy(if serializer.is_human_readable() { 1000 } else { 0 }).serialize(serializer)
        }
    }
    on_a_stack_of(2 << 20, || assert_too_deep(save(DeepIfReadable)));
}

/// The depths are the greatest that a release loaded on such a thread, in an unoptimised build.
#[test]
#[cfg(target_os = "linux")]
fn what_releases_loaded_on_an_ordinary_thread_still_loads() {
    let file =
        |opener: &[u8], depth| file_of(1, &[&opener.repeat(depth), &b"\xa3End"[..]].concat());
    on_a_stack_of(2 << 20, || {
        load::<Nest>(&file(b"\x81\xa7Variant", 2432)).unwrap();
        load::<Nest>(&file(b"\x81\xa6Fields\x81\xa5inner", 558)).unwrap();
        load::<Nest>(&file(b"\x81\xa4List\x91", 603)).unwrap();
    });
}

//! The exact bytes that values are stored as. Redis keys use the same encoding, and replicas of
//! different releases find one another's keys only if it never changes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::Serialize;
use sharded_lfu::ShardedLfu;

use crate::{blocks, saved};

const IP: Ipv4Addr = Ipv4Addr::new(1, 2, 3, 4);
const READABLE: &[u8] = b"\xa71.2.3.4";
const BOTH: &[u8] = b"\xc1\x02\x94\x01\x02\x03\x04\xa71.2.3.4";

#[derive(Serialize)]
struct Host {
    a: Ipv4Addr,
}

#[derive(Serialize)]
enum External {
    N(Ipv4Addr),
    T(Ipv4Addr, u8),
    S { a: Ipv4Addr },
}

#[track_caller]
fn assert_stored_as(value: impl Serialize, parts: &[&[u8]]) {
    let snapshot = saved(&ShardedLfu::from_iter([(0, value)]));
    let row = [b"\x94\x00", &parts.concat()[..], b"\x01\xc0"].concat();
    let stored = &snapshot[blocks(&snapshot)[1].clone()];
    assert_eq!(stored.escape_ascii().to_string(), row.escape_ascii().to_string());
}

#[test]
fn both_forms_are_stored_where_no_buffer_is_known_of() {
    #[derive(Serialize)]
    #[serde(tag = "t")]
    struct Own {
        a: Ipv4Addr,
    }
    #[derive(Serialize)]
    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        N(Ipv4Addr),
    }
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Untagged {
        S { a: Ipv4Addr },
    }
    assert_stored_as(IP, &[BOTH]);
    assert_stored_as(Host { a: IP }, &[b"\x81\xa1a", BOTH]);
    assert_stored_as(BTreeMap::from([(IP, Some(IP))]), &[b"\x81", BOTH, BOTH]);
    assert_stored_as(External::T(IP, 7), &[b"\x81\xa1T\x92", BOTH, b"\x07"]);
    assert_stored_as(Own { a: IP }, &[b"\x82\xa1t\xa3Own\xa1a", BOTH]);
    assert_stored_as(Adjacent::N(IP), &[b"\x82\xa1t\xa1N\xa1c", BOTH]);
    assert_stored_as(Untagged::S { a: IP }, &[b"\x81\xa1a", BOTH]);
}

#[test]
fn a_tagged_enum_stores_the_readable_form_alone() {
    #[derive(Serialize)]
    #[serde(tag = "t")]
    enum Tagged {
        S { a: Ipv4Addr },
        N(Host),
        M(BTreeMap<Ipv4Addr, Ipv4Addr>),
        E(External),
    }
    assert_stored_as(Tagged::S { a: IP }, &[b"\x82\xa1t\xa1S\xa1a", READABLE]);
    assert_stored_as(Tagged::N(Host { a: IP }), &[b"\x82\xa1t\xa1N\xa1a", READABLE]);
    assert_stored_as(Tagged::M([(IP, IP)].into()), &[b"\x82\xa1t\xa1M", READABLE, READABLE]);
    assert_stored_as(Tagged::E(External::N(IP)), &[b"\x82\xa1t\xa1E\xa1N", READABLE]);
    let fields = Tagged::E(External::S { a: IP });
    assert_stored_as(fields, &[b"\x82\xa1t\xa1E\xa1S\x81\xa1a", READABLE]);
}

#[test]
fn a_flattened_field_stores_the_readable_form_alone() {
    #[derive(Serialize)]
    struct Flattened<T> {
        #[serde(flatten)]
        inner: T,
        z: Ipv4Addr,
    }
    fn beside<T>(inner: T) -> Flattened<T> {
        Flattened { inner, z: IP }
    }
    assert_stored_as(beside(Host { a: IP }), &[b"\x82\xa1a", READABLE, b"\xa1z", BOTH]);
    let map = BTreeMap::from([(IP, IP)]);
    assert_stored_as(beside(map), &[b"\x82", READABLE, READABLE, b"\xa1z", BOTH]);
    assert_stored_as(beside(External::T(IP, 7)), &[b"\x82\xa1T\x92", READABLE, b"\x07\xa1z", BOTH]);
}

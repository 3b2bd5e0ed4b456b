//! A value that reaches every path of the decoder. Its names are one letter long, so that the
//! fuzzer finds them soon.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    A,
    B(Unit),
    C(i64, bool),
    D(String),
    E(CString),
    F(u128),
    G(IpAddr),
    H(Box<Value>),
    I(Option<Option<Box<Value>>>),
    J(Vec<Value>),
    K(BTreeMap<Option<u8>, Value>),
    L { a: Option<Box<Value>>, b: Option<char> },
    M(Box<Newtype>),
    N(Box<Tagged>),
    O(Box<Adjacent>),
    P(Box<Untagged>),
    Q(Box<Flattened>),
    R(Extension),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Unit;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Newtype(Option<Value>);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t")]
pub enum Tagged {
    A { a: Value },
    B(BTreeMap<u8, Value>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t", content = "c")]
pub enum Adjacent {
    A(Value),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Untagged {
    A(u8),
    B(Value),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Flattened {
    a: Option<IpAddr>,
    #[serde(flatten)]
    rest: BTreeMap<String, Value>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename = "_ExtStruct")]
pub struct Extension((i8, CString));

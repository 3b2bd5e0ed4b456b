//! Loads in progress, and waiting for them. Nothing here needs a runtime.
//!
//! A *load* is one attempt to get a key's value. Its *leader* runs it, and *waiters* share its
//! outcome. A load is *current* until it is *beaten*: by a write to its key, by a sweep such as
//! `retain`, or by a later load that takes over. Only a current load is joined or stores its value.

#![cfg_attr(
    not(feature = "tokio"),
    allow(dead_code, reason = "only a loading cache has runners and memos")
)]

mod attend;
mod block_on;
mod flight;
mod load;
mod memos;
pub(crate) mod nesting;
mod small_table;
mod table;

pub(crate) use self::attend::attend;
pub(crate) use self::block_on::{block_on, block_until};
pub(crate) use self::flight::{Outcome, Waiter};
pub(crate) use self::load::{Ended, Load, LoadId, Runner};
pub(crate) use self::memos::Memo;
pub(crate) use self::table::{Loads, Standing};

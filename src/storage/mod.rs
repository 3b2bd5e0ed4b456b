//! Containers that know nothing of caching. Each moves its items a bounded number at a time.

mod column;
mod group;
mod index;
mod prefetch;
mod ring;
mod slab;
mod table;

pub(crate) use column::Column;
pub(crate) use index::{Cursor, Index};
pub(crate) use prefetch::prefetch;
pub(crate) use ring::{Anchor, Links, Rings};
pub(crate) use slab::{Slab, Slot};
pub(crate) use table::Guess;

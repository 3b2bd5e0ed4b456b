//! Readers, which serve hot keys from private copies of their entries.
//!
//! A [`ReaderState`](state::ReaderState) is one thread's copies. It stands in front of the ordinary
//! read: what it does not answer goes on to the shard unchanged. The user can own one, as a
//! [`Reader`], or have the cache keep one for each thread, in [`per_thread`].

mod batch;
mod copies;
mod copy;
mod handle;
mod keeper;
mod per_thread;
mod reporting;
mod state;
mod thread_number;

pub use self::handle::Reader;
pub(crate) use self::{keeper::Errand, per_thread::ThreadReaders};

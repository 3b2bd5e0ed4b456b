//! Single-flight loading.

mod guard;
mod handover;
mod lookup;
mod nesting;
mod recovery;
mod sharing;
mod writes;

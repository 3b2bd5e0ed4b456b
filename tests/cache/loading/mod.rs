//! Single-flight loading.

mod guard;
mod handover;
mod lookup;
mod nesting;
mod sharing;
mod writes;

//! Single-flight loading.

mod handover;
mod nesting;
mod sharing;
mod writes;

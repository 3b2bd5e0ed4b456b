//! The user's code inside the cache: how often it runs, under which lock, and if it panics.

mod constant_work;
mod panics;
mod probe;

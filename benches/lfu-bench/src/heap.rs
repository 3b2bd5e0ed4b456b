//! Counts the bytes that each thread allocates.

use std::alloc::System;

use alloc_metrics::{MetricAlloc, thread_metrics};

/// Counts in a thread-local word, so the timed commands share nothing through it. It passes
/// `realloc` and `alloc_zeroed` on, so tables grow as they would without it.
#[global_allocator]
static ALLOCATOR: MetricAlloc<System> = MetricAlloc::new(System);

/// A gauge of the bytes that this thread allocates from now on, less those that it frees.
pub fn heap_from_now() -> impl Fn() -> f64 {
    let before = thread_metrics().allocated_bytes;
    move || (thread_metrics().allocated_bytes - before) as f64
}

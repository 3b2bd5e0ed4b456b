//! Fetching from memory ahead of time.

use std::slice;

/// Starts to bring an item into the processor's caches. Unlike a load, it holds up nothing that
/// follows, so many can be under way at once.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn prefetch<T>(item: &T) {
    // On some processors it is inline assembly, which Miri cannot run.
    if !cfg!(miri) {
        prefetch_index::prefetch_index(slice::from_ref(item), 0);
    }
}

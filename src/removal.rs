//! Entries on their way out of the cache.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::{mem, thread};

use smallvec::SmallVec;

use crate::entry::Entry;

/// Why a value left the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// It was taken out by `remove`, `compute`, `retain`, `clear` or `pop_lfu`.
    #[doc(alias = "Explicit")]
    Removed,
    /// Another value was written under its key.
    Replaced,
    /// It made room for another entry, or for a lower capacity.
    #[doc(alias = "Size")]
    Evicted,
    /// Its lifetime ended.
    Expired,
    /// It was never stored, because it is heavier than the whole cache, did not fit beside the
    /// pinned entries, or was [declined](crate::Admission::Earned).
    Rejected,
}

pub(crate) type Listener<K, V> = dyn Fn(&K, &V, RemovalCause) + Send + Sync;

/// Has inline room for what an ordinary write removes, so that it allocates nothing.
type Removed<K, V> = SmallVec<[(Entry<K, V>, RemovalCause); 4]>;

/// Holds what an operation removes under a lock, and reports and drops it when dropped itself.
pub(crate) struct Removals<'a, K, V> {
    listener: &'a Option<Box<Listener<K, V>>>,
    /// The `Option` makes an operation that keeps no entry a little cheaper.
    entries: Option<Removed<K, V>>,
}

impl<'a, K, V> Removals<'a, K, V> {
    #[inline]
    pub(crate) fn new(listener: &'a Option<Box<Listener<K, V>>>) -> Self {
        Self { listener, entries: None }
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: Entry<K, V>, cause: RemovalCause) {
        if self.listener.is_some() || mem::needs_drop::<Entry<K, V>>() {
            self.entries.get_or_insert_default().push((entry, cause));
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn dispose(&mut self) {
        if self.entries.is_some() {
            self.dispose_of_some();
        }
    }

    #[inline(never)]
    fn dispose_of_some(&mut self) {
        if let Some(entries) = self.entries.as_mut().filter(|entries| !entries.is_empty()) {
            dispose(self.listener.as_deref(), entries.drain(..));
        }
    }
}

impl<K, V> Drop for Removals<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        self.dispose();
    }
}

/// Reports and drops entries. A listener or destructor that panics costs no other entry its turn.
#[inline(never)]
pub(crate) fn dispose<K, V>(
    listener: Option<&Listener<K, V>>,
    entries: impl Iterator<Item = (Entry<K, V>, RemovalCause)>,
) {
    let mut first_panic = FirstPanic::default();
    for (entry, cause) in entries {
        first_panic.catch(|| {
            if let Some(listener) = listener {
                listener(&entry.key, &entry.value, cause);
            }
            drop(entry);
        });
    }
    first_panic.resume();
}

/// Holds back a panic in user code until the work around it is done.
#[derive(Default)]
pub(crate) struct FirstPanic(Option<Box<dyn Any + Send>>);

impl FirstPanic {
    pub(crate) fn catch(&mut self, user_code: impl FnOnce()) {
        if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(user_code)) {
            self.0.get_or_insert(payload);
        }
    }

    /// Does nothing in a thread that is unwinding already, which a second panic would abort.
    pub(crate) fn resume(self) {
        if let Some(payload) = self.0.filter(|_| !thread::panicking()) {
            panic::resume_unwind(payload);
        }
    }
}

//! The loaders that this thread is inside of. Waiting for one of those would never end.

use std::cell::RefCell;

use super::LoadId;

crate::sync::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static RUNNING: RefCell<Vec<LoadId>> = RefCell::new(Vec::new());
}

// A destructor may load while the thread's locals are going. It then does without the check.

pub(crate) fn is_inside(id: LoadId) -> bool {
    RUNNING.try_with(|running| running.borrow().contains(&id)).unwrap_or(false)
}

/// Runs a step of the loader of `id`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn inside<R>(id: LoadId, step: impl FnOnce() -> R) -> R {
    let _entered = Entered::new(|running| running.push(id));
    step()
}

/// Runs a step of a loader that serves all of `ids`.
#[cfg(feature = "tokio")]
pub(crate) fn inside_all<R>(ids: &[LoadId], step: impl FnOnce() -> R) -> R {
    let _entered = Entered::new(|running| running.extend_from_slice(ids));
    step()
}

/// Dropping it leaves the loads that were entered with it.
struct Entered {
    outer_loads: usize,
}

impl Entered {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(enter: impl FnOnce(&mut Vec<LoadId>)) -> Option<Self> {
        let entered = RUNNING.try_with(|running| {
            let mut running = running.borrow_mut();
            let outer_loads = running.len();
            enter(&mut running);
            Self { outer_loads }
        });
        entered.ok()
    }
}

impl Drop for Entered {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        let _ = RUNNING.try_with(|running| running.borrow_mut().truncate(self.outer_loads));
    }
}

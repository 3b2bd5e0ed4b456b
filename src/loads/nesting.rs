//! The loaders that this thread is inside of. Waiting for one of those would never end.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::{Load, LoadId, Runner};

pub(crate) enum Loader {
    /// A caller is running the loader of one load.
    Inline(LoadId),
    /// A task is running a loader, for any number of loads.
    Task(Arc<dyn Runner>),
}

crate::sync::thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static RUNNING: RefCell<Vec<Loader>> = RefCell::new(Vec::new());
    /// The outermost inline loader, which is nearly always the only one. It is kept apart from the
    /// others because a cell is much cheaper to enter than a list.
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no `const` form")]
    static FIRST_INLINE: Cell<Option<LoadId>> = Cell::new(None);
}

// A destructor may load while the thread's locals are going. It then does without the check.

/// Whether `load` cannot end before the code that this thread is running does.
pub(crate) fn holds_up<K, V>(load: &Load<K, V>) -> bool {
    holds_up_load(load.id, load.runner.as_deref())
}

fn holds_up_load(id: LoadId, runner: Option<&dyn Runner>) -> bool {
    let is_held_up = |loader: &Loader| match loader {
        Loader::Inline(inline) => *inline == id,
        Loader::Task(task) => runner.is_some_and(|runner| task.holds_up(runner)),
    };
    first_inline() == Some(id)
        || RUNNING.try_with(|running| running.borrow().iter().any(is_held_up)).unwrap_or(false)
}

#[inline]
fn first_inline() -> Option<LoadId> {
    FIRST_INLINE.try_with(Cell::get).ok().flatten()
}

/// The task whose loader this thread is inside of.
pub(crate) fn current_task() -> Option<Arc<dyn Runner>> {
    let innermost = |running: &RefCell<Vec<Loader>>| {
        running.borrow().iter().rev().find_map(|loader| match loader {
            Loader::Task(task) => Some(Arc::clone(task)),
            Loader::Inline(_) => None,
        })
    };
    RUNNING.try_with(innermost).ok().flatten()
}

/// Whether this thread is inside the loader of a loading method.
pub(crate) fn is_in_loading_method() -> bool {
    first_inline().is_some()
}

/// The thread is inside a loader until this is dropped.
pub(crate) struct Inside {
    is_first_inline: bool,
}

impl Inside {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn enter(loader: Loader) -> Option<Self> {
        match loader {
            Loader::Inline(id) if first_inline().is_none() => {
                FIRST_INLINE.try_with(|first| first.set(Some(id))).ok()?;
                Some(Self { is_first_inline: true })
            }
            loader => Self::join_running(loader),
        }
    }

    fn join_running(loader: Loader) -> Option<Self> {
        RUNNING.try_with(|running| running.borrow_mut().push(loader)).ok()?;
        Some(Self { is_first_inline: false })
    }

    fn leave_running() {
        _ = RUNNING.try_with(|running| running.borrow_mut().pop());
    }
}

impl Drop for Inside {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if self.is_first_inline {
            _ = FIRST_INLINE.try_with(|first| first.set(None));
        } else {
            Self::leave_running();
        }
    }
}

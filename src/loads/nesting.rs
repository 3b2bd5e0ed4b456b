//! The loaders that this thread is inside of. Waiting for one of those would never end.

use std::cell::RefCell;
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
    RUNNING.try_with(|running| running.borrow().iter().any(is_held_up)).unwrap_or(false)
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
    let is_inline = |loader: &Loader| matches!(loader, Loader::Inline(_));
    RUNNING.try_with(|running| running.borrow().iter().any(is_inline)).unwrap_or(false)
}

/// The thread is inside a loader until this is dropped.
pub(crate) struct Inside(());

impl Inside {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn enter(loader: Loader) -> Option<Self> {
        RUNNING.try_with(|running| running.borrow_mut().push(loader)).ok().map(Self)
    }
}

impl Drop for Inside {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        _ = RUNNING.try_with(|running| running.borrow_mut().pop());
    }
}

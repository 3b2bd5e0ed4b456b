//! What has gone wrong in the seed that this thread is running.
//!
//! A check does not panic, because tokio and the cache both catch the panics of the code that they
//! run, and some checks are in destructors. A panic anywhere on the thread also fails the seed. To
//! simulate one, call `resume_unwind`, which is not noticed here.

use std::cell::RefCell;
use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// Later failures mostly follow from the first ones.
const MOST_FAILURES: usize = 5;

#[derive(Default)]
struct Verdict {
    failures: Vec<String>,
    plan: Option<Box<dyn Debug>>,
}

thread_local!(static VERDICT: RefCell<Verdict> = RefCell::default());

/// Like `assert!`, but the seed goes on, and fails when it has ended.
macro_rules! check {
    ($holds:expr, $($message:tt)+) => {{
        let holds: bool = $holds;
        if !holds {
            $crate::simulation::report(format!($($message)+));
        }
    }};
}
pub(crate) use check;

/// Fails the seed.
pub fn report(failure: String) {
    // The thread's locals may be gone if it panics while it ends.
    _ = VERDICT.try_with(|verdict| {
        let failures = &mut verdict.borrow_mut().failures;
        if failures.len() < MOST_FAILURES {
            failures.push(failure);
        }
    });
}

/// Has `plan` printed if the seed fails.
pub fn explain_failure_with(plan: impl Debug + 'static) {
    VERDICT.with_borrow_mut(|verdict| verdict.plan = Some(Box::new(plan)));
}

/// Runs one seed, and describes its failures if it has any.
pub(super) fn judge(run: impl FnOnce()) -> Result<(), String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic.to_string());
            print(panic);
        }));
    });
    VERDICT.take();
    let has_ended = panic::catch_unwind(AssertUnwindSafe(run)).is_ok();
    check!(has_ended, "the scenario panicked");
    let Verdict { failures, plan } = VERDICT.take();
    if failures.is_empty() {
        return Ok(());
    }
    Err(Vec::from_iter(failures.into_iter().chain(plan.map(|plan| format!("{plan:?}")))).join("\n"))
}

//! Runs the async loading path for a blocking caller.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::sync::{self, Condvar, Mutex};
use crate::time::Instant;

struct Signal {
    is_raised: Mutex<bool>,
    raised: Condvar,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        *self.is_raised.lock() = true;
        self.raised.notify_one();
    }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    block_until(None, future).expect("there is no deadline")
}

/// `None` if the future is not ready by the deadline.
#[inline(never)]
pub(crate) fn block_until<T>(
    deadline: Option<Instant>,
    future: impl Future<Output = T>,
) -> Option<T> {
    let mut future = pin!(future);
    let mut poll = |waker: &Waker| future.as_mut().poll(&mut Context::from_waker(waker));
    // A leader is done at once, and needs no signal.
    if let Poll::Ready(output) = poll(Waker::noop()) {
        return Some(output);
    }
    let signal = Arc::new(Signal { is_raised: Mutex::new(false), raised: Condvar::new() });
    let waker = Waker::from(Arc::clone(&signal));
    loop {
        if let Poll::Ready(output) = poll(&waker) {
            return Some(output);
        }
        let mut is_raised = signal.is_raised.lock();
        // The deadline counts even for a waiter that is woken again and again.
        while deadline.is_none_or(|deadline| Instant::now() < deadline) && !*is_raised {
            sync::wait_until(&signal.raised, &mut is_raised, deadline);
        }
        if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            drop(is_raised);
            return match poll(Waker::noop()) {
                Poll::Ready(output) => Some(output),
                Poll::Pending => None,
            };
        }
        *is_raised = false;
    }
}

//! Runs the async loading path for a blocking caller.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use crate::sync::{self, Condvar, Mutex};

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

#[inline]
pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    let mut poll = |waker: &Waker| future.as_mut().poll(&mut Context::from_waker(waker));
    // A hit or a leader is done at once, and needs no signal.
    if let Poll::Ready(output) = poll(Waker::noop()) {
        return output;
    }
    let signal = Arc::new(Signal { is_raised: Mutex::new(false), raised: Condvar::new() });
    let waker = Waker::from(Arc::clone(&signal));
    loop {
        if let Poll::Ready(output) = poll(&waker) {
            return output;
        }
        let mut is_raised = signal.is_raised.lock();
        while !*is_raised {
            sync::wait(&signal.raised, &mut is_raised);
        }
        *is_raised = false;
    }
}

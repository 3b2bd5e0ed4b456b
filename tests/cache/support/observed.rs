//! A cache whose time the test moves and whose notices it reads.

use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use sharded_lfu::{Builder, ManualClock, RemovalCause, ShardedLfu};

pub const NANOSECOND: Duration = Duration::from_nanos(1);

pub const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub type Notice<V = usize> = (usize, V, RemovalCause);

pub struct Notices<V = usize>(Receiver<Notice<V>>);

impl<V> Notices<V> {
    /// Those that have come since the last call.
    pub fn take(&self) -> Vec<Notice<V>> {
        self.0.try_iter().collect()
    }
}

pub fn observed<V: Copy + Send + 'static, S>(
    builder: Builder<usize, V, S>,
) -> (ShardedLfu<usize, V, S>, ManualClock, Notices<V>) {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::channel());
    let cache = builder
        .clock(clock.clone())
        // A test that does not read the notices may have dropped the receiver.
        .removal_listener(move |&key, &value, cause| _ = sender.send((key, value, cause)))
        .build();
    (cache, clock, Notices(receiver))
}

//! The requests in flight. The server answers them in the order in which they were sent.

use std::collections::VecDeque;
use std::time::Duration;

use redis::Value;
use tokio::time::Instant;

use super::lag::{LagClock, Reading};
use super::request::{Caller, Replies, Request};

/// A request weighs one for each time that it and its replies have this many bytes, and at least one.
const BYTES_PER_WEIGHT: usize = 2 << 10;

/// No more requests are sent once those in flight weigh this much, which is about 1 MiB. That keeps
/// what the server holds for us far below its output limit for a subscriber.
const FULL_WEIGHT: u32 = 512;

pub(super) enum Recipient {
    Caller(Caller),
    /// The request is the [listener's guard](super::Listener::guard).
    Guard,
    /// The caller has been told of a timeout.
    Nobody,
}

struct InFlight {
    recipient: Recipient,
    commands: usize,
    weight: u32,
    sent: Instant,
    clock_when_sent: Reading,
}

pub(super) struct Window {
    requests: VecDeque<InFlight>,
    weight: u32,
    /// The replies that have come so far for the oldest request.
    replies: Vec<Value>,
    pub(super) clock: LagClock,
}

impl Window {
    pub(super) fn new(timeout: Duration) -> Self {
        let clock = LagClock::new(timeout);
        Self { requests: VecDeque::new(), weight: 0, replies: Vec::new(), clock }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.weight >= FULL_WEIGHT
    }

    pub(super) fn push(&mut self, request: &Request, recipient: Recipient, sent: Instant) {
        let weight = ((request.bytes.len() + request.reply_bytes) / BYTES_PER_WEIGHT).max(1) as u32;
        let (commands, clock_when_sent) = (request.commands, self.clock.read());
        self.weight += weight;
        self.requests.push_back(InFlight { recipient, commands, weight, sent, clock_when_sent });
    }

    /// Adds a reply to the oldest request. If that was its last, the request leaves the window.
    pub(super) fn answer(&mut self, reply: Value) -> Option<(Recipient, Replies)> {
        self.replies.push(reply);
        if self.replies.len() < self.requests.front()?.commands {
            return None;
        }
        let InFlight { recipient, weight, sent, clock_when_sent, .. } =
            self.requests.pop_front()?;
        let lag = self.clock.read().lag_since(clock_when_sent);
        self.weight -= weight;
        self.clock.count_answer(weight);
        let values = std::mem::take(&mut self.replies);
        Some((recipient, Replies { values, sent, lag, _receipt: None }))
    }

    /// How far the server has lagged since it was sent the oldest request.
    pub(super) fn lag(&self) -> Duration {
        let since = |oldest: &InFlight| self.clock.read().lag_since(oldest.clock_when_sent);
        self.requests.front().map_or(Duration::ZERO, since)
    }

    /// Takes the callers that `is_chosen`, given the lag of each one's request. The requests keep their
    /// places, because their replies will still come.
    pub(super) fn take_callers(
        &mut self,
        is_chosen: impl Fn(&Caller, Duration) -> bool,
    ) -> Vec<Caller> {
        let (now, mut callers) = (self.clock.read(), Vec::new());
        for request in &mut self.requests {
            let lag = now.lag_since(request.clock_when_sent);
            match std::mem::replace(&mut request.recipient, Recipient::Nobody) {
                Recipient::Caller(caller) if is_chosen(&caller, lag) => callers.push(caller),
                other => request.recipient = other,
            }
        }
        callers
    }
}

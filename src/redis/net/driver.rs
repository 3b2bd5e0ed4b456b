//! The task behind a connection. It writes requests, reads replies, and watches for silence.
//!
//! All three are in one task on purpose. If the runtime is too busy to read the socket, it is too
//! busy to declare a timeout, so a queue in this process is never taken for an outage of the server.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_lite::FutureExt;
use redis::{PushKind, Value};
use tokio::io::{self, AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::{self, Instant};

use super::connection::{InFlight, Lane, Queues, Recipient, Request, Shared};
use crate::redis::Error;

/// The bytes of the requests in flight and of their replies. It bounds what the server holds for us,
/// far below its limit for a subscriber. One request may be larger.
const WINDOW: usize = 1 << 20;

/// Each request counts as this many bytes at least, so no more than 512 are in flight.
const LEAST_WEIGHT: usize = 2 << 10;

/// The end of a timeout is slept apart from the rest, in steps of at most this. If the whole process
/// was paused, the server so gets time to answer afterwards.
const LAST_STEP: Duration = Duration::from_millis(25);

/// A lane that has grown beyond this gives its memory back once it is empty.
const IDLE_CAPACITY: usize = 1024;

const LANES: [Lane; 3] = [Lane::Upkeep, Lane::Write, Lane::Lookup];

/// Dropping it, as a runtime does when it shuts down, fails every request.
pub(super) struct Driver {
    shared: Arc<Shared>,
    /// A reply has become due.
    has_sent: Notify,
}

impl Driver {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, has_sent: Notify::new() }
    }

    pub(super) async fn run(self, stream: impl AsyncRead + AsyncWrite) {
        let (reader, writer) = io::split(stream);
        let mut work = pin!(self.write(writer).or(self.read(reader)).or(self.watch()));
        let error = poll_fn(|context| {
            self.shared.home.pulse();
            work.as_mut().poll(context)
        });
        self.close(&error.await);
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> Error {
        let mut last_guard = None;
        loop {
            let batch = self.next_batch(&mut last_guard);
            if batch.is_empty() {
                self.shared.may_send.notified().await;
                continue;
            }
            self.has_sent.notify_one();
            let written = async {
                writer.write_all(&batch).await?;
                writer.flush().await
            };
            if let Err(error) = written.await {
                return Error::unavailable(error);
            }
        }
    }

    /// Takes requests from each lane in turn until the window is full.
    fn next_batch(&self, last_guard: &mut Option<Instant>) -> Vec<u8> {
        let (mut queues, mut batch, now) = (self.shared.queues.lock(), Vec::new(), Instant::now());
        let since_guard = last_guard.map_or(Duration::MAX, |last| now - last);
        let has_work = |queues: &Queues| {
            queues.weight_in_flight < WINDOW && queues.lanes.iter().any(|lane| !lane.is_empty())
        };
        if has_work(&queues)
            && let Some(guard) =
                self.shared.duties.get().and_then(|it| it.listener.guard(since_guard))
        {
            *last_guard = Some(now);
            queues.launch((&guard).into(), Recipient::Guard, now, &mut batch);
        }
        while has_work(&queues) {
            for lane in LANES {
                let Some((request, sender)) = queues.pop(lane) else { continue };
                if lane == Lane::Write || !sender.is_closed() {
                    queues.launch(request, Recipient::Caller(lane, sender), now, &mut batch);
                }
            }
        }
        batch
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin) -> Error {
        let mut decoder = Default::default();
        loop {
            let delivered = match redis::parse_redis_value_async(&mut decoder, &mut reader).await {
                // A subscription is confirmed by a push, which is the reply to its command.
                Ok(Value::Push { kind: PushKind::Subscribe | PushKind::SSubscribe, .. }) => {
                    self.deliver(Value::Okay)
                }
                Ok(Value::Push { kind, data }) => {
                    if let Some(duties) = self.shared.duties.get() {
                        duties.listener.on_push(kind, data);
                    }
                    Ok(())
                }
                Ok(reply) => self.deliver(reply),
                Err(error) => Err(Error::unavailable(error)),
            };
            if let Err(error) = delivered {
                return error;
            }
        }
    }

    fn deliver(&self, reply: Value) -> Result<(), Error> {
        let (mut queues, now) = (self.shared.queues.lock(), Instant::now());
        let Some(oldest) = queues.in_flight.front_mut() else {
            // A server may say why it is about to close the connection.
            super::convert::<Value>(reply)?;
            return Err(Error::unavailable("it sent a reply to no request"));
        };
        oldest.replies.push(reply);
        let is_complete = oldest.replies.len() == oldest.commands;
        let answered = is_complete.then(|| queues.in_flight.pop_front()).flatten();
        queues.silent_since = (!queues.in_flight.is_empty()).then_some(now);
        self.shared.is_stalled.store(false, Relaxed);
        let Some(InFlight { recipient, mut replies, weight, sent, .. }) = answered else {
            return Ok(());
        };
        queues.weight_in_flight -= weight;
        queues.round_trip = now - sent;
        let is_backlogged = queues.lanes.iter().any(|lane| !lane.is_empty());
        drop(queues);
        if is_backlogged {
            self.shared.may_send.notify_one();
        }
        match (recipient, self.shared.duties.get()) {
            (Recipient::Caller(_, sender), _) => _ = sender.send(Ok(replies)),
            (Recipient::Guard, Some(duties)) => duties.listener.check_guard(replies.remove(0))?,
            _ => {}
        }
        Ok(())
    }

    async fn watch(&self) -> Error {
        let timeout = self.shared.timeout;
        loop {
            let Some(since) = self.shared.queues.lock().silent_since else {
                self.has_sent.notified().await;
                continue;
            };
            let mut deadline = since + timeout;
            while self.stays_silent(since, deadline).await {
                deadline = Instant::now() + timeout;
                let Some(duties) = self.shared.duties.get() else { continue };
                let error = Error::timed_out(timeout);
                if since.elapsed() >= duties.longest_silence {
                    return error;
                }
                let was_stalled = self.shared.is_stalled.swap(true, Relaxed);
                let failed = self.fail_requests(&[Lane::Write, Lane::Lookup], &error);
                if !was_stalled {
                    duties.listener.on_stall((failed == 0).then_some(&error));
                }
            }
        }
    }

    async fn stays_silent(&self, since: Instant, deadline: Instant) -> bool {
        let is_silent = || self.shared.queues.lock().silent_since == Some(since);
        let step = LAST_STEP.min(self.shared.timeout / 8);
        time::sleep_until(deadline - step * 2).await;
        for _ in 0..2 {
            if is_silent() {
                time::sleep(step).await;
            }
        }
        is_silent()
    }

    /// Returns how many there were. Those in flight keep their place, since replies come in order.
    fn fail_requests(&self, lanes: &[Lane], error: &Error) -> usize {
        let (mut queues, mut senders) = (self.shared.queues.lock(), Vec::new());
        for request in &mut queues.in_flight {
            match mem::replace(&mut request.recipient, Recipient::Nobody) {
                Recipient::Caller(lane, sender) if lanes.contains(&lane) => senders.push(sender),
                other => request.recipient = other,
            }
        }
        for &lane in lanes {
            let queued = mem::take(&mut queues.lanes[lane as usize]);
            senders.extend(queued.into_iter().map(|(_, sender)| sender));
        }
        drop(queues);
        senders.into_iter().filter_map(|sender| sender.send(Err(error.clone())).ok()).count()
    }

    fn close(&self, error: &Error) {
        let queues = self.shared.queues.lock();
        self.shared.is_stalled.store(true, Relaxed);
        self.shared.closed.send_modify(|closed| _ = closed.get_or_insert_with(|| error.clone()));
        drop(queues);
        self.fail_requests(&LANES, error);
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.close(&Error::disconnected());
    }
}

impl Queues {
    fn pop(&mut self, lane: Lane) -> Option<(Request, super::connection::ReplySender)> {
        let lane = &mut self.lanes[lane as usize];
        let request = lane.pop_front();
        if lane.is_empty() {
            lane.shrink_to(IDLE_CAPACITY);
        }
        request
    }

    fn launch(
        &mut self,
        request: Request,
        recipient: Recipient,
        now: Instant,
        batch: &mut Vec<u8>,
    ) {
        let Request { bytes, commands, reply_bytes } = request;
        let weight = LEAST_WEIGHT.max(bytes.len() + reply_bytes);
        batch.extend(bytes);
        self.weight_in_flight += weight;
        self.silent_since.get_or_insert(now);
        let replies = Vec::with_capacity(commands);
        self.in_flight.push_back(InFlight { recipient, commands, replies, weight, sent: now });
    }
}

//! The task behind a connection. It writes requests, reads replies, and watches for silence.
//!
//! All three are in one task on purpose. If the runtime is too busy to read the socket, it is too
//! busy to declare a timeout, so a queue in this process is never taken for an outage of the server.

use std::future::{pending, poll_fn};
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_lite::FutureExt;
use futures_lite::future::yield_now;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use redis::{PushKind, Value};
use tokio::io::{self, AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, oneshot};
use tokio::time::{self, Instant};

use super::connection::{InFlight, Lane, Queues, Recipient, Replies, ReplySender, Request, Shared};
use super::pacing::Pacer;
use crate::redis::Error;

/// The bytes of the requests in flight and of their replies. It bounds what the server holds for us,
/// far below its limit for a subscriber. One request may be larger.
const WINDOW: usize = 1 << 20;

/// Each request counts as this many bytes at least, so no more than 512 are in flight.
const LEAST_WEIGHT: usize = 2 << 10;

/// A timeout ends with two separate sleeps of at most this length. If the whole process was paused
/// past the deadline, they leave time to read the replies that arrived meanwhile.
const LAST_STEP: Duration = Duration::from_millis(25);

/// The driver yields after waking this many callers. Waking hundreds at once overflows a tokio worker's
/// queue, which can move another connection's driver behind every task of a burst.
const WAKES_PER_TURN: usize = 32;

/// A lane that has grown beyond this gives its memory back once it is empty.
const IDLE_CAPACITY: usize = 1024;

const LANES: [Lane; 3] = [Lane::Upkeep, Lane::Write, Lane::Lookup];
const TIMED_LANES: [Lane; 2] = [Lane::Write, Lane::Lookup];

/// Dropping it, as a runtime does when it shuts down, fails every request.
pub(super) struct Driver {
    shared: Arc<Shared>,
    /// A reply has become due.
    has_sent: Notify,
    pacer: Mutex<Pacer>,
    /// The callers that have been given their replies in this turn of the task.
    wakes: AtomicUsize,
}

impl Driver {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let pacer = Mutex::new(Pacer::new(Arc::clone(&shared.may_send), shared.timeout));
        Self { shared, has_sent: Notify::new(), pacer, wakes: 0.into() }
    }

    pub(super) async fn run(
        self,
        stream: impl AsyncRead + AsyncWrite,
        chore: oneshot::Receiver<BoxFuture<'static, ()>>,
    ) {
        let (reader, writer) = io::split(stream);
        let chore = async {
            if let Ok(chore) = chore.await {
                chore.await;
            }
            pending().await
        };
        // The chore comes first, so that what it asks for is written in the same turn.
        let mut work = pin!(chore.or(self.write(writer)).or(self.read(reader)).or(self.watch()));
        let error = poll_fn(|context| {
            self.shared.home.pulse();
            self.wakes.store(0, Relaxed);
            work.as_mut().poll(context)
        });
        self.close(&error.await);
    }

    async fn write(&self, mut writer: impl AsyncWrite + Unpin) -> Error {
        let mut last_guard = None;
        loop {
            let hold = self.pacer.lock().hold(Instant::now());
            let lanes = if hold.is_some() { &[Lane::Write][..] } else { &TIMED_LANES };
            let batch = self.next_batch(lanes, &mut last_guard);
            if batch.is_empty() {
                let may_send = self.shared.may_send.notified();
                match hold {
                    Some(until) => _ = time::timeout_at(until, may_send).await,
                    None => may_send.await,
                }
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

    /// Takes all upkeep, and then requests from each of `lanes` in turn until the window is full.
    fn next_batch(&self, lanes: &[Lane], last_guard: &mut Option<Instant>) -> Vec<u8> {
        let (mut queues, mut batch, now) = (self.shared.queues.lock(), Vec::new(), Instant::now());
        let since_guard = last_guard.map_or(Duration::MAX, |last| now - last);
        let has_work = |queues: &Queues| {
            queues.weight_in_flight < WINDOW
                && lanes.iter().any(|&lane| !queues.lanes[lane as usize].is_empty())
        };
        if (has_work(&queues) || !queues.lanes[Lane::Upkeep as usize].is_empty())
            && let Some(guard) =
                self.shared.duties.get().and_then(|it| it.listener.guard(since_guard))
        {
            *last_guard = Some(now);
            queues.launch((&guard).into(), Recipient::Guard, now, &mut batch);
        }
        while let Some((request, sender)) = queues.pop(Lane::Upkeep) {
            queues.launch(request, Recipient::Caller(Lane::Upkeep, sender), now, &mut batch);
        }
        while has_work(&queues) {
            for &lane in lanes {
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
            if self.wakes.load(Relaxed) >= WAKES_PER_TURN {
                yield_now().await;
            }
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
        let Some(InFlight { recipient, mut replies, weight, sent, .. }) = answered else {
            return Ok(());
        };
        queues.weight_in_flight -= weight;
        queues.round_trip = now - sent;
        // A late reply does not end a stall. Otherwise a slow server would get a steady stream of
        // requests again, its replies would leave no silence, and every read would wait for it.
        if queues.round_trip <= self.shared.timeout {
            self.shared.is_stalled.store(false, Relaxed);
        } else if self.shared.is_stalled.load(Relaxed) {
            let timeout = self.shared.timeout;
            for sender in queues.take_callers(&TIMED_LANES, |sent| now - sent > timeout) {
                _ = sender.send(Err(Error::timed_out(timeout)));
            }
        }
        let is_backlogged = queues.lanes.iter().any(|lane| !lane.is_empty());
        drop(queues);
        if is_backlogged {
            self.shared.may_send.notify_one();
        }
        match (recipient, self.shared.duties.get()) {
            (Recipient::Caller(_, sender), _) => {
                self.wakes.fetch_add(1, Relaxed);
                let _receipt = Some(self.pacer.lock().receipt());
                _ = sender.send(Ok(Replies { values: replies, sent, _receipt }));
            }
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
                let failed = self.fail_requests(&TIMED_LANES, &error);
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

    /// Returns how many callers were told.
    fn fail_requests(&self, lanes: &[Lane], error: &Error) -> usize {
        let mut queues = self.shared.queues.lock();
        let mut senders = queues.take_callers(lanes, |_| true);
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
    /// Takes the callers from those requests in flight that are overdue, given when they were sent.
    /// The requests keep their places, since replies come in order.
    fn take_callers(
        &mut self,
        lanes: &[Lane],
        is_overdue: impl Fn(Instant) -> bool,
    ) -> Vec<ReplySender> {
        let mut senders = Vec::new();
        for request in self.in_flight.iter_mut().take_while(|it| is_overdue(it.sent)) {
            match mem::replace(&mut request.recipient, Recipient::Nobody) {
                Recipient::Caller(lane, sender) if lanes.contains(&lane) => senders.push(sender),
                other => request.recipient = other,
            }
        }
        senders
    }

    fn pop(&mut self, lane: Lane) -> Option<(Request, ReplySender)> {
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

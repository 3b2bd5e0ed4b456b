//! The task behind a connection. In each turn it reads replies, writes requests, and judges the server.
//!
//! All three are in one task on purpose. If the runtime is too busy to read the socket, it is too
//! busy to declare a timeout, so a queue in this process is never taken for an outage of the server.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_lite::{Stream, stream};
use futures_util::future::BoxFuture;
use redis::{PushKind, RedisResult, Value};
use tokio::io::{self, AsyncRead, AsyncWrite};
use tokio::sync::oneshot;
use tokio::task::coop;
use tokio::time::{self, Instant, Sleep};

use super::connection::{Duties, Shared};
use super::lag::Backlog;
use super::pacing::Pacer;
use super::window::{Recipient, Window};
use super::{Lane, Replies, Request, convert};
use crate::redis::Error;

/// A turn ends after this many requests have been answered. Waking hundreds of callers at once overflows
/// a tokio worker's queue, which can move another connection's driver behind every task of a burst.
const ANSWERS_PER_TURN: usize = 32;

/// The order in which the lanes get room in the window. A lookup that takes a lease can lead to two
/// writes. If those fell behind the lookups, a burst would hold more leases than it could renew.
const ROTA: [Lane; 4] = [Lane::Write, Lane::Write, Lane::Write, Lane::Lookup];

/// The buffer of unwritten bytes keeps this much of its memory when it is empty.
const IDLE_CAPACITY: usize = 64 << 10;

/// Dropping it, as a runtime does when it shuts down, fails every request.
pub(super) struct Driver {
    shared: Arc<Shared>,
    window: Window,
    /// The bytes of requests in the window that the socket has not yet taken.
    unwritten: VecDeque<u8>,
    pacer: Pacer,
    rota_place: usize,
    backlog: Option<Backlog>,
    last_guard: Option<Instant>,
    /// When the latest reply came, or a request entered the empty window.
    silent_since: Instant,
    is_ticking: bool,
}

impl Driver {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            window: Window::new(shared.timeout),
            unwritten: VecDeque::new(),
            pacer: Pacer::new(Arc::clone(&shared.driver), shared.timeout),
            rota_place: 0,
            backlog: None,
            last_guard: None,
            silent_since: Instant::now(),
            is_ticking: false,
            shared,
        }
    }

    pub(super) async fn run(
        mut self,
        socket: impl AsyncRead + AsyncWrite,
        chore: oneshot::Receiver<BoxFuture<'static, ()>>,
    ) {
        let (reader, writer) = io::split(socket);
        let (mut incoming, mut writer) = (pin!(values_from(reader)), pin!(writer));
        let mut timer = pin!(time::sleep(Duration::ZERO));
        let mut chore = pin!(async {
            if let Ok(chore) = chore.await {
                chore.await;
            }
            pending::<()>().await;
        });
        let mut take_turn = |context: &mut Context<'_>| {
            self.shared.home.pulse();
            self.window.clock.stop_waiting();
            // The chore comes before the writing, so that what it asks for is sent in the same turn.
            _ = chore.as_mut().poll(context);
            let has_read_all = self.read(incoming.as_mut(), context)?;
            self.shared.driver.register(context.waker());
            self.fill_window();
            if let Poll::Ready(Err(error)) = self.poll_write(writer.as_mut(), context) {
                return Err(Error::unavailable(error));
            }
            self.keep_time(timer.as_mut(), context)?;
            if has_read_all && !self.window.is_empty() {
                self.window.clock.start_waiting();
            }
            Ok(())
        };
        let error =
            poll_fn(|context| take_turn(context).map_or_else(Poll::Ready, |()| Poll::Pending));
        let error = error.await;
        self.close(&error);
    }

    /// Returns whether it stopped because the server has sent nothing more.
    fn read(
        &mut self,
        mut incoming: Pin<&mut impl Stream<Item = RedisResult<Value>>>,
        context: &mut Context<'_>,
    ) -> Result<bool, Error> {
        let mut answers = 0;
        while answers < ANSWERS_PER_TURN {
            let Poll::Ready(Some(value)) = incoming.as_mut().poll_next(context) else {
                // Tokio also makes a socket look empty to a task that has had its share of a turn.
                return Ok(coop::has_budget_remaining());
            };
            let reply = match value.map_err(Error::unavailable)? {
                // A subscription is confirmed by a push, which is the reply to its command.
                Value::Push { kind: PushKind::Subscribe | PushKind::SSubscribe, .. } => Value::Okay,
                Value::Push { kind, data } => {
                    if let Some(duties) = self.shared.duties.get() {
                        duties.listener.on_push(kind, data);
                    }
                    continue;
                }
                reply => reply,
            };
            if self.window.is_empty() {
                // A server may say why it is about to close the connection.
                convert::<Value>(reply)?;
                return Err(Error::unavailable("it sent a reply to no request"));
            }
            self.silent_since = Instant::now();
            if let Some((recipient, replies)) = self.window.answer(reply) {
                self.deliver(recipient, replies)?;
                answers += 1;
            }
        }
        context.waker().wake_by_ref();
        Ok(false)
    }

    fn deliver(&self, recipient: Recipient, mut replies: Replies) -> Result<(), Error> {
        // A late reply does not end a stall, or reads would keep going back to a slow server.
        if replies.lag < self.shared.timeout {
            self.shared.is_stalled.store(false, Relaxed);
        }
        match (recipient, self.shared.duties.get()) {
            (Recipient::Caller(caller), _) => {
                let _receipt = Some(self.pacer.receipt());
                _ = caller.sender.send(Ok(Replies { _receipt, ..replies }));
            }
            (Recipient::Guard, Some(duties)) => {
                duties.listener.check_guard(replies.values.swap_remove(0))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes all upkeep, and then requests from each of the other lanes in turn while there is room.
    fn fill_window(&mut self) {
        let (shared, window, now) = (&self.shared, &mut self.window, Instant::now());
        let open = if self.pacer.allows_lookups(now) { &ROTA[..] } else { &[Lane::Write] };
        let mut lanes = shared.lanes.lock();
        let mut launch = |window: &mut Window, request: Request, recipient| {
            if window.is_empty() {
                self.silent_since = now;
            }
            window.push(&request, recipient, now);
            self.unwritten.extend(&request.bytes);
        };
        let has_work = lanes.has_any(&[Lane::Upkeep]) || (lanes.has_any(open) && !window.is_full());
        let since_guard = self.last_guard.map_or(Duration::MAX, |last| now - last);
        if has_work
            && let Some(guard) = shared.duties.get().and_then(|it| it.listener.guard(since_guard))
        {
            self.last_guard = Some(now);
            launch(window, (&guard).into(), Recipient::Guard);
        }
        while let Some((request, caller)) = lanes.pop(Lane::Upkeep) {
            launch(window, request, Recipient::Caller(caller));
        }
        while lanes.has_any(open) && !window.is_full() {
            self.rota_place = self.rota_place.wrapping_add(1);
            if let Some((request, caller)) = lanes.pop(open[self.rota_place % open.len()]) {
                launch(window, request, Recipient::Caller(caller));
            }
        }
        if lanes.has_any(open) {
            self.backlog.get_or_insert_with(|| Backlog::new(window.clock.read()));
        } else {
            self.backlog = None;
        }
    }

    fn poll_write(
        &mut self,
        mut writer: Pin<&mut impl AsyncWrite>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while !self.unwritten.is_empty() {
            match ready!(writer.as_mut().poll_write(context, self.unwritten.as_slices().0))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => _ = self.unwritten.drain(..written),
            }
        }
        self.unwritten.shrink_to(IDLE_CAPACITY);
        writer.poll_flush(context)
    }

    /// Judges the server at each tick. The timer runs on between requests, which is cheaper than
    /// setting one for each, and stops at the first tick that finds nothing to wait for.
    fn keep_time(
        &mut self,
        mut timer: Pin<&mut Sleep>,
        context: &mut Context<'_>,
    ) -> Result<(), Error> {
        loop {
            if self.is_ticking {
                if timer.as_mut().poll(context).is_pending() {
                    return Ok(());
                }
                let shared = Arc::clone(&self.shared);
                shared.duties.get().map_or(Ok(()), |duties| self.judge(duties))?;
            }
            // Lookups that the pacer holds back need the timer too, since their hold has a limit.
            self.is_ticking =
                !self.window.is_empty() || self.shared.lanes.lock().has_any(&Lane::TIMED);
            if !self.is_ticking {
                return Ok(());
            }
            timer.as_mut().reset(Instant::now() + self.window.clock.begin_tick());
        }
    }

    /// Fails the requests that the server has kept waiting for too long.
    ///
    /// If it has lagged for the whole timeout over one request, the connection also stalls, and reads
    /// avoid the server until it answers in time again.
    fn judge(&mut self, duties: &Duties) -> Result<(), Error> {
        let (timeout, now) = (self.shared.timeout, self.window.clock.read());
        let is_overdue = self.window.lag() >= timeout;
        if is_overdue && self.silent_since.elapsed() >= duties.longest_silence {
            return Err(Error::timed_out(timeout));
        }
        let begins_stall = is_overdue && !self.shared.is_stalled.swap(true, Relaxed);
        let mut lanes = self.shared.lanes.lock();
        let lengths = Lane::TIMED.map(|lane| lanes.len(lane));
        let is_hopeless = |it: &mut Backlog| is_overdue || it.is_hopeless(now, lengths, timeout);
        let fails_all = self.backlog.take_if(is_hopeless).is_some() || begins_stall;
        let mut callers = if fails_all { lanes.take_callers(&Lane::TIMED) } else { Vec::new() };
        drop(lanes);
        callers.extend(self.window.take_callers(|caller, lag| {
            caller.patience.is_some_and(|patience| fails_all || lag >= patience)
        }));
        let error = Error::timed_out(timeout);
        let mut is_reported = false;
        for caller in callers {
            is_reported |= caller.fail(&error);
        }
        if begins_stall {
            duties.listener.on_stall((!is_reported).then_some(&error));
        }
        Ok(())
    }

    fn close(&mut self, error: &Error) {
        let mut lanes = self.shared.lanes.lock();
        self.shared.is_stalled.store(true, Relaxed);
        self.shared.closed.send_modify(|closed| _ = closed.get_or_insert_with(|| error.clone()));
        let queued = lanes.take_callers(&Lane::ALL);
        drop(lanes);
        for caller in self.window.take_callers(|_, _| true).into_iter().chain(queued) {
            caller.fail(error);
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.close(&Error::disconnected());
    }
}

/// The replies and pushes that the server sends. It never ends: a closed socket gives an error.
fn values_from(reader: impl AsyncRead + Unpin) -> impl Stream<Item = RedisResult<Value>> {
    stream::unfold((Default::default(), reader), |(mut decoder, mut reader)| async {
        let value = redis::parse_redis_value_async(&mut decoder, &mut reader).await;
        Some((value, (decoder, reader)))
    })
}

//! A call's place in line, and what the call means for the loader that has made it.

use std::future;
use std::pin::{Pin, pin};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_lite::FutureExt;
use futures_lite::future::zip;
use tokio::time::Instant;

use super::Scheduler;
use super::holders::{Awaited, Waits};
use super::nested::Maker;
use crate::loading_cache::job::{Id, Job, LoaderCall};
use crate::loads::nesting;

/// Says that a call is waiting for some jobs of one cache, until it is dropped.
pub(in crate::loading_cache) struct Claim {
    id: Id,
    scheduler: Arc<Scheduler>,
    /// The jobs that had no turn when the claim was made.
    queued: Vec<Id>,
    /// When the call began to wait, unless its leaving says nothing about the source.
    unanswered_since: Option<Instant>,
    loader: Option<WaitingLoader>,
}

/// The job whose loader made the call.
struct WaitingLoader {
    job: Arc<Job>,
    /// See [`LoaderCall::is_from_spawned_task`].
    is_from_spawned_task: bool,
    awaited: Awaited,
    /// How long it is until one of the awaited jobs seems to hang.
    time_to_hang: Duration,
    /// For each kind of [`Awaited`], whether the loader's queue has been told of such a wait.
    is_noted: [AtomicBool; Awaited::ALL.len()],
}

impl WaitingLoader {
    /// Tells the loader's queue of this kind of wait, unless it has been told already.
    fn note(&self, awaited: Awaited) {
        if !self.is_noted[awaited as usize].swap(true, SeqCst) {
            self.job.scheduler.update(|queue| queue.holders.begin_wait(self.job.id, awaited));
        }
    }

    fn waits(&self) -> Waits {
        self.is_noted.each_ref().map(|is_noted| is_noted.load(SeqCst).into())
    }
}

impl Drop for WaitingLoader {
    fn drop(&mut self) {
        let is_foreign = self.awaited == Awaited::Foreign;
        self.job.scheduler.foreign_waits.fetch_sub(usize::from(is_foreign), SeqCst);
        let noted = Awaited::ALL.into_iter().filter(|&it| self.waits()[it as usize] > 0);
        let job = &self.job;
        job.scheduler.update(|queue| noted.for_each(|it| queue.holders.end_wait(job.id, it)));
    }
}

/// Wakes a loader, and records that the cause was one of its calls and not some other work.
struct CallWaker {
    job: Weak<Job>,
    waker: Waker,
}

impl Wake for CallWaker {
    fn wake(self: Arc<Self>) {
        if let Some(job) = self.job.upgrade() {
            job.is_woken_by_call.store(true, SeqCst);
        }
        self.waker.wake_by_ref();
    }
}

impl Claim {
    pub(in crate::loading_cache) fn new<'job>(
        scheduler: &Arc<Scheduler>,
        jobs: impl IntoIterator<Item = &'job Arc<Job>>,
        made_by: Option<&LoaderCall>,
    ) -> Self {
        let (id, now, mut queued) = (Id::new(), Instant::now(), Vec::new());
        let (mut is_for_foreign, mut time_to_hang) = (false, scheduler.grace());
        for job in jobs {
            if made_by.is_some() {
                is_for_foreign |= job.is_foreign;
                time_to_hang = time_to_hang.min(job.time_to_hang(now));
            }
            // The keys of one bulk job come one after another.
            if scheduler.has_limit() && queued.last() != Some(&job.id) {
                queued.push(job.id);
            }
        }
        let loader = made_by.map(|call| WaitingLoader {
            job: Arc::clone(&call.job),
            is_from_spawned_task: call.is_from_spawned_task,
            awaited: match (is_for_foreign, call.job.scheduler.id == scheduler.id) {
                (true, _) => Awaited::Foreign,
                (false, true) => Awaited::OwnCache,
                (false, false) => Awaited::OtherCache,
            },
            time_to_hang,
            is_noted: Default::default(),
        });
        if let Some(loader) = &loader {
            loader.job.scheduler.foreign_waits.fetch_add(usize::from(is_for_foreign), SeqCst);
            loader.job.scheduler.note_call(scheduler);
        }
        scheduler.update(|queue| {
            let maker = made_by.map(|call| Maker::of(&call.job));
            queue.add_claim(id, &mut queued, maker, nesting::is_in_loading_method());
        });
        // This cannot wait until the loader pauses, because it may block its thread on the call.
        loader.iter().filter(|it| !it.is_from_spawned_task).for_each(|it| it.note(it.awaited));
        Self { id, scheduler: Arc::clone(scheduler), queued, unanswered_since: Some(now), loader }
    }

    /// Waits for the call's `answer`. If a loader made the call, more and more jobs may borrow that
    /// loader's turn as the wait drags on.
    pub(in crate::loading_cache) async fn wait_for<T>(
        &self,
        answer: Pin<&mut impl Future<Output = T>>,
    ) -> T {
        let Some(loader) = self.loader.as_ref().filter(|it| it.job.scheduler.has_limit()) else {
            return answer.await;
        };
        let watch = async {
            Box::pin(zip(self.watch_for_hang(loader), self.watch_for_deadlock(loader))).await;
            future::pending().await
        };
        let mut wait = pin!(answer.or(watch));
        future::poll_fn(|context| {
            let (job, waker) = (Arc::downgrade(&loader.job), context.waker().clone());
            let waker = Waker::from(Arc::new(CallWaker { job, waker }));
            wait.as_mut().poll(&mut Context::from_waker(&waker))
        })
        .await
    }

    /// A loader that waits for a hung job, of any cache, lets other keys use its turn. Without a
    /// timeout it does not, because it would then take the turn back beyond the limit.
    async fn watch_for_hang(&self, loader: &WaitingLoader) {
        let cache = &loader.job.scheduler;
        let waits_for_job = !loader.is_from_spawned_task && loader.awaited != Awaited::Foreign;
        if waits_for_job && cache.timeout.is_some() {
            cache.sleep(loader.time_to_hang).await;
            loader.note(Awaited::HungJob);
        }
    }

    async fn watch_for_deadlock(&self, loader: &WaitingLoader) {
        let cache = &loader.job.scheduler;
        if loader.awaited != Awaited::OwnCache {
            // The other cache or the foreign load may come to need any job of this cache. Each round
            // also wakes the loader, so that it can take back a turn that it has lent.
            loop {
                cache.sleep(cache.grace() / 2).await;
                if loader.is_noted[Awaited::Foreign as usize].load(SeqCst) {
                    loader.note(Awaited::SlowForeign);
                } else if self.scheduler.may_wait_for_foreign() {
                    loader.note(Awaited::Foreign);
                }
                loader.note(loader.awaited);
            }
        } else if loader.is_from_spawned_task {
            // Only a long stay in the queue suggests that the loader is waiting for its task.
            cache.sleep(cache.grace()).await;
            if cache.update(|queue| queue.waiting.contains_any(&self.queued)) == Some(true) {
                loader.note(Awaited::OwnCache);
            }
        }
    }

    pub(in crate::loading_cache) fn never_count_as_giving_up(&mut self) {
        self.unanswered_since = None;
    }

    /// Lets the jobs that are still queued run after the call has gone.
    pub(in crate::loading_cache) fn leave_to_background(&self, room: usize) {
        self.scheduler.run_in_background(self.queued.iter().copied(), room);
    }

    /// Ends the claim of a call that is not being dropped. If a loader made the call, this then waits
    /// until that loader has a turn.
    pub(in crate::loading_cache) async fn finish(mut self, was_answered: bool) {
        let gave_up = self.unanswered_since.take().filter(|_| !was_answered);
        self.leave_line(gave_up);
        let Some(loader) = self.loader.as_ref().filter(|it| !it.is_from_spawned_task) else {
            return;
        };
        let (cache, waits) = (&loader.job.scheduler, loader.waits());
        let turn = future::poll_fn(|context| {
            let waker = context.waker().clone();
            let poll = cache.update(|queue| queue.holders.poll_return(loader.job.id, waits, waker));
            poll.unwrap_or(Poll::Ready(()))
        });
        match cache.timeout {
            Some(_) => turn.await,
            None => turn.or(Box::pin(cache.sleep(cache.grace()))).await,
        }
    }

    fn leave_line(&mut self, gave_up: Option<Instant>) {
        gave_up.into_iter().for_each(|since| self.scheduler.pass_on_giving_up(since));
        let queued = std::mem::take(&mut self.queued);
        if !queued.is_empty() {
            let maker = self.loader.as_ref().map(|loader| Maker::of(&loader.job));
            self.scheduler.update(|queue| {
                gave_up.into_iter().for_each(|since| queue.overload.note_giving_up(since));
                queue.remove_claim(self.id, &queued, maker);
            });
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // A loader's deadline for another key of its cache says nothing about the cache's callers.
        let is_nested = self.loader.as_ref().is_some_and(|it| it.awaited == Awaited::OwnCache);
        let hangs = self.scheduler.hangs.as_ref().filter(|_| !is_nested);
        if let Some((hangs, since)) = hangs.zip(self.unanswered_since) {
            hangs.note_deadline(since.elapsed());
        }
        self.leave_line(self.unanswered_since);
    }
}

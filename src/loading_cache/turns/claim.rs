//! A call's place in line.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Poll;

use tokio::time::Instant;

use super::Scheduler;
use super::nested::Maker;
use crate::loading_cache::job::{Id, Job, LoaderCall};

/// Says that a call is waiting for some jobs of one cache, until it is dropped.
pub(in crate::loading_cache) struct Claim {
    id: Id,
    scheduler: Arc<Scheduler>,
    /// The jobs that had no turn when the claim was made.
    queued: Vec<Id>,
    /// When the call began to wait, until it has been answered or has left.
    unanswered_since: Option<Instant>,
    loader: Option<WaitingLoader>,
}

/// The job whose loader made the call.
struct WaitingLoader {
    job: Arc<Job>,
    is_for_foreign: bool,
    is_for_own_cache: bool,
}

impl WaitingLoader {
    fn waits(&self) -> &AtomicUsize {
        match (self.is_for_foreign, self.is_for_own_cache) {
            (true, _) => &self.job.waits_for_foreign,
            (false, true) => &self.job.waits_for_own_cache,
            (false, false) => &self.job.waits_for_other_caches,
        }
    }

    fn maker(&self) -> Maker {
        Maker { cache: self.job.scheduler.id, seniority: self.job.seniority }
    }
}

impl Claim {
    pub(in crate::loading_cache) fn new<'job>(
        scheduler: &Arc<Scheduler>,
        jobs: impl IntoIterator<Item = &'job Arc<Job>>,
        made_by: Option<&LoaderCall>,
    ) -> Self {
        let (id, mut queued, mut is_for_foreign) = (Id::new(), Vec::new(), false);
        for job in jobs {
            is_for_foreign |= job.is_foreign;
            // The keys of one bulk job come one after another.
            if scheduler.has_limit() && queued.last() != Some(&job.id) {
                queued.push(job.id);
            }
        }
        let loader = made_by.map(|call| WaitingLoader {
            job: Arc::clone(&call.job),
            is_for_foreign,
            is_for_own_cache: call.job.scheduler.id == scheduler.id,
        });
        if let Some(loader) = &loader {
            loader.waits().fetch_add(1, SeqCst);
            loader.job.scheduler.note_call(scheduler);
        }
        let maker = loader.as_ref().map(WaitingLoader::maker);
        scheduler.update(|queue| queue.add_claim(id, &mut queued, maker));
        // A loader that blocks its thread on this call never gets to pause.
        loader.iter().for_each(|loader| loader.job.scheduler.note_use(&loader.job));
        let unanswered_since = Some(Instant::now());
        Self { id, scheduler: Arc::clone(scheduler), queued, unanswered_since, loader }
    }

    pub(in crate::loading_cache) fn never_count_as_giving_up(&mut self) {
        self.unanswered_since = None;
    }

    /// Lets the jobs that are still queued run after the call has gone.
    pub(in crate::loading_cache) fn leave_to_background(&self, room: usize) {
        self.scheduler.run_in_background(self.queued.iter().copied(), room);
    }

    /// Ends the claim of a call that waits no more. If a loader made the call, this then waits until
    /// that loader has its turn back.
    pub(in crate::loading_cache) async fn finish(mut self, was_answered: bool) {
        if was_answered {
            self.never_count_as_giving_up();
        }
        self.leave_line();
        let Some(WaitingLoader { job, .. }) = &self.loader else { return };
        poll_fn(|context| {
            let waker = context.waker().clone();
            let poll = job.scheduler.update(|queue| queue.poll_resume(self.id, job.id, waker));
            poll.unwrap_or(Poll::Ready(()))
        })
        .await;
    }

    fn leave_line(&mut self) {
        let (queued, gave_up) = (std::mem::take(&mut self.queued), self.unanswered_since.take());
        gave_up.into_iter().for_each(|since| self.scheduler.pass_on_giving_up(since));
        if !queued.is_empty() {
            let maker = self.loader.as_ref().map(WaitingLoader::maker);
            self.scheduler.update(|queue| {
                gave_up.into_iter().for_each(|since| queue.overload.note_giving_up(since));
                queue.remove_claim(self.id, &queued, maker);
            });
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.leave_line();
        if let Some(loader) = &self.loader {
            loader.waits().fetch_sub(1, SeqCst);
            loader.job.scheduler.update(|queue| queue.cancel_resume(self.id));
            if loader.job.waits() == [0; 3] {
                loader.job.scheduler.note_use(&loader.job);
            }
        }
    }
}

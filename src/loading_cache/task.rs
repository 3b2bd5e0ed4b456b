//! The task that runs a job: it waits for a turn, calls a loader, and ends the loads of its keys.

use std::any::Any;
use std::collections::HashSet;
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, ready};
use std::time::Duration;

use futures_lite::{FutureExt, future};
use tokio::time::{self, Instant};

use super::away::Away;
use super::job::Job;
use super::turns::Turn;
use super::{LoadError, Loaded, LoadingCache, Shared};
use crate::cache::{Cause, Leader, ShardedLfu};
use crate::loads::nesting::{Inside, Loader};
use crate::removal::FirstPanic;

/// The queue holds this many refreshes, or as many as the cache has entries if that is more.
const MIN_BACKGROUND_ROOM: usize = 1024;

type OwnedLeader<K, V, S> = Leader<Arc<ShardedLfu<K, V, S>>, K, V, S>;

/// An answer for each of a task's leaders, in their order, or `None` if its job is dropped from the
/// queue.
pub(super) type Ending<V, E> = Option<Result<Vec<Loaded<V>>, LoadError<E>>>;

/// Who waits for a task when it is spawned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Caller,
    Nobody,
}

/// An error that is remembered for each key of a job.
pub(super) struct Failure<E> {
    pub(super) error: LoadError<E>,
    pub(super) job: Arc<Job>,
}

/// Dropped while it still leads loads, as when its runtime shuts down, it counts them as failures.
pub(super) struct Task<K, V, E, S> {
    pub(super) job: Arc<Job>,
    pub(super) leaders: Vec<OwnedLeader<K, V, S>>,
    shared: Arc<Shared<K, V, E>>,
}

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(super) fn spawn(&self, mut task: Task<K, V, E, S>, audience: Audience) {
        let Shared { settings, scheduler, counters, .. } = &*self.shared;
        let refreshes = task.refreshes();
        counters.refreshes.add(refreshes);
        let Some(runtime) = settings.runtime() else { return task.fail(LoadError::NoRuntime) };
        self.purger.iter().for_each(|purger| purger.keep_running(&runtime));
        if settings.has_second_level() && settings.timeout.is_some() {
            task.job.away.get_or_init(|| Away::new(runtime.clone(), self.shared.pulse.clone()));
        }
        if refreshes > 0 {
            scheduler.run_in_background([task.job.id], self.background_room());
        }
        #[cfg(feature = "tracing")]
        let span = super::trace::span(audience, task.leaders.len());
        #[cfg(not(feature = "tracing"))]
        let _ = audience;
        let mut alive = self.alive.subscribe();
        let run = async move {
            future::or(async { _ = alive.changed().await }, task.run()).await;
            // If it is the cache that has gone, nobody is left to hear of a failure.
            task.leaders.clear();
        };
        #[cfg(feature = "tracing")]
        let run = super::trace::inside(span, run);
        match &settings.wrap_task {
            Some(wrap) => runtime.spawn(wrap(Box::pin(run))),
            None => runtime.spawn(run),
        };
    }

    /// How many jobs may be queued that are wanted although nobody waits for them.
    pub(super) fn background_room(&self) -> usize {
        self.cache.shards.entries().max(MIN_BACKGROUND_ROOM)
    }
}

impl<K, V, E, S> Task<K, V, E, S> {
    pub(super) fn new(shared: &Arc<Shared<K, V, E>>, job: Arc<Job>) -> Self {
        shared.counters.tasks.fetch_add(1, SeqCst);
        Self { job, leaders: Vec::new(), shared: Arc::clone(shared) }
    }

    pub(super) fn add(&mut self, leader: OwnedLeader<K, V, S>) {
        self.leaders.push(leader);
        self.job.keys.store(self.leaders.len(), SeqCst);
    }

    fn refreshes(&self) -> usize {
        self.leaders.iter().filter(|leader| leader.cause() == Cause::Refresh).count()
    }

    /// Counts and reports an error, and ends each load through `end`.
    fn end_in_error(&mut self, error: &LoadError<E>, end: impl Fn(&mut OwnedLeader<K, V, S>)) {
        let Shared { settings, counters, .. } = &*self.shared;
        counters.count_failure(self.leaders.len(), self.refreshes(), error);
        let (mut leaders, mut first_panic) = (mem::take(&mut self.leaders), FirstPanic::default());
        leaders.iter_mut().for_each(|leader| first_panic.catch(|| end(leader)));
        // Every load has ended by now, so the hook may ask for any of the keys.
        if let Some(hook) = &settings.on_refresh_error {
            let refreshes = leaders.iter().filter(|leader| leader.cause() == Cause::Refresh);
            refreshes.for_each(|leader| first_panic.catch(|| hook(leader.key(), error)));
        }
        drop(leaders);
        first_panic.resume();
    }
}

impl<K, V, E, S> Task<K, V, E, S>
where
    K: Hash + Eq + Clone,
    V: Clone,
    E: Send + Sync + 'static,
    S: BuildHasher,
{
    async fn run(&mut self) {
        let ending = self.work().await;
        self.shared.scheduler.leave(&self.job);
        match ending {
            Some(Ok(answers)) => {
                let leaders = mem::take(&mut self.leaders);
                self.finish(leaders.into_iter().zip(answers));
            }
            Some(Err(error)) => self.fail(error),
            None => self.drop_unwanted(),
        }
    }

    /// The wait and the loader are timed apart. Under one deadline, a long queue would start every
    /// loader just before its time was up, and none would finish.
    async fn work(&mut self) -> Ending<V, E> {
        #[cfg(feature = "redis")]
        if let Some(level) = self.shared.settings.second_level.clone() {
            // The box keeps the tasks of other caches small.
            let detour = AssertUnwindSafe(Box::pin(self.run_through(&*level)));
            return detour.catch_unwind().await.unwrap_or_else(|panic| Some(panicked(panic)));
        }
        let load = async {
            if !self.wait_for_turn().await {
                return None;
            }
            Some(self.call_loader(self.leaders.iter().map(|it| it.key().clone()).collect()).await)
        };
        // Nothing in the cache changes before the loader has returned.
        AssertUnwindSafe(load).catch_unwind().await.unwrap_or_else(|panic| Some(panicked(panic)))
    }

    /// An answer for each key, in their order. The job must have a turn.
    pub(super) async fn call_loader(&self, keys: Vec<K>) -> Result<Vec<Loaded<V>>, LoadError<E>> {
        let Shared { scheduler, counters, settings, .. } = &*self.shared;
        let (job, began) = (&self.job, Instant::now());
        job.begin(began);
        job.has_called.store(true, SeqCst);
        let _timing = counters.time_loader_call(began);
        let hangs = scheduler.hangs.as_ref().map(|hangs| (hangs, hangs.answers()));
        let result =
            within(settings.timeout, self.load_while_in_turn(keys)).await.and_then(|it| it);
        if let Some((hangs, answers_before)) = hangs {
            let mut keys = self.leaders.iter().map(|leader| leader.id().hash());
            match result {
                Err(LoadError::TimedOut) => {
                    hangs.note_timeout(keys.next().filter(|_| keys.len() == 0), answers_before);
                }
                _ => hangs.note_answer(keys),
            }
        }
        result
    }

    /// Polls the loader only while it has a turn, so that it cannot send a query while another job
    /// runs in its place.
    async fn load_while_in_turn(&self, keys: Vec<K>) -> Result<Vec<Loaded<V>>, LoadError<E>> {
        let (job, scheduler) = (&self.job, &self.shared.scheduler);
        let (mut load, mut grace) = (pin!(self.load(keys)), None);
        poll_fn(|context| {
            match scheduler.resume(job, context) {
                Turn::Held => {}
                Turn::Lent { is_firm: true } => return Poll::Pending,
                Turn::Lent { is_firm: false } => {
                    let begin = || Box::pin(scheduler.sleep(scheduler.grace()));
                    ready!(grace.get_or_insert_with(begin).poll(context));
                }
                Turn::Lost => return Poll::Ready(Err(LoadError::TimedOut)),
            }
            grace = None;
            let on_thread = OnThread::enter(job);
            let poll = load.as_mut().poll(context);
            drop(on_thread);
            if poll.is_pending() {
                scheduler.pause(job);
            }
            poll
        })
        .await
    }

    pub(super) async fn wait_for_turn(&self) -> bool {
        let scheduler = &self.shared.scheduler;
        let expiry = async {
            if let Some(moment) = self.job.expires_at {
                time::sleep_until(moment).await;
                scheduler.expire(&self.job);
            }
            future::pending().await
        };
        poll_fn(|context| scheduler.poll_turn(&self.job, context)).or(expiry).await
    }

    async fn load(&self, mut keys: Vec<K>) -> Result<Vec<Loaded<V>>, LoadError<E>> {
        let settings = &self.shared.settings;
        let Some(bulk_loader) = settings.bulk_loader.as_ref().filter(|_| self.job.is_bulk) else {
            return Ok(vec![(settings.loader)(keys.swap_remove(0)).await?]);
        };
        // A key has two leaders if a write beat the first before `get_many` came to a duplicate.
        let mut asked = HashSet::with_capacity(keys.len());
        let distinct = keys.iter().filter(|&key| asked.insert(key)).cloned().collect();
        let found = bulk_loader(distinct).await.map_err(LoadError::failed)?;
        // A stray key may be another spelling of one that seems to be absent.
        let strays = found.keys().filter(|key| !asked.contains(key)).count();
        if strays > 0 {
            self.job.has_stray_keys.store(true, SeqCst);
            self.shared.counters.stray_keys.add(strays);
            #[cfg(feature = "tracing")]
            tracing::warn!(strays, "the bulk loader returned keys that it was not asked for");
        }
        let answer = |key| {
            let value = found.get(key).cloned();
            let is_in_doubt = value.is_none() && strays > 0;
            Loaded { value, keep_for: is_in_doubt.then_some(Duration::ZERO) }
        };
        Ok(keys.iter().map(answer).collect())
    }

    pub(super) fn finish(&self, answers: impl Iterator<Item = (OwnedLeader<K, V, S>, Loaded<V>)>) {
        let mut answers = answers.peekable();
        let Some(cache) = answers.peek().map(|(leader, _)| leader.cache()) else { return };
        let remember_absence = self.shared.settings.remember_absence;
        let (mut work, mut first_panic) = (cache.shards.work(), FirstPanic::default());
        // A load whose end panics is handed over, and the call that began it must not try again.
        self.job.is_lost.store(true, SeqCst);
        for (leader, answer) in answers {
            first_panic.catch(|| answer.end(leader, remember_absence, &mut work));
        }
        // Every load has ended by now, so the listener may ask for any of the keys.
        drop(work);
        first_panic.resume();
    }

    pub(super) fn fail(&mut self, error: LoadError<E>) {
        let span = self.shared.settings.remember_errors;
        let is_remembered = !span.is_zero() && self.job.has_called.load(SeqCst);
        let failure = Arc::new(Failure { error: error.clone(), job: Arc::clone(&self.job) });
        let for_waiters = Arc::new(error);
        self.end_in_error(&failure.error, |leader| {
            if is_remembered {
                leader.remember_error(failure.clone(), span);
            }
            leader.fail(Some(for_waiters.clone()));
        });
    }

    /// Ends the loads of a job that has been dropped from the queue. Nobody was waiting for them,
    /// and a caller who has come since will ask again.
    fn drop_unwanted(&mut self) {
        if self.job.has_expired(Instant::now()) {
            self.end_in_error(&LoadError::TimedOut, |leader| leader.fail(None));
        } else {
            self.shared.counters.dropped.add(self.leaders.len());
            self.leaders.clear();
        }
    }
}

impl<K, V, E, S> Drop for Task<K, V, E, S> {
    fn drop(&mut self) {
        self.shared.counters.tasks.fetch_sub(1, SeqCst);
        self.shared.scheduler.leave(&self.job);
        if !self.leaders.is_empty() {
            self.job.is_lost.store(true, SeqCst);
            self.end_in_error(&LoadError::Aborted, |leader| leader.fail(None));
        }
    }
}

/// This thread is polling a job's loader, until this is dropped.
struct OnThread<'job> {
    job: &'job Job,
    _inside: Option<Inside>,
}

impl<'job> OnThread<'job> {
    fn enter(job: &'job Arc<Job>) -> Self {
        job.is_on_thread.store(true, SeqCst);
        Self { job, _inside: Inside::enter(Loader::Task(job.clone())) }
    }
}

impl Drop for OnThread<'_> {
    fn drop(&mut self) {
        self.job.is_on_thread.store(false, SeqCst);
    }
}

fn panicked<T, E>(payload: Box<dyn Any + Send>) -> Result<T, LoadError<E>> {
    Err(LoadError::from_panic(&*payload))
}

async fn within<T, E>(
    timeout: Option<Duration>,
    work: impl Future<Output = T>,
) -> Result<T, LoadError<E>> {
    match timeout {
        Some(timeout) => time::timeout(timeout, work).await.map_err(|_| LoadError::TimedOut),
        None => Ok(work.await),
    }
}

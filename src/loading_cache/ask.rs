//! What a call does about one key while that key's shard is locked: it takes what is there, joins
//! the key's load, or begins one for a task to lead.

use std::future;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use equivalent::Equivalent;

use super::job::{Job, LoaderCall};
use super::patience::Patience;
use super::task::{Audience, Failure, Task};
use super::turns::Claim;
use super::wanted_alone::Want;
use super::{Answer, LoadError, LoadingCache};
use crate::cache::{Delegation, Leader, Unanswered};
use crate::expiry::{Pacing, head_start};
use crate::hash::KeyHash;
use crate::loads::{Load, LoadId, Memo, Waiter, nesting};
use crate::storage::Slot;

/// Which method was called.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Get,
    Refresh,
    Many,
    Each,
}

/// How far a call has come with one key.
pub(super) enum Progress<V, E> {
    Unanswered,
    Waiting(Wait<V>),
    /// A recent bulk load of the key failed, perhaps because of another key.
    Remembered(Arc<Failure<E>>),
    Answered(Answer<V, E>),
}

pub(super) struct Wait<V> {
    pub(super) waiter: Waiter<V>,
    pub(super) job: Arc<Job>,
    pub(super) hash: KeyHash,
    /// This call began the load.
    pub(super) is_own: bool,
    /// The answer may be too old for this `refresh`: the loader was called earlier, or the job may
    /// answer from a second level.
    pub(super) is_too_early: bool,
}

impl<V, E> Progress<V, E> {
    pub(super) fn awaited_job(&self) -> Option<&Arc<Job>> {
        if let Self::Waiting(wait) = self { Some(&wait.job) } else { None }
    }
}

pub(super) struct Asker<'cache, Q: ?Sized, K, V, E, S> {
    pub(super) owner: &'cache LoadingCache<K, V, E, S>,
    pub(super) purpose: Purpose,
    pub(super) patience: Patience<'cache>,
    to_key: fn(&Q) -> K,
    /// Set if a loader made this call, once the call has to wait.
    made_by: Option<Arc<LoaderCall>>,
    /// Set once a call for one key has joined a bulk load.
    want: Option<Want<'cache>>,
    /// The tasks for the loads that this call waits for, and for those that it only sets off. Only
    /// the last of each may take more keys.
    awaited: Vec<Task<K, V, E, S>>,
    background: Vec<Task<K, V, E, S>>,
}

impl<'cache, Q, K, V, E, S> Asker<'cache, Q, K, V, E, S>
where
    Q: Hash + Equivalent<K> + ?Sized,
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    pub(super) fn new(
        owner: &'cache LoadingCache<K, V, E, S>,
        purpose: Purpose,
        to_key: fn(&Q) -> K,
    ) -> Self {
        let settings = &owner.shared.settings;
        let patience = Patience::new(settings.time_to_wait(), settings.runtime.as_ref());
        let (awaited, background) = (Vec::new(), Vec::new());
        Self { owner, purpose, patience, to_key, made_by: None, want: None, awaited, background }
    }

    /// Looks at a key that was no plain hit. The first look of a call has 1 for `lookups`, and so
    /// counts a hit or a miss.
    pub(super) fn ask(
        &mut self,
        key: &Q,
        mut open: Unanswered<'_, K, V>,
        lookups: u64,
    ) -> Progress<V, E> {
        let Some(memo) = self.memo(key, &open) else {
            return self.join_or_lead(key, open, lookups);
        };
        if open.stale.is_some_and(|slot| !self.is_outdated(&open, slot)) {
            return Progress::Answered(Ok(open.count_and_get(lookups)));
        }
        let Memo::Failed(failure) = memo else {
            open.locked.counters.hits += lookups;
            return Progress::Answered(Ok(None));
        };
        open.locked.counters.misses += lookups;
        drop(open);
        Progress::Remembered(failure.downcast().expect("a task remembers this type"))
    }

    pub(super) fn ask_again(&mut self, key: &Q) -> Progress<V, E> {
        if self.patience.is_spent() {
            return Progress::Answered(self.old_value_or(key, LoadError::TimedOut));
        }
        if self.purpose == Purpose::Refresh {
            return self.join_or_lead(key, self.owner.cache.lock_for_reload(key), 0);
        }
        match self.owner.cache.try_hit_again(key, &mut |_| false) {
            Ok(value) => Progress::Answered(Ok(Some(value))),
            Err(open) => self.ask(key, open, 0),
        }
    }

    /// Asks again for a key whose remembered failure is no answer to this call.
    pub(super) fn ask_past_failure(&mut self, key: &Q) -> Progress<V, E> {
        match self.owner.cache.try_hit_again(key, &mut |_| false) {
            Ok(value) => Progress::Answered(Ok(Some(value))),
            Err(open) => self.join_or_lead(key, open, 0),
        }
    }

    /// The first look of `refresh`. Any load that it meets later began after this one.
    pub(super) fn ask_for_reload(&mut self, key: &Q) -> Progress<V, E> {
        let mut progress = self.join_or_lead(key, self.owner.cache.lock_for_reload(key), 0);
        if let Progress::Waiting(wait) = &mut progress {
            wait.is_too_early |= !wait.is_own && wait.job.has_called.load(SeqCst);
        }
        progress
    }

    fn join_or_lead(
        &mut self,
        key: &Q,
        mut open: Unanswered<'_, K, V>,
        lookups: u64,
    ) -> Progress<V, E> {
        let found = open.locked.loads.find(open.hash, key);
        if let Some(slot) = open.stale
            && self.purpose != Purpose::Refresh
            && !self.is_outdated(&open, slot)
        {
            let value = open.count_and_get(lookups);
            if self.joinable(&mut open, found).is_none() && self.is_due(&open, slot) {
                self.lead(key, found, open, Audience::Nobody);
            }
            return Progress::Answered(Ok(value));
        }
        open.locked.counters.misses += lookups;
        self.made_by = self.made_by.take().or_else(|| LoaderCall::current(&self.owner.cloned_by));
        // A load that is still queued will read the source after the write that has beaten it, so
        // it is still good to join. If each write led to a new one, the callers of a key that is
        // written often would be spread over many loads, of which few would get a turn.
        let has_second_level = self.owner.shared.settings.has_second_level();
        open.locked.loads.revive(found, |runner| {
            let job = Job::of(Arc::clone(runner));
            if has_second_level { job.will_look_again.load(SeqCst) } else { !job.has_begun() }
        });
        let (hash, seniority) = (open.hash, open.locked.loads.next_seniority());
        let (waiter, job, is_own) = match self.joinable(&mut open, found) {
            Some((load, _)) if nesting::holds_up(load) => {
                drop(open);
                return Progress::Answered(self.old_value_or(key, LoadError::Cycle));
            }
            Some((load, job)) => {
                if job.is_bulk && !self.is_bulk() {
                    self.want.get_or_insert_with(|| self.owner.shared.wanted_alone.add(hash));
                }
                (load.join(seniority), job, false)
            }
            None => {
                let (waiter, job) = self.lead(key, found, open, Audience::Caller);
                (waiter.expect("the load is awaited"), job, true)
            }
        };
        let is_too_early =
            self.purpose == Purpose::Refresh && has_second_level && !job.is_reload.load(SeqCst);
        Progress::Waiting(Wait { waiter, job, hash, is_own, is_too_early })
    }

    /// The key's current load and its job, unless that is overdue.
    fn joinable<'lock>(
        &self,
        open: &'lock mut Unanswered<'_, K, V>,
        found: Option<LoadId>,
    ) -> Option<(&'lock mut Load<K, V>, Arc<Job>)> {
        let (load, now) = (self.owner.cache.joinable(open, found)?, self.patience.now());
        let foreign = || Job::foreign(&self.owner.shared.scheduler, now) as _;
        let job = Job::of(Arc::clone(load.runner.get_or_insert_with(foreign)));
        (!job.is_overdue(now)).then_some((load, job))
    }

    fn lead(
        &mut self,
        key: &Q,
        found: Option<LoadId>,
        mut open: Unanswered<'_, K, V>,
        audience: Audience,
    ) -> (Option<Waiter<V>>, Arc<Job>) {
        let (owner, is_bulk, is_awaited) =
            (self.owner, self.is_bulk(), audience == Audience::Caller);
        let bulk_age =
            open.stale.filter(|_| is_bulk).and_then(|slot| self.refresh_age(&open, slot));
        let later_by = bulk_age.map_or(Duration::ZERO, |age| head_start(open.hash, age));
        owner.cache.postpone_refresh(&mut open, later_by);
        let scheduler = &owner.shared.scheduler;
        let is_suspect = scheduler.hangs.as_ref().is_some_and(|hangs| hangs.is_suspect(open.hash));
        // A key that seems to hang loads alone, so that it can be held back without the others.
        let is_batched = is_bulk
            && !is_suspect
            && !found.is_some_and(|key| scheduler.is_key_full(key))
            && !owner.shared.wanted_alone.contains(open.hash);
        let has_room = |task: &Task<K, V, E, S>| {
            task.job.is_bulk && task.job.key_count() < owner.shared.settings.max_batch_size
        };
        let tasks = if is_awaited { &mut self.awaited } else { &mut self.background };
        let has_open_batch = tasks.last().is_some_and(has_room);
        // A key that loads alone goes before the open batch, which has to stay the last.
        let at = tasks.len() - usize::from(has_open_batch);
        if !(is_batched && has_open_batch) {
            // A loader waits for the misses that it begins, but not for the refreshes.
            let begun_by = self.made_by.as_ref().filter(|_| is_awaited);
            let job = Job::new(scheduler, is_batched, is_suspect, begun_by, self.patience.now());
            job.is_reload.store(self.purpose == Purpose::Refresh, SeqCst);
            tasks.insert(at, Task::new(&owner.shared, job));
        }
        let task = &mut tasks[at];
        let delegation = Delegation { runner: task.job.clone(), is_awaited };
        let make_key = || (self.to_key)(key);
        let (leader, waiter) =
            Leader::begin(Arc::clone(&owner.cache), make_key, found, Some(delegation), open);
        if scheduler.has_limit() && scheduler.timeout.is_some() {
            task.job.capped_keys.lock().push(found.unwrap_or(leader.id()));
        }
        task.add(leader);
        (waiter, Arc::clone(&task.job))
    }

    fn is_bulk(&self) -> bool {
        matches!(self.purpose, Purpose::Many | Purpose::Each)
            && self.owner.shared.settings.bulk_loader.is_some()
    }

    /// Each key's head start would split a bulk call's refreshes into many small ones. So a bulk
    /// call waits until some key has reached its full age, and then takes the others along.
    fn is_due(&self, open: &Unanswered<'_, K, V>, slot: Slot) -> bool {
        !self.is_bulk() || self.until_full_age(open, slot).is_none_or(|(left, _)| left.is_zero())
    }

    /// If this call has set off a bulk refresh, adds those of `keys` that are old enough for one.
    pub(super) fn take_along<'key>(&mut self, keys: impl Iterator<Item = &'key Q>)
    where
        Q: 'key,
    {
        if !self.is_bulk() || self.background.is_empty() {
            return;
        }
        for key in keys {
            let mut open = self.owner.cache.lock_for_reload(key);
            let found = open.locked.loads.find(open.hash, key);
            let time_left = open.stale.and_then(|slot| self.until_full_age(&open, slot));
            if time_left.is_some_and(|(left, age)| left <= age - Pacing::earliest_refresh(age))
                && self.joinable(&mut open, found).is_none()
            {
                self.lead(key, found, open, Audience::Nobody);
            }
        }
    }

    /// The time until an entry would be due for a refresh without its head start, and its refresh age.
    fn until_full_age(
        &self,
        open: &Unanswered<'_, K, V>,
        slot: Slot,
    ) -> Option<(Duration, Duration)> {
        let (stale, age) = (open.locked.shard.lifetime(slot).stale?, self.refresh_age(open, slot)?);
        let full_age = stale.saturating_add(head_start(open.hash, age));
        Some((full_age.saturating_sub(self.owner.cache.time.clock.now()), age))
    }

    fn refresh_age(&self, open: &Unanswered<'_, K, V>, slot: Slot) -> Option<Duration> {
        let (cache, (key, value)) = (&self.owner.cache, open.locked.shard[slot].as_pair());
        cache.own_refresh_age(key, value).or(cache.time.refresh_after)
    }

    fn is_outdated(&self, open: &Unanswered<'_, K, V>, slot: Slot) -> bool {
        let outdated = open.locked.shard.lifetime(slot).outdated;
        outdated.is_some_and(|outdated| outdated <= self.owner.cache.time.clock.now())
    }

    fn memo(&self, key: &Q, open: &Unanswered<'_, K, V>) -> Option<Memo> {
        let slot = open.locked.loads.find_memo(open.hash, key)?;
        open.locked.loads.memo(slot, self.owner.cache.time.clock.now()).cloned()
    }

    /// Takes note of what a wait for a key has come to. With no answer, the call will ask again.
    pub(super) fn note(&mut self, key: &Q, answer: Option<Answer<V, E>>) -> Progress<V, E> {
        let Some(answer) = answer else { return Progress::Unanswered };
        if matches!(answer, Ok(_) | Err(LoadError::Failed(_))) {
            // The source is answering, so the keys that are left wait only behind their own kind.
            match self.purpose {
                Purpose::Each => self.patience.begin_again(),
                _ => self.patience.queue_again(),
            }
        }
        Progress::Answered(answer.or_else(|error| self.old_value_or(key, error)))
    }

    /// The answer for a key whose load has failed. Hold no lock.
    pub(super) fn old_value_or(&self, key: &Q, error: LoadError<E>) -> Answer<V, E> {
        self.takes_old_values().then(|| self.owner.cache.peek(key)).flatten().map(Some).ok_or(error)
    }

    /// While the source hangs, this is ready with the key's old value shortly before the caller is
    /// likely to leave. Otherwise it never is.
    pub(super) fn old_value_in_time<'key>(
        &self,
        key: &'key Q,
        hash: KeyHash,
    ) -> impl Future<Output = V> + use<'cache, 'key, Q, K, V, E, S> {
        let LoadingCache { cache, shared, .. } = self.owner;
        let hangs = shared.scheduler.hangs.as_ref().filter(|_| self.takes_old_values());
        let pause = shared.settings.remember_errors;
        let span = hangs.and_then(|it| it.time_for_reload(hash, pause));
        let wait = span.map(|span| Box::pin(self.patience.until_it_has_lasted(span)));
        async move {
            if let Some(wait) = wait {
                wait.await;
                if let Some(value) = cache.peek(key) {
                    return value;
                }
            }
            future::pending().await
        }
    }

    fn takes_old_values(&self) -> bool {
        self.owner.cache.time.wait_if_older_than.is_some() && self.purpose != Purpose::Refresh
    }

    pub(super) fn claim<'job>(&self, jobs: impl Iterator<Item = &'job Arc<Job>>) -> Claim {
        Claim::new(&self.owner.shared.scheduler, jobs, self.made_by.as_deref())
    }

    /// Hold no lock, and claim the awaited jobs first.
    pub(super) fn spawn_tasks(&mut self) {
        self.awaited.drain(..).for_each(|task| self.owner.spawn(task, Audience::Caller));
        self.background.drain(..).for_each(|task| self.owner.spawn(task, Audience::Nobody));
    }
}

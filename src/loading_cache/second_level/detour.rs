//! How a task answers its keys when the cache has a second level.
//!
//! News of a change in the second level beats a load as any write does, and the news is often of
//! the very value that the task is waiting for. So before a task reads anything, it begins a new
//! load for each key that has been beaten. What it reads after that is newer than the write.

use std::collections::{HashMap, HashSet};
use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_lite::FutureExt;
use futures_util::future::join_all;
use tokio::time::Instant;

use super::{Answer, Fetch, Found, SecondLevel, Terms};
use crate::cache::{Delegation, Leader, ShardedLfu};
use crate::loading_cache::LoadError;
use crate::loading_cache::job::Job;
use crate::loading_cache::task::{Ending, Task};

/// How often an answer that was overtaken by news is read again, so that it can be kept.
const MAX_REREADS: u8 = 2;

/// A key that the task has yet to answer.
struct Open<K, V> {
    key: K,
    fetch: Box<dyn Fetch<V>>,
    is_missing: bool,
    rereads: u8,
}

/// How a job's wait in the queue has ended.
enum Queued {
    GotTurn,
    Dropped,
    /// Another process has loaded the key meanwhile.
    Overtaken,
}

impl<K, V, E, S> Task<K, V, E, S>
where
    K: Hash + Eq + Clone,
    V: Clone,
    E: Send + Sync + 'static,
    S: BuildHasher,
{
    /// Ends the loads of the keys as their answers come. The ending is for those that are left.
    pub(in crate::loading_cache) async fn run_through(
        &mut self,
        level: &dyn SecondLevel<K, V>,
    ) -> Ending<V, E> {
        let (job, cache) = (Arc::clone(&self.job), self.leaders[0].cache());
        let has_limit = job.scheduler.has_limit();
        // With a limit, the wait for another process stands for the wait for a turn.
        let longest_wait = job.scheduler.timeout.filter(|_| has_limit);
        let terms = Terms { is_reload: job.is_reload.load(SeqCst), longest_wait };
        let mut seen = HashSet::new();
        let keys = self.leaders.iter().map(Leader::key).filter(|&key| seen.insert(key));
        let mut open = Vec::from_iter(keys.map(|key| Open {
            key: key.clone(),
            fetch: level.fetch(key.clone(), terms),
            is_missing: false,
            rereads: 0,
        }));
        drop(seen);

        while !open.is_empty() {
            open = unless_dropped(&job, self.look(&cache, open, !has_limit)).await?;
            let mut missing;
            (missing, open) = open.into_iter().partition(|it| it.is_missing);
            if missing.is_empty() {
                let waits = join_all(open.iter_mut().map(|it| it.fetch.wait()));
                match has_limit {
                    true => unless_dropped(&job, waits).await?,
                    false => away(&job, waits).await,
                };
                continue;
            }
            if has_limit {
                match self.queue(&mut missing, open.is_empty()).await {
                    Queued::GotTurn => {}
                    Queued::Dropped => return None,
                    Queued::Overtaken => {
                        job.scheduler.end_turn(&job);
                        open.append(&mut missing);
                        continue;
                    }
                }
                let looked = self.look(&cache, missing, true).await;
                let busy: Vec<_>;
                (missing, busy) = looked.into_iter().partition(|it| it.is_missing);
                open.extend(busy);
            }
            if missing.is_empty() {
                job.scheduler.end_turn(&job);
            } else if let Err(error) = self.load_and_share(&cache, &mut missing, level).await {
                let fallback = |mut it: Open<K, V>| Some((it.key, it.fetch.take_fallback()?));
                self.answer(&cache, missing.into_iter().filter_map(fallback).collect());
                if open.is_empty() {
                    return Some(Err(error));
                }
                // The loader was not asked for the keys that other processes are loading.
                let busy = HashSet::<_>::from_iter(open.iter().map(|it| &it.key));
                let spared = self.leaders.extract_if(.., |it| busy.contains(it.key())).collect();
                self.fail(error);
                self.leaders = spared;
            }
        }
        Some(Ok(Vec::new()))
    }

    /// Waits for a turn to load the keys that are `missing`, which may be the job's `only` ones.
    ///
    /// Callers may join the job of a single key even after a write, so that a key that is popular and
    /// often written is served under overload. That write may be another process's store, so the job
    /// has to watch for it, or those callers would queue for a value that is there to be read.
    async fn queue(&self, missing: &mut [Open<K, V>], only: bool) -> Queued {
        if !self.job.scheduler.join_queue(&self.job) {
            return Queued::Dropped;
        }
        let turn =
            async { if self.wait_for_turn().await { Queued::GotTurn } else { Queued::Dropped } };
        let ([Open { fetch, .. }], true) = (missing, only) else { return turn.await };
        let overtaken = async {
            loop {
                fetch.news().await;
                // Callers may join during this look, so its answer can be too old for them.
                if let Found::Answer(_) = fetch.look(false).await {
                    return Queued::Overtaken;
                }
            }
        };
        self.job.will_look_again.store(true, SeqCst);
        let outcome = turn.or(overtaken).await;
        self.job.will_look_again.store(false, SeqCst);
        outcome
    }

    /// Answers the keys that the second level has, and returns the others.
    async fn look(
        &mut self,
        cache: &Arc<ShardedLfu<K, V, S>>,
        mut keys: Vec<Open<K, V>>,
        will_load: bool,
    ) -> Vec<Open<K, V>> {
        let (job, mut unanswered) = (Arc::clone(&self.job), Vec::new());
        while !keys.is_empty() {
            self.restart_beaten(cache, &mut keys);
            let looks = join_all(keys.iter_mut().map(|it| it.fetch.look(will_load)));
            let found = away(&job, looks).await;
            let mut answers = HashMap::new();
            for (mut open, found) in mem::take(&mut keys).into_iter().zip(found) {
                match found {
                    Found::Answer(_)
                        if open.rereads < MAX_REREADS && cache.is_beaten(&open.key) =>
                    {
                        open.rereads += 1;
                        keys.push(open);
                    }
                    Found::Answer(answer) => {
                        open.fetch.count_hit();
                        answers.insert(open.key, answer);
                    }
                    Found::Missing => unanswered.push(Open { is_missing: true, ..open }),
                    Found::Busy => unanswered.push(Open { is_missing: false, ..open }),
                }
            }
            self.answer(cache, answers);
        }
        unanswered
    }

    async fn load_and_share(
        &mut self,
        cache: &Arc<ShardedLfu<K, V, S>>,
        missing: &mut Vec<Open<K, V>>,
        level: &dyn SecondLevel<K, V>,
    ) -> Result<(), LoadError<E>> {
        self.restart_beaten(cache, missing);
        level.count_load();
        let keys = Vec::from_iter(missing.iter().map(|it| it.key.clone()));
        let began = std::time::Instant::now();
        let loaded = self.call_loader(keys).await;
        let load_time = began.elapsed();
        self.job.scheduler.end_turn(&self.job);
        let shares =
            missing.iter_mut().zip(loaded?).map(|(it, loaded)| it.fetch.share(loaded, load_time));
        let shared = away(&self.job, join_all(shares)).await;
        let answers = shared.into_iter().map(|loaded| Answer { loaded, age: Duration::ZERO });
        self.answer(cache, missing.drain(..).map(|it| it.key).zip(answers).collect());
        Ok(())
    }

    fn restart_beaten(&mut self, cache: &Arc<ShardedLfu<K, V, S>>, keys: &mut [Open<K, V>]) {
        for Open { key, fetch, .. } in keys {
            let mut unanswered = cache.lock_for_reload(key);
            let found = unanswered.locked.loads.find(unanswered.hash, key);
            // If the key has a value again, a later load has stored it.
            if unanswered.locked.loads.current(found).is_some() || unanswered.stale.is_some() {
                continue;
            }
            let delegation = Some(Delegation { runner: self.job.clone(), is_awaited: false });
            let (leader, _) =
                Leader::begin(Arc::clone(cache), || key.clone(), found, delegation, unanswered);
            self.leaders.push(leader);
            // It was read before the write.
            fetch.take_fallback();
        }
    }

    fn answer(&mut self, cache: &ShardedLfu<K, V, S>, answers: HashMap<K, Answer<V>>) {
        if answers.is_empty() {
            return;
        }
        // A key's newest load ends first, so that those who waited for an older one find its value.
        let mut ending = Vec::with_capacity(answers.len());
        for leader in mem::take(&mut self.leaders) {
            match answers.get(leader.key()) {
                Some(answer) => ending.push((leader, answer.loaded.clone())),
                None => self.leaders.push(leader),
            }
        }
        self.finish(ending.into_iter().rev());
        // No load was lost in a panic, and the task may yet be dropped from the queue.
        self.job.is_lost.store(false, SeqCst);
        answers.iter().for_each(|(key, answer)| cache.count_age(key, answer.age));
    }
}

/// `None` if the job is dropped first, because its callers have left.
async fn unless_dropped<T>(job: &Job, work: impl Future<Output = T>) -> Option<T> {
    let dropped = poll_fn(|context| job.scheduler.poll_dropped(job, context).map(|()| None));
    async { Some(work.await) }.or(dropped).await
}

/// Runs work whose time does not count against the job's callers.
async fn away<T>(job: &Job, work: impl Future<Output = T>) -> T {
    let Some(away) = job.away.get() else { return work.await };
    away.leave();
    let result = work.await;
    job.begin(Instant::now());
    away.come_back();
    result
}

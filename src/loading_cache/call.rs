//! A call that was not a plain hit: it asks for its keys, waits for their loads, and asks again for
//! those that a load has left unanswered.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use equivalent::Equivalent;
use futures_lite::FutureExt;

use super::ask::{Asker, Progress, Purpose, Wait};
use super::job::{Id, Job};
use super::patience::OutOfTime;
use super::turns::Claim;
use super::{Answer, LoadError};
use crate::loads::Outcome;

pub(super) struct Call<'cache, 'key, Q: ?Sized, K, V, E, S> {
    pub(super) asker: Asker<'cache, Q, K, V, E, S>,
    pub(super) keys: Vec<(&'key Q, Progress<V, E>)>,
}

/// How many of each bulk job's keys a call has asked for.
#[derive(Default)]
struct Coverage(HashMap<Id, usize>);

impl Coverage {
    /// A bulk load may have failed because of any of its keys. Its failure is the answer only to a
    /// call that asked for them all, and so would have made the same one.
    fn includes_all_of(&self, job: &Job) -> bool {
        job.key_count() <= self.0.get(&job.id).copied().unwrap_or(1)
    }
}

impl<Q, K, V, E, S> Call<'_, '_, Q, K, V, E, S>
where
    Q: Hash + Equivalent<K> + ?Sized,
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// The answers in the order of the keys. For [`Purpose::Many`] they end with the first error.
    pub(super) async fn run(mut self) -> impl Iterator<Item = Answer<V, E>> {
        while let Some((claim, coverage)) = self.begin_round() {
            let was_answered = claim.wait_for(pin!(self.wait_for_round(&claim, &coverage))).await;
            claim.finish(was_answered).await;
            self.asker.patience.queue_again();
        }
        self.keys.into_iter().map(|(_, progress)| match progress {
            Progress::Answered(answer) => answer,
            _ => unreachable!("a round begins while any key is unanswered"),
        })
    }

    /// Asks for the keys that are unanswered, and starts the loads that this call leads. All are
    /// started before any is waited for, so overlapping calls cannot deadlock. `None` if there is
    /// nothing to wait for.
    fn begin_round(&mut self) -> Option<(Claim, Coverage)> {
        for (key, progress) in &mut self.keys {
            if matches!(progress, Progress::Unanswered) {
                *progress = self.asker.ask_again(key);
            }
        }
        let coverage = self.coverage();
        for (key, progress) in &mut self.keys {
            if let Progress::Remembered(failure) = progress {
                *progress = if coverage.includes_all_of(&failure.job) {
                    Progress::Answered(self.asker.old_value_or(key, failure.error.clone()))
                } else {
                    self.asker.ask_past_failure(key)
                };
            }
        }
        let mut jobs =
            self.keys.iter().filter_map(|(_, progress)| progress.awaited_job()).peekable();
        let claim = jobs.peek().is_some().then(|| self.asker.claim(jobs));
        self.asker.spawn_tasks();
        Some((claim?, coverage))
    }

    fn coverage(&self) -> Coverage {
        let (mut coverage, mut seen) = (Coverage::default(), HashSet::new());
        for (key, progress) in self.keys.iter().filter(|_| self.keys.len() > 1) {
            let job = match progress {
                Progress::Waiting(Wait { job, is_own: false, .. }) => job,
                Progress::Remembered(failure) => &failure.job,
                _ => continue,
            };
            // A key may be listed twice.
            if seen.insert((job.id, self.asker.owner.cache.hasher.hash_one(key))) {
                *coverage.0.entry(job.id).or_default() += 1;
            }
        }
        coverage
    }

    /// Returns whether no key ran out of time.
    async fn wait_for_round(&mut self, claim: &Claim, coverage: &Coverage) -> bool {
        let mut was_answered = true;
        for at in 0..self.keys.len() {
            let (key, progress) = &mut self.keys[at];
            *progress = match mem::replace(progress, Progress::Unanswered) {
                Progress::Waiting(Wait { waiter, job, hash, is_own, is_too_early }) => {
                    let old_value = self.asker.old_value_in_time(*key, hash);
                    let old_value = async { Ok(Outcome::Loaded(old_value.await)) };
                    let answer = match self.asker.patience.wait(waiter, &job).or(old_value).await {
                        Err(OutOfTime) => {
                            was_answered = false;
                            Some(Err(LoadError::TimedOut))
                        }
                        Ok(_) if is_too_early => None,
                        Ok(outcome) => answer_of(
                            outcome,
                            &job,
                            is_own,
                            is_own || coverage.includes_all_of(&job),
                        ),
                    };
                    self.asker.note(key, answer)
                }
                other => other,
            };
            if self.asker.purpose == Purpose::Many && matches!(progress, Progress::Answered(Err(_)))
            {
                claim.leave_to_background(self.asker.owner.background_room());
                self.keys.truncate(at + 1);
                break;
            }
        }
        was_answered
    }
}

/// What a load's outcome means to a call, or `None` if the call should ask again. `is_covered` says
/// that the call asked for every key of the job.
fn answer_of<V, E: Send + Sync + 'static>(
    outcome: Outcome<V>,
    job: &Job,
    is_own: bool,
    is_covered: bool,
) -> Option<Answer<V, E>> {
    match outcome {
        Outcome::Loaded(value) => Some(Ok(Some(value))),
        Outcome::Absent => (is_covered || !job.has_stray_keys.load(SeqCst)).then_some(Ok(None)),
        Outcome::Failed(error) if is_covered => {
            error.downcast().ok().map(|error| Err(Arc::unwrap_or_clone(error)))
        }
        // On a runtime that has shut down, a call that tried again would do so for ever.
        Outcome::Abandoned if is_own && job.is_lost.load(SeqCst) => Some(Err(LoadError::Aborted)),
        Outcome::Failed(_) | Outcome::Abandoned => None,
    }
}

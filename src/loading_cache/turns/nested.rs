//! The claims that loaders have made.
//!
//! They are in the order of the outermost loads that they serve. The oldest of those is served first,
//! and to the end. If they took turns, all might time out with their work half done.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::waiting::Waiting;
use crate::loading_cache::job::{Id, Job};

/// The loader that has made a claim. These sort by cache, and then by the age of the outermost load.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Maker {
    pub(super) cache: Id,
    seniority: Id,
    pub(super) loader: Id,
}

impl Maker {
    pub(super) fn of(job: &Job) -> Self {
        Self { cache: job.scheduler.id, seniority: job.seniority, loader: job.id }
    }

    /// One that sorts before every loader of `cache`.
    fn first_of(cache: Id) -> Self {
        Self { cache, seniority: Id::LOWEST, loader: Id::LOWEST }
    }
}

#[derive(Default)]
pub(super) struct Nested {
    /// The jobs of each claim. Some may have begun or gone since it was made.
    claims: BTreeMap<(Maker, Id), VecDeque<Id>>,
    /// How many jobs those lists have, by the cache of their loaders.
    backlogs: HashMap<Id, usize>,
}

impl Nested {
    pub(super) fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    pub(super) fn backlog(&self, cache: Id) -> usize {
        self.backlogs.get(&cache).copied().unwrap_or(0)
    }

    pub(super) fn push(&mut self, claim: Id, maker: Maker, jobs: &[Id]) {
        self.claims.entry((maker, claim)).or_default().extend(jobs);
        *self.backlogs.entry(maker.cache).or_default() += jobs.len();
    }

    pub(super) fn remove(&mut self, claim: Id, maker: Maker) {
        let jobs = self.claims.remove(&(maker, claim));
        self.shrink_backlog(maker.cache, jobs.map_or(0, |jobs| jobs.len()));
    }

    /// The most senior loader of `cache` that has a claim here.
    pub(super) fn oldest(&self, cache: Id) -> Option<Maker> {
        let (&(maker, _), _) = self.claims.range((Maker::first_of(cache), Id::LOWEST)..).next()?;
        (maker.cache == cache).then_some(maker)
    }

    /// Takes out the next queued job that a loader needs.
    pub(super) fn next_for(&mut self, maker: Maker, waiting: &Waiting) -> Option<Id> {
        loop {
            let mut claims = self.claims.range_mut((maker, Id::LOWEST)..);
            let (&(_, claim), jobs) = claims.next().filter(|((it, _), _)| *it == maker)?;
            let before = jobs.len();
            let (job, left) = (waiting.pop_queued(jobs), jobs.len());
            self.shrink_backlog(maker.cache, before - left);
            if left == 0 {
                self.remove(claim, maker);
            }
            if job.is_some() {
                return job;
            }
        }
    }

    /// Takes out the next queued job that any loader of `cache` needs, and names that loader.
    pub(super) fn next_in(&mut self, cache: Id, waiting: &Waiting) -> Option<(Id, Id)> {
        loop {
            let maker = self.oldest(cache)?;
            if let Some(job) = self.next_for(maker, waiting) {
                return Some((job, maker.loader));
            }
        }
    }

    fn shrink_backlog(&mut self, cache: Id, jobs: usize) {
        match self.backlog(cache) - jobs {
            0 => self.backlogs.remove(&cache),
            left => self.backlogs.insert(cache, left),
        };
    }
}

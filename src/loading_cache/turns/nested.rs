//! The claims that loaders have made, whose jobs may run on the turns of loaders that are waiting.
//!
//! The oldest loader is served first, and to the end. If they took turns, all might time out with
//! their work half done. But a claim borrows only one turn until its first job has ended. Its jobs
//! may be blocked by a connection that another waiting loader holds, and that one needs its own turn
//! to finish.

use std::collections::{BTreeMap, HashMap, VecDeque};

use super::holders::{Holders, Tenure};
use super::waiting::Waiting;
use crate::loading_cache::job::Id;

/// Which loader has made a claim.
#[derive(Clone, Copy)]
pub(super) struct Maker {
    pub(super) cache: Id,
    pub(super) seniority: Id,
}

/// The claims by the cache of their loader, and then by its seniority and their own id.
#[derive(Default)]
pub(super) struct Nested(HashMap<Id, BTreeMap<(Id, Id), Needs>>);

#[derive(Default)]
struct Needs {
    /// Some of these may have begun or gone since the claim was made.
    jobs: VecDeque<Id>,
    first_chosen: Option<Id>,
}

impl Nested {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn push(&mut self, claim: Id, maker: Maker, jobs: &[Id]) {
        let claims = self.0.entry(maker.cache).or_default();
        claims.entry((maker.seniority, claim)).or_default().jobs.extend(jobs);
    }

    pub(super) fn remove(&mut self, claim: Id, maker: Maker) {
        let Some(claims) = self.0.get_mut(&maker.cache) else { return };
        claims.remove(&(maker.seniority, claim));
        if claims.is_empty() {
            self.0.remove(&maker.cache);
        }
    }

    /// Takes out the next job that a loader of `cache` needs and that may have a turn.
    pub(super) fn next(
        &mut self,
        cache: Id,
        waiting: &Waiting,
        holders: &Holders,
    ) -> Option<(Id, Tenure)> {
        let tenure_for = |needs: &Needs| match needs.first_chosen {
            Some(first) if holders.contains(first) => {
                holders.has_unowned().then_some(Tenure::Owned)
            }
            _ => Some(Tenure::Borrowed),
        };
        loop {
            let mut claims = self.0.get_mut(&cache)?.iter_mut();
            let (tenure, &(seniority, claim), needs) =
                claims.find_map(|(rank, needs)| Some((tenure_for(needs)?, rank, needs)))?;
            if let Some(job) = waiting.pop_queued(&mut needs.jobs) {
                needs.first_chosen.get_or_insert(job);
                return Some((job, tenure));
            }
            self.remove(claim, Maker { cache, seniority });
        }
    }
}

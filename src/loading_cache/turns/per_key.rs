//! Keeping the keys that hang from taking every turn.
//!
//! Each invalidation lets a key begin another load, so one key that hangs would soon have them all.
//! There is a cap on the turns that a key has been given since the source last answered for it. A
//! healthy key that is written often may therefore have more.
//!
//! Several keys that hang would take them all even so. The [suspects](Job::is_suspect) therefore share
//! a second cap. After an outage every key in use is a suspect, so each one that is answered makes
//! room for two, and the source's whole capacity soon comes back.

use std::collections::HashMap;

use hashlink::LinkedHashSet;

use crate::loading_cache::job::{Id, Job};
use crate::loads::LoadId;

/// What turns are counted against.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Account {
    Key(LoadId),
    Suspects,
}

pub(super) struct PerKey {
    limit: usize,
    accounts: HashMap<Account, Turns>,
    /// Accounts that have jobs held back, and have room for one by now.
    relieved: LinkedHashSet<Account>,
}

#[derive(Default)]
struct Turns {
    unanswered: LinkedHashSet<Id>,
    held_back: LinkedHashSet<Id>,
}

impl PerKey {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, accounts: HashMap::new(), relieved: LinkedHashSet::new() }
    }

    pub(super) fn is_key_full(&self, key: LoadId) -> bool {
        self.is_full(Account::Key(key))
    }

    /// The account for which a job has to wait. A bulk job never does, because it would hold up its
    /// other keys; a key that is full is left out of new batches instead. One that a loader needs
    /// does not wait for the suspects, which may be that very loader.
    pub(super) fn full_account(&self, job: &Job, is_nested: bool) -> Option<Account> {
        let applies = |&it: &Account| !(job.is_bulk || is_nested && it == Account::Suspects);
        accounts(job).into_iter().filter(applies).find(|&account| self.is_full(account))
    }

    /// Keeps a job for [`Self::next`].
    pub(super) fn hold_back(&mut self, job: &Job, account: Account) {
        self.change(account, |turns| _ = turns.held_back.replace(job.id));
        for other in accounts(job).into_iter().filter(|&other| other != account) {
            self.change(other, |turns| _ = turns.held_back.remove(&job.id));
        }
    }

    pub(super) fn forget_queued(&mut self, job: &Job) {
        for account in accounts(job) {
            self.change(account, |turns| _ = turns.held_back.remove(&job.id));
        }
    }

    pub(super) fn begin_turn(&mut self, job: &Job) {
        for account in accounts(job) {
            self.change(account, |turns| _ = turns.unanswered.insert(job.id));
        }
    }

    pub(super) fn end_turn(&mut self, job: &Job, was_answered: bool) {
        for account in accounts(job) {
            self.change(account, |turns| {
                turns.unanswered.remove(&job.id);
                match account {
                    Account::Key(_) if was_answered => turns.unanswered.clear(),
                    Account::Suspects if was_answered => _ = turns.unanswered.pop_back(),
                    _ => {}
                }
            });
        }
    }

    /// A job that was held back, and whose account now has room.
    pub(super) fn next(&self) -> Option<Id> {
        self.accounts[self.relieved.front()?].held_back.front().copied()
    }

    fn is_full(&self, account: Account) -> bool {
        let cap = match account {
            // With fewer than two, an invalidation could not get a key past one load that hangs.
            Account::Key(_) => (self.limit / 4).max(2),
            Account::Suspects => (self.limit / 2).max(1),
        };
        self.accounts.get(&account).is_some_and(|turns| turns.unanswered.len() >= cap)
    }

    fn change(&mut self, account: Account, change: impl FnOnce(&mut Turns)) {
        let turns = self.accounts.entry(account).or_default();
        change(turns);
        let holds_back = !turns.held_back.is_empty();
        if turns.unanswered.is_empty() && !holds_back {
            self.accounts.remove(&account);
        }
        if holds_back && !self.is_full(account) {
            self.relieved.replace(account);
        } else {
            self.relieved.remove(&account);
        }
    }
}

fn accounts(job: &Job) -> Vec<Account> {
    let keys = job.capped_keys.lock();
    let suspects = job.is_suspect.then_some(Account::Suspects);
    keys.iter().copied().map(Account::Key).chain(suspects).collect()
}

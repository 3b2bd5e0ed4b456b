//! Sending invalidations, and repeating those that are owed.

use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
use tokio::time;

use super::{Link, RETRIES, Shared, Target};
use crate::redis::buckets::Buckets;
use crate::redis::session::{Failures, Session};
use crate::redis::{Error, ErrorKind};

impl Link {
    /// Starts an invalidation in a task of its own, so it goes on if the future is dropped.
    pub(in crate::redis) fn invalidate(
        self: &Arc<Self>,
        target: Target,
    ) -> impl Future<Output = Result<(), Error>> + use<> {
        let (link, sent) = (Arc::clone(self), target.clone());
        let home = Arc::clone(&self.shared.home);
        let task = home.spawn(async move {
            link.shared.home.pulse();
            let failures = link.shared.send_patiently(&sent).await;
            link.shared.conclude(&sent, failures)
        });
        let shared = Arc::downgrade(&self.shared);
        async move {
            let error = match home.attend(task).await {
                Ok(Ok(result)) => return result,
                Ok(Err(_)) => {
                    let message = "the runtime that connected to Redis has shut down";
                    Error::new(ErrorKind::Unavailable, message)
                }
                Err(idle) => idle,
            };
            let Some(shared) = shared.upgrade() else { return Err(error) };
            let mut failures = Failures::default();
            failures.note::<()>(target.buckets(), Err(error));
            shared.conclude(&target, failures)
        }
    }

    /// Sends an invalidation once Redis can take it. Until then, this replica does not read the
    /// target from Redis. Its local values stay.
    pub(in crate::redis) fn invalidate_later(&self, target: Target) {
        self.shared.state.lock().ledger.owe(target);
        self.shared.repay.notify_one();
    }
}

impl Shared {
    /// In a cluster, a bucket is often without a master for only a moment, so this tries again.
    async fn send_patiently(&self, target: &Target) -> Failures {
        let began = Instant::now();
        let mut failures = self.send(target).await;
        while let Some(rest) = target.part_in(failures.buckets)
            && failures.buckets == failures.redirected
            && self.state.lock().is_cluster
            && began.elapsed() + RETRIES.first < self.settings.timeout
        {
            self.suspect(failures.buckets);
            time::sleep(RETRIES.first).await;
            failures = self.send(&rest).await;
        }
        failures
    }

    async fn send(&self, target: &Target) -> Failures {
        let sessions = self.state.lock().routes.sessions(target.buckets());
        let adrift = sessions.iter().fold(target.buckets(), |rest, (_, its)| rest - *its);
        let sends = sessions.iter().map(|(session, its)| self.send_to(session, *its, target));
        let mut failures = Failures::default();
        join_all(sends).await.into_iter().for_each(|more| failures.merge(more));
        if !adrift.is_empty() {
            failures.note::<()>(adrift, Err(Error::disconnected().redirect()));
        }
        failures
    }

    async fn send_to(&self, session: &Arc<Session>, buckets: Buckets, target: &Target) -> Failures {
        let mut failures = Failures::default();
        match target {
            Target::Keys(bucket, keys) => {
                failures.note(buckets, session.invalidate(*bucket, keys).await);
            }
            Target::Whole(_) => failures = session.clear(buckets).await,
        }
        let mut state = self.state.lock();
        let confirmed = buckets - failures.buckets;
        // If a bucket has changed hands while the reply was on its way, its new primary has to be told too.
        let overtaken =
            state.routes.select(confirmed, |it| it.session.is_some() && !it.leads_to(session));
        target.part_in(overtaken).into_iter().for_each(|part| state.ledger.owe(part));
        if let Some(part) = target.part_in(confirmed - overtaken) {
            state.ledger.confirm(part, session.reign.epoch());
        }
        if state.ledger.is_overfull() {
            let adrift = state.routes.adrift();
            state.ledger.forget_old(adrift, self.settings.max_staleness);
        }
        failures
    }

    /// Ends a caller's invalidation. The part that has failed is owed.
    fn conclude(&self, target: &Target, failures: Failures) -> Result<(), Error> {
        self.owe(target, &failures);
        failures.error.iter().for_each(|error| self.report(failures.buckets, error));
        // A read may have brought the old value from Redis while the invalidation was on its way.
        match target {
            Target::Keys(_, keys) => {
                keys.iter().for_each(|key| self.tell(|local| local.forget_encoded(key)));
            }
            Target::Whole(buckets) => self.forget(*buckets),
        }
        failures.error.map_or(Ok(()), Err)
    }

    fn owe(&self, target: &Target, failures: &Failures) {
        if let Some(part) = target.part_in(failures.buckets) {
            self.state.lock().ledger.owe(part);
        }
    }

    /// Repeats what is owed. It has a task of its own, because clearing a name can take longer than a heartbeat may wait.
    pub(super) async fn repay_debts(self: Arc<Self>) {
        loop {
            self.repay.notified().await;
            let targets = {
                let mut state = self.state.lock();
                let healthy = state.routes.healthy();
                state.ledger.begin_repaying(healthy)
            };
            let results = join_all(targets.iter().map(|target| self.send(target))).await;
            for (target, failures) in targets.iter().zip(results) {
                self.owe(target, &failures);
                failures.error.iter().for_each(|error| self.count(error));
            }
            self.state.lock().ledger.end_repaying();
        }
    }
}

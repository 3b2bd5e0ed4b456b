//! The leases that this replica holds, and their renewal.
//!
//! They are renewed in batches, apart from lookups and stores. With a request for each lease, the
//! renewals of a burst would queue behind its stores, and arrive after the leases had expired.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::time;

use super::Shared;
use super::keeper::Keeper;
use crate::redis::buckets::Buckets;
use crate::redis::record::Nonce;
use crate::redis::session::Renewal;

/// After a round of more leases than this, the pause begins only once the server has answered.
/// Otherwise the rounds could follow each other so closely that they took all of its time.
const LARGE_ROUND: usize = 8192;

#[derive(Default)]
pub(in crate::redis) struct Leases(Mutex<HashMap<Nonce, Renewal>>);

impl Leases {
    pub(in crate::redis) fn keep_renewing(&self, lease: Renewal) {
        self.0.lock().insert(lease.nonce, lease);
    }

    pub(in crate::redis) fn stop_renewing(&self, nonce: &Nonce) {
        let mut leases = self.0.lock();
        leases.remove(nonce);
        // This gives back the memory of a burst.
        let room = (leases.len() * 4).max(1024);
        leases.shrink_to(room);
    }

    fn within(&self, buckets: Buckets) -> Vec<Renewal> {
        self.0.lock().values().filter(|lease| buckets.contains(lease.bucket)).cloned().collect()
    }
}

impl Keeper {
    /// Renews the leases of this keeper's buckets for as long as its session lasts. The loads' own
    /// tasks do not do it, because a loader that blocks its thread would then lose its lease.
    pub(super) async fn renew_leases(self: Arc<Self>, shared: Weak<Shared>) {
        // The session's connection owns this future, so it must not keep the session alive.
        let begin_round = || {
            let (shared, session) = (shared.upgrade()?, self.session()?);
            let leases = shared.leases.within(self.buckets(&shared));
            // In a burst the replies are read late, so a round is waited for only when it has to be.
            let must_wait = leases.len() > LARGE_ROUND || !session.connection.is_answering();
            let round = session.renew(leases, shared.settings.lease);
            Some((must_wait.then_some(round), shared.settings.renewal_period()))
        };
        while let Some((round, pause)) = begin_round() {
            if let Some(round) = round {
                // The heartbeats report a server that fails, and the next round tries again.
                _ = round.await;
            }
            time::sleep(pause).await;
        }
    }
}

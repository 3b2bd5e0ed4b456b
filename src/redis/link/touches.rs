//! Telling Redis which records are in use.
//!
//! The hottest keys are always answered locally, so Redis takes them for the coldest. It would evict
//! them first, and each eviction drops the value on every replica.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::join_all;
use tokio::time;

use super::Shared;
use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::EncodedKey;

impl Shared {
    pub(super) async fn touch_hot_keys(self: Arc<Self>) {
        loop {
            time::sleep(self.settings.heartbeat_period()).await;
            let sessions = {
                let routes = &self.state.lock().routes;
                routes.sessions(routes.healthy())
            };
            let wishes =
                join_all(sessions.iter().map(|(session, _)| session.wants_touches())).await;
            let wanted = sessions.iter().zip(wishes).filter(|(_, is_wanted)| *is_wanted);
            let wanted = wanted.fold(Buckets::NONE, |all, ((_, its), _)| all | *its);
            let mut hot = BTreeMap::<Bucket, Vec<EncodedKey>>::new();
            for key in self.tell(|local| local.take_hot_keys(!wanted.is_empty())) {
                hot.entry(Bucket::of(&key)).or_default().push(key);
            }
            let mut touches = Vec::new();
            for (session, its) in &sessions {
                let own = (*its & wanted).iter().filter_map(|bucket| hot.get_key_value(&bucket));
                touches.extend(own.map(|(&bucket, keys)| session.touch(bucket, keys)));
            }
            join_all(touches).await;
        }
    }
}

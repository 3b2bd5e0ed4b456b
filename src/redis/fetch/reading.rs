//! Judging a record: whether it is of use, and for how long.

use std::time::Duration;

use serde::de::DeserializeOwned;

use super::{DEFAULT_LIFETIME, Fetcher, KeyFetch};
use crate::expiry::Pacing;
use crate::loading_cache::Loaded;
use crate::loading_cache::second_level::Answer;
use crate::redis::keys;
use crate::redis::record::{EPOCH_MARK, Kind, Record};
use crate::redis::session::Session;

/// For this long, a record that replaced an undecodable one is not replaced for the same reason.
/// The two sides of a rolling deploy would otherwise invalidate each other with every read.
const TRUCE: Duration = Duration::from_secs(60);

impl<K, V: DeserializeOwned, S> KeyFetch<K, V, S> {
    /// Returns a record's answer and what is left of its lifetime, if it is of use. `now` is the
    /// server's time, and `in_redis` is how much longer the server will keep the record.
    pub(super) fn read(
        &mut self,
        bytes: &[u8],
        session: &Session,
        now: Duration,
        in_redis: Option<Duration>,
    ) -> Option<Answer<V>> {
        let Fetcher { settings, local, counters, .. } = &*self.fetcher;
        let Some(record) = Record::parse(bytes) else {
            counters.undecodable.add_one();
            self.store_as = Some(Kind::Replacement);
            return None;
        };
        // The script has checked the epoch of a record that has one. A record of the first release has
        // none, so its time has to show that it did not come back in a failover.
        let is_trusted =
            record.token.starts_with(EPOCH_MARK) || record.loaded_at >= session.trusted_since;
        if !is_trusted || !record.server.may_be(session.reign.run) {
            return None;
        }
        let (age, is_refresh) = (now.saturating_sub(record.loaded_at), self.is_refresh);
        let answer = |value, keep_for| Answer { loaded: Loaded { value, keep_for }, age };
        let is_due = |own_age: Option<Duration>| {
            let refresh_age = own_age.or(local.cache.time.refresh_after);
            is_refresh && refresh_age.is_some_and(|it| age >= Pacing::earliest_refresh(it))
        };
        let cap = |left: Duration| in_redis.map_or(left, |in_redis| left.min(in_redis));
        if record.kind == Kind::Absent {
            let left = cap(settings.remember_absence.saturating_sub(age));
            // Even if absences are not remembered, one answers the replicas that waited for its load.
            let is_of_use = !is_due(None) && (!left.is_zero() || self.waiting.is_some());
            return is_of_use.then(|| answer(None, Some(left)));
        }
        let Some(value) = keys::decode(record.payload) else {
            counters.undecodable.add_one();
            let is_truce = record.kind == Kind::Replacement && age < TRUCE;
            self.store_as = (!is_truce).then_some(Kind::Replacement);
            return None;
        };
        if is_due(local.cache.own_refresh_age(&self.key, &value)) {
            return None;
        }
        let by_settings = local.cache.time.time_to_live.map(|ttl| ttl.saturating_sub(age));
        // A record that expires after the default lifetime was written with no time to live. Its value
        // gets none here either, so that its hits need not read a clock.
        let by_writer =
            in_redis.filter(|&left| (age + left).abs_diff(DEFAULT_LIFETIME).as_secs() > 0);
        let left =
            local.cache.own_ttl(&self.key, &value, None).or(by_settings).or(by_writer).map(cap);
        (left != Some(Duration::ZERO)).then(|| answer(Some(value), left))
    }
}

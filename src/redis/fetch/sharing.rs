//! Storing a loaded value in Redis, and deciding from the outcome how long to keep it locally.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::{DEFAULT_LIFETIME, Fetcher, KeyFetch, less};
use crate::loading_cache::Loaded;
use crate::redis::link::Target;
use crate::redis::record::{self, Kind};

/// A longer lifetime is cut to this in Redis, so that the time of expiry cannot overflow.
const LONGEST_LIFETIME: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// Redis keeps an absence at least this long, so that the replicas that waited for it find it.
const ABSENCE_FOR_WAITERS: Duration = Duration::from_secs(1);

/// How a load's lease has ended.
#[derive(Clone, Copy)]
enum Outcome {
    Stored,
    /// It was still held, but the answer could have no record.
    Released,
    /// It had expired, or an invalidation had taken it away.
    Lost,
    /// There was no lease, or Redis did not answer.
    Unknown,
}

impl<K, V: Serialize, S> KeyFetch<K, V, S> {
    pub(super) async fn store_and_time(
        &mut self,
        loaded: Loaded<V>,
        load_time: Duration,
    ) -> Loaded<V> {
        let (Loaded { value, keep_for }, ended) = (loaded, Instant::now());
        let Fetcher { settings, local, link, .. } = &*self.fetcher;
        let lifetime = match &value {
            Some(value) => {
                local.cache.own_ttl(&self.key, value, None).or(local.cache.time.time_to_live)
            }
            None => Some(settings.remember_absence),
        };
        // Just after a failover, an invalidation may still go to the old primary. What is loaded
        // meanwhile expires soon, in case the replica that sent it does not live to repeat it.
        let lifetime = keep_for.or(lifetime).into_iter().chain(link.time_in_doubt()).min();
        // A value that Redis has not seen may have missed an invalidation since its load began.
        let unshared = settings.max_staleness.saturating_sub(load_time);
        // The loading cache allows no time at all for an absence that it does not believe.
        let is_disbelieved = keep_for == Some(Duration::ZERO);
        let outcome = self.end_lease(value.as_ref(), is_disbelieved, ended, lifetime).await;
        let outcome = outcome.unwrap_or(Outcome::Unknown);
        if self.is_reload {
            self.retire_older_value(outcome).await;
        }
        let keep_for = match outcome {
            Outcome::Stored | Outcome::Released => lifetime,
            // The key may have been invalidated, and the notice be on its way.
            Outcome::Lost => Some(Duration::ZERO),
            Outcome::Unknown => lifetime.into_iter().chain([unshared]).min(),
        };
        Loaded { value, keep_for: less(keep_for, ended) }
    }

    /// A `refresh` whose result is not in Redis invalidates the key instead. Otherwise the other
    /// replicas would keep the older value, and this one would read it back.
    async fn retire_older_value(&mut self, outcome: Outcome) {
        let Some(lease) = &self.lease else { return };
        let (link, target) = (&self.fetcher.link, Target::key(lease.place().1.to_vec()));
        match outcome {
            // To answer one invalidation with another would let refreshes beat each other for ever.
            Outcome::Stored | Outcome::Lost => {}
            // If this fails, it is repeated like any other.
            Outcome::Released => _ = link.invalidate(target).await,
            // The call must not wait for a server that may be silent.
            Outcome::Unknown => link.invalidate_later(target),
        }
    }

    /// Ends the lease, with a record if the answer can have one.
    async fn end_lease(
        &mut self,
        value: Option<&V>,
        is_disbelieved: bool,
        loaded: Instant,
        lifetime: Option<Duration>,
    ) -> Option<Outcome> {
        let Fetcher { settings, link, counters, .. } = &*self.fetcher;
        let lease = self.lease.as_mut().filter(|lease| lease.is_granted())?;
        let (session, bucket) = (link.healthy_session(lease.place())?, lease.place().0);
        let lifetime = lifetime.unwrap_or(DEFAULT_LIFETIME).min(LONGEST_LIFETIME);
        let record = match (value, self.store_as) {
            _ if is_disbelieved => None,
            (None, _) => Some((Kind::Absent, Vec::new(), lifetime.max(ABSENCE_FOR_WAITERS))),
            (Some(_), None) => None,
            (Some(value), Some(kind)) => {
                let payload = record::payload_of(value, settings.max_value_size);
                if payload.is_none() {
                    counters.unshareable.add_one();
                }
                payload.map(|payload| (kind, payload, lifetime))
            }
        };
        let request = async {
            match &record {
                Some((kind, payload, lifetime)) => {
                    lease.store(&session, (*kind, payload), loaded, *lifetime).await
                }
                None => lease.release(&session).await,
            }
        };
        let was_held = link.attend(bucket, request).await?;
        Some(match (was_held, &record) {
            (true, Some(_)) => Outcome::Stored,
            (true, None) => Outcome::Released,
            (false, _) => Outcome::Lost,
        })
    }
}

//! What a local miss or refresh does: read the key from Redis, or load it under a lease.
//!
//! It is the loader of a `LoadingCache`, so a notice for its key beats it as any write does, and
//! nothing that it read or loaded before the notice is stored locally. After a notice it starts
//! over, as a new load, before it reads again.

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time;

use super::Error;
use super::keys;
use super::lease::Lease;
use super::link::Link;
use super::local::Local;
use super::record::{self, IDENTITY_LEN, Kind, Record, ServerRun};
use super::session::Claim;
use super::stats::Counters;
use crate::LoadError;
use crate::backoff::Backoff;
use crate::expiry::Pacing;
use crate::loading_cache::{Loaded, Loader, Restartable, within};

/// How long Redis keeps a value that has no time to live, so that it does not fill for ever.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// Longer ones are cut to this in Redis, where the sum with the time must not overflow.
const LONGEST_LIFETIME: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// Redis keeps an absence at least this long, so that the replicas that waited for it find it.
const ABSENCE_FOR_WAITERS: Duration = Duration::from_secs(1);

/// A store sends a notice, but a lease that is given back or expires does not. So a waiter also
/// asks again after a pause, which doubles.
const POLLING: Backoff =
    Backoff { first: Duration::from_millis(10), longest: Duration::from_millis(200) };

/// A fetch waits for this many other loads at most. Without a limit it could wait for ever for a
/// key that keeps being written, or queue behind every replica for a source that keeps failing.
const MAX_HOLDERS: usize = 3;

/// A fetch waits for other loads for this many spans of a lease at most, or for the load timeout if
/// that is longer. A loader that hangs on one replica so does not stop the others for ever.
const MAX_LEASES_WAITED: u32 = 20;

/// How many records a fetch passes over, and how many times it reads again after a notice.
const MAX_REREADS: usize = 3;

/// For this long, a record that replaced an undecodable one is not replaced for the same reason.
/// The two sides of a rolling deploy would otherwise invalidate each other with every read.
const TRUCE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Settings {
    pub(super) timeout: Duration,
    pub(super) max_staleness: Duration,
    pub(super) lease: Duration,
    pub(super) max_value_size: usize,
    pub(super) load_timeout: Option<Duration>,
    pub(super) remember_absence: Duration,
}

pub(super) struct Fetcher<K, V, E, S> {
    pub(super) source: Box<Loader<K, V, E>>,
    pub(super) settings: Settings,
    pub(super) local: Arc<Local<K, V, S>>,
    pub(super) link: Arc<Link>,
    pub(super) counters: Arc<Counters>,
}

/// One call of the fetcher.
struct Fetch<'fetcher, K, V, E, S> {
    fetcher: &'fetcher Fetcher<K, V, E, S>,
    key: &'fetcher K,
    load: Restartable<'fetcher, K, V, S>,
    /// What is left of the timeout.
    patience: Duration,
    /// The key has a local value, so a record that is itself due for a refresh is of no use.
    is_refresh: bool,
    /// The tokens of the leases that it has waited for.
    holders: Vec<Vec<u8>>,
    /// What to store a loaded value as, or `None` to leave the present record alone.
    store_as: Option<Kind>,
}

/// What came of asking Redis.
enum Found<V> {
    Answer(Loaded<V>),
    Lease(Lease),
    /// It is out of reach, or the fetch has waited enough.
    Nothing,
}

impl<K, V, E, S> Fetcher<K, V, E, S>
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned,
    V: Clone + Serialize + DeserializeOwned,
    S: BuildHasher,
{
    pub(super) async fn fetch(self: Arc<Self>, key: K) -> Result<Loaded<V>, LoadError<E>> {
        let cache = &*self.local.cache;
        let mut fetch = Fetch {
            fetcher: &self,
            key: &key,
            load: Restartable::new(cache, &key),
            patience: self.settings.timeout,
            is_refresh: cache.time.refreshes && cache.contains_key(&key),
            holders: Vec::new(),
            store_as: Some(Kind::Value),
        };
        let answer = match fetch.ask_redis().await {
            Found::Answer(answer) => answer,
            Found::Lease(lease) => fetch.load(Some(lease)).await?,
            Found::Nothing => fetch.load(None).await?,
        };
        Ok(fetch.load.finish(answer))
    }
}

impl<K, V, E, S> Fetch<'_, K, V, E, S>
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned,
    V: Clone + Serialize + DeserializeOwned,
    S: BuildHasher,
{
    async fn ask_redis(&mut self) -> Found<V> {
        let Fetcher { settings, local, link, counters, .. } = self.fetcher;
        let Ok(encoded) = keys::encode(self.key) else {
            counters.unshareable.add_one();
            return Found::Nothing;
        };
        let mut lease = Lease::new(Arc::clone(link), encoded, settings.lease);
        let mut watch = local.watch(self.key);
        let (mut passed_over, mut rereads, mut pauses) = (None, 0, 0);
        let longest_wait =
            (settings.lease * MAX_LEASES_WAITED).max(settings.load_timeout.unwrap_or_default());
        let began = Instant::now();
        while self.holders.len() <= MAX_HOLDERS && rereads <= MAX_REREADS {
            self.load.restart_if_beaten();
            let Some(session) = link.healthy_session() else { break };
            let sent = Instant::now();
            let claim = lease.claim(&session, passed_over.as_deref());
            let Some((claim, now)) = self.request(claim).await else { break };
            match claim {
                Claim::Granted => return Found::Lease(lease),
                Claim::Held(_) if began.elapsed() > longest_wait => break,
                Claim::Held(holder) => {
                    if self.holders.last() != Some(&holder) {
                        self.holders.push(holder);
                    }
                    _ = time::timeout(POLLING.pause(pauses), watch.notice()).await;
                    pauses += 1;
                    self.patience = settings.timeout;
                }
                Claim::Record { bytes, time_left } => {
                    rereads += 1;
                    match self.read(&bytes, session.server, now, time_left) {
                        // Most likely the notice was of this very record's store.
                        Some(_) if rereads < MAX_REREADS && self.load.is_beaten() => {}
                        Some((value, time_left)) => {
                            counters.redis_hits.add_one();
                            return Found::Answer(Loaded {
                                value,
                                keep_for: less(time_left, sent),
                            });
                        }
                        None => passed_over = Some(bytes[..bytes.len().min(IDENTITY_LEN)].to_vec()),
                    }
                }
            }
        }
        Found::Nothing
    }

    /// A record's answer and what is left of its lifetime, if it is of use. `now` and `in_redis`,
    /// the time for which Redis will keep it, are the server's.
    fn read(
        &mut self,
        bytes: &[u8],
        server: ServerRun,
        now: Duration,
        in_redis: Option<Duration>,
    ) -> Option<(Option<V>, Option<Duration>)> {
        let Fetcher { settings, local, counters, .. } = self.fetcher;
        let Some(record) = Record::parse(bytes) else {
            counters.undecodable.add_one();
            self.store_as = Some(Kind::Replacement);
            return None;
        };
        let age = now.saturating_sub(record.loaded_at);
        if !record.server.may_be(server) {
            return None;
        }
        let is_refresh = self.is_refresh;
        let is_due = |own_age: Option<Duration>| {
            let refresh_age = own_age.or(local.cache.time.refresh_after);
            is_refresh && refresh_age.is_some_and(|it| age >= Pacing::earliest_refresh(it))
        };
        let cap = |left: Duration| in_redis.map_or(left, |in_redis| left.min(in_redis));
        if record.kind == Kind::Absent {
            let left = cap(settings.remember_absence.saturating_sub(age));
            let is_of_use = !is_due(None) && (!left.is_zero() || !self.holders.is_empty());
            return is_of_use.then_some((None, Some(left)));
        }
        let Some(value) = keys::decode(record.payload) else {
            counters.undecodable.add_one();
            let is_truce = record.kind == Kind::Replacement && age < TRUCE;
            self.store_as = (!is_truce).then_some(Kind::Replacement);
            return None;
        };
        if is_due(local.cache.own_refresh_age(self.key, &value)) {
            return None;
        }
        let by_settings = local.cache.time.time_to_live.map(|ttl| ttl.saturating_sub(age));
        // A value that never had a time to live gets none here, so that its hits read no clock.
        let by_writer =
            in_redis.filter(|&left| (age + left).abs_diff(DEFAULT_LIFETIME).as_secs() > 0);
        let left =
            local.cache.own_ttl(self.key, &value, None).or(by_settings).or(by_writer).map(cap);
        (left != Some(Duration::ZERO)).then_some((Some(value), left))
    }

    async fn load(&mut self, lease: Option<Lease>) -> Result<Loaded<V>, LoadError<E>> {
        let Fetcher { source, settings, local, counters, .. } = self.fetcher;
        self.load.restart_if_beaten();
        counters.loads.add_one();
        let began = Instant::now();
        let load = within(settings.load_timeout, self.load.run(source(self.key.clone())));
        let value = load.await??.value;
        let loaded = Instant::now();
        let lifetime = match &value {
            Some(value) => {
                local.cache.own_ttl(self.key, value, None).or(local.cache.time.time_to_live)
            }
            None => Some(settings.remember_absence),
        };
        let was_held = match lease {
            Some(lease) => self.share(lease, value.as_ref(), loaded, lifetime).await,
            None => None,
        };
        let left = less(lifetime, loaded);
        let keep_for = match was_held {
            Some(true) => left,
            // The key may have been invalidated, and the notice be on its way.
            Some(false) => Some(Duration::ZERO),
            None => left.into_iter().chain(less(Some(settings.max_staleness), began)).min(),
        };
        Ok(Loaded { value, keep_for })
    }

    /// Ends the lease, with a record if the answer can have one. Returns whether the lease was
    /// still held, or `None` if Redis did not say.
    async fn share(
        &mut self,
        mut lease: Lease,
        value: Option<&V>,
        loaded: Instant,
        lifetime: Option<Duration>,
    ) -> Option<bool> {
        let Fetcher { settings, link, counters, .. } = self.fetcher;
        let session = link.healthy_session()?;
        let lifetime = lifetime.unwrap_or(DEFAULT_LIFETIME).min(LONGEST_LIFETIME);
        let (kind, payload, lifetime) = match (value, self.store_as) {
            (None, _) => (Kind::Absent, Vec::new(), lifetime.max(ABSENCE_FOR_WAITERS)),
            (Some(_), None) => return self.request(lease.release(&session)).await,
            (Some(value), Some(kind)) => match record::payload_of(value, settings.max_value_size) {
                Some(payload) => (kind, payload, lifetime),
                None => {
                    counters.unshareable.add_one();
                    return self.request(lease.release(&session)).await;
                }
            },
        };
        self.request(lease.store(&session, (kind, &payload), loaded, lifetime)).await
    }

    /// Waits for Redis, out of what is left of the timeout.
    async fn request<T>(&mut self, request: impl Future<Output = Result<T, Error>>) -> Option<T> {
        let Fetcher { settings, link, .. } = self.fetcher;
        let sent = Instant::now();
        let result = time::timeout(self.patience, request).await;
        self.patience = self.patience.saturating_sub(sent.elapsed());
        let result = result.unwrap_or_else(|_| Err(Error::timed_out(settings.timeout)));
        result.inspect_err(|error| link.report(error)).ok()
    }
}

/// What is left now of a span that began at `since`.
fn less(span: Option<Duration>, since: Instant) -> Option<Duration> {
    span.map(|span| span.saturating_sub(since.elapsed()))
}

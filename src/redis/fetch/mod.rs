//! Redis as the second level of a loading cache: for each key that misses or is refreshed, a fetch
//! reads its record, waits for another replica's load, or takes its lease and shares what is loaded.

mod reading;
mod sharing;
mod waiting;

use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::waiting::Waiting;
use super::keys;
use super::lease::Lease;
use super::link::Link;
use super::local::{Local, Watch};
use super::net::Lane;
use super::record::{IDENTITY_LEN, Kind};
use super::session::{ANY_RECORD, Claim, LARGEST_RECORD_FOR_SUBSCRIBERS, Query};
use super::settings::Settings;
use super::stats::Counters;
use crate::loading_cache::Loaded;
use crate::loading_cache::second_level::{Answer, Fetch, Found, SecondLevel, Terms};

/// How long Redis keeps a value that has no time to live, so that it does not fill for ever.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// One look skips this many unusable records, such as those that do not decode, before it gives up.
const MAX_PASSED_OVER: usize = 3;

/// Room for a record's header, beside the largest value.
const HEADER_ROOM: usize = 64;

pub(super) struct Fetcher<K, V, S> {
    pub(super) settings: Settings,
    pub(super) local: Arc<Local<K, V, S>>,
    pub(super) link: Arc<Link>,
    pub(super) counters: Counters,
}

struct KeyFetch<K, V, S> {
    fetcher: Arc<Fetcher<K, V, S>>,
    key: K,
    /// `None` for a key that cannot be shared.
    lease: Option<Lease>,
    /// The key has a local value that is due to be replaced, so a record that is just as due is of
    /// no use.
    is_refresh: bool,
    /// The user has called `refresh`, so no record is of use, however young.
    is_reload: bool,
    /// The identity of the latest record that was of no use.
    passed_over: Option<Vec<u8>>,
    /// A record that was too old for `wait_if_older_than`, and when it was asked for.
    fallback: Option<(Answer<V>, Instant)>,
    /// What to store a loaded value as, or `None` to leave the present record alone.
    store_as: Option<Kind>,
    /// An earlier look took no lease, as happens under a limit on loads. A look that does take one
    /// then comes from a job that holds one of the limit's turns.
    has_queued: bool,
    /// How long it may wait for other replicas' loads in all.
    longest_wait: Duration,
    waiting: Option<Waiting>,
    /// It begins before the first look, because the notice of another replica's store can arrive
    /// before this task has read that the lease was held. `None` for a key that cannot be shared.
    watch: Option<Watch>,
}

impl<K, V, S> SecondLevel<K, V> for Arc<Fetcher<K, V, S>>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Serialize + DeserializeOwned + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    fn fetch(&self, key: K, terms: Terms) -> Box<dyn Fetch<V>> {
        let Fetcher { settings, local, link, counters } = &**self;
        let encoded = keys::encode(&key).inspect_err(|_| counters.unshareable.add_one());
        let lease = encoded.ok().map(|key| Lease::new(Arc::clone(link), key, settings));
        Box::new(KeyFetch {
            fetcher: Arc::clone(self),
            watch: lease.as_ref().map(|lease| local.watch(lease.place().1)),
            lease,
            is_refresh: local.cache.time.refreshes && local.cache.contains_key(&key),
            key,
            is_reload: terms.is_reload,
            passed_over: terms.is_reload.then(|| ANY_RECORD.to_vec()),
            fallback: None,
            store_as: Some(Kind::Value),
            has_queued: false,
            longest_wait: terms.longest_wait.unwrap_or_else(|| waiting::longest(settings)),
            waiting: None,
        })
    }

    fn count_load(&self) {
        self.counters.loads.add_one();
    }
}

impl<K, V, S> Fetch<V> for KeyFetch<K, V, S>
where
    K: Hash + Eq + Serialize + Send + Sync,
    V: Serialize + DeserializeOwned + Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn look(&mut self, will_load: bool) -> BoxFuture<'_, Found<V>> {
        Box::pin(async move { self.ask_redis(will_load).await.unwrap_or(Found::Missing) })
    }

    fn wait(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(self.pause())
    }

    fn news(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(self.next_notice())
    }

    fn share(&mut self, loaded: Loaded<V>, load_time: Duration) -> BoxFuture<'_, Loaded<V>> {
        Box::pin(self.store_and_time(loaded, load_time))
    }

    fn count_hit(&self) {
        self.fetcher.counters.redis_hits.add_one();
    }

    fn take_fallback(&mut self) -> Option<Answer<V>> {
        let (mut answer, asked) = self.fallback.take()?;
        answer.loaded.keep_for = less(answer.loaded.keep_for, asked);
        (answer.loaded.keep_for != Some(Duration::ZERO)).then_some(answer)
    }
}

impl<K, V, S> KeyFetch<K, V, S>
where
    K: Hash + Eq + Serialize,
    V: DeserializeOwned,
    S: BuildHasher,
{
    /// Returns `None` if the key has to be loaded here, whether or not Redis has granted its lease.
    async fn ask_redis(&mut self, will_load: bool) -> Option<Found<V>> {
        let fetcher = Arc::clone(&self.fetcher);
        let Fetcher { settings, link, .. } = &*fetcher;
        // A job that has a turn must not spend it behind a burst of lookups.
        let lane = if will_load && self.has_queued { Lane::Write } else { Lane::Lookup };
        self.has_queued |= !will_load;
        // The key may have been invalidated since the last look, so that record has to be found again.
        if self.fallback.take().is_some() {
            self.passed_over = None;
        }
        for _ in 0..=MAX_PASSED_OVER {
            let lease = self.lease.as_mut().filter(|lease| !lease.patience.is_zero())?;
            let (session, bucket) = (link.healthy_session(lease.place())?, lease.place().0);
            let query = Query {
                lane,
                lease: will_load.then_some(settings.lease),
                passed_over: self.passed_over.as_deref(),
                largest_record: LARGEST_RECORD_FOR_SUBSCRIBERS.max(settings.max_value_size)
                    + HEADER_ROOM,
            };
            let asked = Instant::now();
            let (claim, now) = link.attend(bucket, lease.claim(&session, query)).await?;
            let (bytes, time_left) = match claim {
                Claim::Granted { .. } | Claim::Nothing => return None,
                Claim::Held(holder) => return self.may_wait_for(holder).then_some(Found::Busy),
                Claim::Record { bytes, time_left } => (bytes, time_left),
            };
            match self.read(&bytes, &session, now, time_left) {
                Some(answer) if self.is_outdated(&answer) => {
                    // If the load fails, a key that has a local value falls back on that instead.
                    self.fallback = (!self.is_refresh).then_some((answer, asked));
                }
                Some(mut answer) => {
                    answer.loaded.keep_for = less(answer.loaded.keep_for, asked);
                    return Some(Found::Answer(answer));
                }
                None => {}
            }
            self.passed_over = Some(bytes[..bytes.len().min(IDENTITY_LEN)].to_vec());
        }
        None
    }

    fn is_outdated(&self, answer: &Answer<V>) -> bool {
        let limit = self.fetcher.local.cache.time.wait_if_older_than;
        answer.loaded.value.is_some() && limit.is_some_and(|limit| answer.age >= limit)
    }
}

/// What is left now of a span that began at `since`.
fn less(span: Option<Duration>, since: Instant) -> Option<Duration> {
    span.map(|span| span.saturating_sub(since.elapsed()))
}

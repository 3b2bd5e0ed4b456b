//! Configuring a near cache, and connecting it.

use std::fmt::{self, Display};
use std::hash::{BuildHasher, Hash};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;

use super::buckets::Buckets;
use super::fetch::Fetcher;
use super::link::Link;
use super::local::Local;
use super::net::{Certificates, Connector, Credentials, Home, Login, Url};
use super::settings::Settings;
use super::{Error, ErrorKind, NearCache};
use crate::hash::DefaultHashBuilder;
use crate::{LoadError, LoadingBuilder};

/// The settings of a [`NearCache`], from [`NearCache::builder`]. Capacity, expiry and refresh are
/// set on the [cache](crate::Builder).
///
/// ```no_run
/// use std::{fs, io, time::Duration};
/// use sharded_lfu::{ShardedLfu, redis::NearCache};
/// # async fn fetch_name(_: u64) -> io::Result<Option<String>> { Ok(None) }
///
/// # async fn run() -> io::Result<()> {
/// let names = NearCache::builder(ShardedLfu::new(10_000), fetch_name)
///     .timeout(Duration::from_millis(100))
///     .load_timeout(Duration::from_secs(2))
///     .root_certificates(fs::read("ca.pem")?)
///     .connect("rediss://app:secret@localhost:6380", "names")
///     .await?;
/// # Ok(()) }
/// ```
#[must_use = "a builder does nothing until `connect`"]
pub struct NearBuilder<K, V, E, S = DefaultHashBuilder> {
    loading: LoadingBuilder<K, V, E, S>,
    settings: Settings,
    certificates: Certificates,
    credentials: Option<Box<Credentials>>,
}

impl<K, V, E, S> NearBuilder<K, V, E, S> {
    pub(super) fn new(loading: LoadingBuilder<K, V, E, S>) -> Self {
        let (settings, certificates) = Default::default();
        Self { loading, settings, certificates, credentials: None }
    }

    /// How long a read or an invalidation waits for a silent or slow server. The default is 500 ms.
    /// Once a request has taken that long, reads go straight to the loader until the server answers in
    /// time again.
    ///
    /// A call may wait longer behind this replica's own requests, as in a burst, or for a busy runtime.
    /// The time that a read waits for another replica's load does not count either.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// How long a replica serves what it holds without word from Redis. The default is 4 s. It
    /// sends at least five heartbeats in that time. While Redis is away, a load that takes longer is not cached.
    pub fn max_staleness(mut self, span: Duration) -> Self {
        self.settings.max_staleness = span;
        self
    }

    /// How long the others wait for a replica that died while it was loading. The default is 3 s. A
    /// live replica renews its lease, so a load may take longer: they wait for it for 20 times
    /// this, or for the [`load_timeout`](Self::load_timeout) if that is longer. With a
    /// [limit on loads](Self::max_concurrent_loads), they wait for the load timeout if there is one.
    pub fn lease(mut self, span: Duration) -> Self {
        self.settings.lease = span;
        self
    }

    /// The largest encoded value, in bytes, that goes to Redis. The default is 1 MiB, and the most is 500 MiB.
    /// Each replica loads a larger one for itself, and caches and invalidates it as usual.
    pub fn max_value_size(mut self, bytes: usize) -> Self {
        self.settings.max_value_size = bytes;
        self
    }

    /// Cancels a loader that has run this long, and gives its waiters [`LoadError::TimedOut`]. The
    /// default is no timeout, so a loader that hangs holds up its key on its replica, and on the
    /// others for 20 [leases](Self::lease).
    ///
    /// The rules of [`LoadingBuilder::load_timeout`] apply. Time that is spent on Redis does not count.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.load_timeout = Some(timeout);
        self.loading = self.loading.load_timeout(timeout);
        self
    }

    /// Answers `None` without a load for this long after any replica's loader has, or until the key
    /// is invalidated. By default only the callers that waited for that load share its answer.
    #[doc(alias("negative_caching", "negative_ttl"))]
    pub fn remember_absence(mut self, span: Duration) -> Self {
        self.settings.remember_absence = span;
        self
    }

    /// As [`LoadingBuilder::on_refresh_error`].
    pub fn on_refresh_error(
        mut self,
        hook: impl Fn(&K, &LoadError<E>) + Send + Sync + 'static,
    ) -> Self {
        self.loading = self.loading.on_refresh_error(hook);
        self
    }

    /// For TLS, trusts the certificates in this PEM text in place of the system's.
    #[doc(alias("tls", "ca"))]
    pub fn root_certificates(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.certificates.roots = Some(pem.into());
        self
    }

    /// For TLS, shows the server this certificate chain. Both it and its private key are PEM text.
    #[doc(alias = "mtls")]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.certificates.client = Some((chain.into(), key.into()));
        self
    }

    /// Calls `provide` for a user name and a password whenever a connection is made, in place of the
    /// URL's. That serves passwords that rotate, and tokens that expire. An empty name stands for the
    /// default user.
    ///
    /// If it fails, or takes more than 5 s, that attempt to connect fails, and the error is reported
    /// with its text.
    ///
    /// ```no_run
    /// use std::{fs, io};
    /// use sharded_lfu::{ShardedLfu, redis::NearCache};
    /// # async fn fetch_name(_: u64) -> io::Result<Option<String>> { Ok(None) }
    ///
    /// # async fn run() -> io::Result<()> {
    /// let names = NearCache::builder(ShardedLfu::new(10_000), fetch_name)
    ///     .credentials(|| async { io::Result::Ok(("app".into(), fs::read_to_string("token")?)) })
    ///     .connect("rediss://localhost:6380", "names")
    ///     .await?;
    /// # Ok(()) }
    /// ```
    #[doc(alias("password", "token", "iam"))]
    pub fn credentials<F, Fut, Failure>(mut self, provide: F) -> Self
    where
        F: Fn() -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<(String, String), Failure>> + Send + 'static,
        Failure: Display,
    {
        self.credentials = Some(Box::new(move || {
            let provided = provide();
            Box::pin(async {
                let (user, password) = provided.await.map_err(|error| format!("{error:#}"))?;
                Ok(Login { user, password })
            })
        }));
        self
    }

    /// Lets [`connect`](Self::connect) succeed although Redis cannot be reached within the
    /// [`timeout`](Self::timeout). The cache then works as in any outage, and connects when it can.
    ///
    /// A bad URL is still an error. So is an answer in that time that shows a mistake, as when the
    /// server refuses the user, or the Sentinels know no primary of that name.
    #[doc(alias("lazy", "offline"))]
    pub fn allow_disconnected_start(mut self) -> Self {
        self.settings.may_start_disconnected = true;
        self
    }

    /// As [`LoadingBuilder::max_concurrent_loads`], for this replica.
    ///
    /// A lookup in Redis takes no turn, and nor does a wait for another replica's load. A replica
    /// takes a key's lease only once it has a turn, so the others never wait for its queue. That
    /// costs each load one more round trip.
    ///
    /// With a [`load_timeout`](Self::load_timeout), a call waits no longer than that for other
    /// replicas' loads, and ends within twice that, apart from its round trips to Redis.
    ///
    /// # Panics
    ///
    /// If `loads` is 0.
    #[track_caller]
    pub fn max_concurrent_loads(mut self, loads: usize) -> Self {
        self.loading = self.loading.max_concurrent_loads(loads);
        self
    }

    /// As [`LoadingBuilder::remember_errors`]. Each replica remembers its own, until the key is
    /// invalidated or another replica stores a value.
    pub fn remember_errors(mut self, span: Duration) -> Self {
        self.loading = self.loading.remember_errors(span);
        self
    }

    /// As [`LoadingBuilder::wait_if_older_than`]. The age counts from the load on any replica, and a
    /// value that is too old in Redis also serves if its reload fails.
    pub fn wait_if_older_than(mut self, age: Duration) -> Self {
        self.loading = self.loading.wait_if_older_than(age);
        self
    }

    /// Runs every load, and the connections to Redis, on this runtime. By default a load runs on the
    /// runtime of the caller that begins it, and the connections on the one that connects.
    pub fn runtime(mut self, runtime: Handle) -> Self {
        self.loading = self.loading.runtime(runtime);
        self
    }

    /// As [`LoadingBuilder::wrap_task`].
    pub fn wrap_task<F, Fut>(mut self, wrap: F) -> Self
    where
        F: Fn(Pin<Box<dyn Future<Output = ()> + Send>>) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = ()> + Send + 'static,
    {
        self.loading = self.loading.wrap_task(wrap);
        self
    }

    /// As [`LoadingBuilder::purge_every`], for the local level.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    #[track_caller]
    pub fn purge_every(mut self, period: Duration) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
        S: Send + Sync + 'static,
    {
        self.loading = self.loading.purge_every(period);
        self
    }

    /// As [`LoadingBuilder::bulk_loader`]. It gets the keys that Redis lacks and that no other
    /// replica is loading.
    pub fn bulk_loader<F, Fut, Pairs>(mut self, loader: F) -> Self
    where
        K: Hash + Eq,
        F: Fn(Vec<K>) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Pairs, E>> + Send + 'static,
        Pairs: IntoIterator<Item = (K, V)>,
    {
        self.loading = self.loading.bulk_loader(loader);
        self
    }

    /// As [`LoadingBuilder::max_batch_size`]. Keys are put into batches before Redis is asked, so a
    /// call of the loader may get fewer.
    ///
    /// # Panics
    ///
    /// If `keys` is 0.
    #[track_caller]
    pub fn max_batch_size(mut self, keys: usize) -> Self {
        self.loading = self.loading.max_batch_size(keys);
        self
    }
}

impl<K, V, E, S> NearBuilder<K, V, E, S>
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Joins the replicas that use `name` on the server at `url`. The cache starts empty.
    ///
    /// The URL has one of these forms:
    ///
    /// - `redis://[[user]:password@]host[:port][/database]`, for a primary or any node of a cluster.
    /// - `redis+sentinel://[[user]:password@]host[:port][,host[:port]...]/name[/database]`, for the
    ///   primary that those Sentinels know by that name. If they have a password of their own, add
    ///   `?sentinel_password=...`, and perhaps `&sentinel_username=...`.
    /// - `unix:///path`.
    ///
    /// With `rediss` for `redis`, every connection uses TLS. That takes the process's default rustls
    /// provider, and installs ring as that if there is none yet.
    ///
    /// # Errors
    ///
    /// If the URL or a setting is bad, the server refuses the user or lacks a command, or no primary
    /// can be used within 5 s. See also [`allow_disconnected_start`](Self::allow_disconnected_start).
    pub async fn connect(self, url: &str, name: &str) -> Result<NearCache<K, V, E, S>, Error> {
        let Self { loading, settings, certificates, credentials } = self;
        settings.check()?;
        let (url, parts) = (Url::parse(url)?, loading.into_parts());
        let runtime = parts.runtime().ok_or_else(|| {
            Error::new(ErrorKind::InvalidConfig, "connecting to Redis needs a tokio runtime")
        })?;
        let home = Home::new(runtime, settings.timeout);
        let connector =
            Connector::new(&url, certificates, credentials, Arc::clone(&home), settings.timeout)?;
        let local = Arc::new(Local::new(Arc::clone(&parts.cache), settings.max_staleness));
        local.empty(Buckets::ALL);
        let link =
            Link::connect((url.servers, connector), name, settings, home, local.clone()).await?;
        let fetcher = Arc::new(Fetcher { settings, local, link, counters: Default::default() });
        let loading = parts.assemble_with(Arc::new(Arc::clone(&fetcher)));
        Ok(NearCache { loading, local: Arc::clone(&fetcher.local), fetcher })
    }
}

impl<K, V, E, S> fmt::Debug for NearBuilder<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearBuilder")
            .field("loading", &self.loading)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

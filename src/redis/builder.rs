//! Configuring a near cache, and connecting it.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use redis::{ClientTlsConfig, TlsCertificates};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::endpoint::Endpoint;
use super::fetch::{Fetcher, Settings};
use super::keys::Namespace;
use super::link::Link;
use super::local::Local;
use super::{Error, ErrorKind, NearCache};
use crate::hash::DefaultHashBuilder;
use crate::{LoadError, LoadingBuilder};

/// The bounds of each span that concerns Redis, which counts in milliseconds.
const SHORTEST_SPAN: Duration = Duration::from_millis(1);
const LONGEST_SPAN: Duration = Duration::from_secs(24 * 3600);

/// Redis drops a connection that sends a string of over 512 MiB.
const LARGEST_VALUE: usize = 500 << 20;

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
    certificates: TlsCertificates,
}

impl<K, V, E, S> NearBuilder<K, V, E, S> {
    pub(super) fn new(loading: LoadingBuilder<K, V, E, S>) -> Self {
        let settings = Settings {
            timeout: Duration::from_millis(500),
            max_staleness: Duration::from_secs(4),
            lease: Duration::from_secs(3),
            max_value_size: 1 << 20,
            load_timeout: None,
            remember_absence: Duration::ZERO,
        };
        let certificates = TlsCertificates { client_tls: None, root_cert: None };
        Self { loading, settings, certificates }
    }

    /// The longest that a read or an invalidation waits for Redis. The default is 500 ms. After a
    /// timeout, reads go straight to the loader until Redis answers again.
    ///
    /// The time that a read waits for another replica's load does not count.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = timeout;
        self
    }

    /// How long a replica serves what it holds without word from Redis. The default is 4 s. It
    /// sends five heartbeats in that time. While Redis is away, a load that takes longer is not cached.
    pub fn max_staleness(mut self, span: Duration) -> Self {
        self.settings.max_staleness = span;
        self
    }

    /// How long the others wait for a replica that died while it was loading. The default is 3 s. A
    /// live replica renews its lease, so a load may take longer: they wait for it for 20 times
    /// this, or for the [`load_timeout`](Self::load_timeout) if that is longer.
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
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.load_timeout = Some(timeout);
        self
    }

    /// Answers `None` without a load for this long after any replica's loader has, or until the key
    /// is invalidated. By default only the callers that waited for that load share its answer.
    #[doc(alias("negative_caching", "negative_ttl"))]
    pub fn remember_absence(mut self, span: Duration) -> Self {
        self.settings.remember_absence = span;
        self
    }

    /// As [`LoadingBuilder::on_refresh_error`](crate::LoadingBuilder::on_refresh_error).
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
        self.certificates.root_cert = Some(pem.into());
        self
    }

    /// For TLS, shows the server this certificate chain. Both it and its private key are PEM text.
    #[doc(alias = "mtls")]
    pub fn client_certificate(
        mut self,
        chain: impl Into<Vec<u8>>,
        key: impl Into<Vec<u8>>,
    ) -> Self {
        self.certificates.client_tls =
            Some(ClientTlsConfig { client_cert: chain.into(), client_key: key.into() });
        self
    }

    fn check(&self) -> Result<(), Error> {
        let Settings { timeout, max_staleness, lease, max_value_size, .. } = self.settings;
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidConfig, message));
        for (name, span) in
            [("timeout", timeout), ("max_staleness", max_staleness), ("lease", lease)]
        {
            if !(SHORTEST_SPAN..=LONGEST_SPAN).contains(&span) {
                return invalid(format!("`{name}` must be from 1 ms to a day, not {span:?}"));
            }
        }
        if max_value_size > LARGEST_VALUE {
            return invalid(format!("`max_value_size` must be at most {LARGEST_VALUE}"));
        }
        Ok(())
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
    /// The URL is `redis://[[user]:password@]host[:port][/database]`, the same with `rediss` for
    /// TLS, or `unix:///path`. TLS uses the process's default rustls provider, and installs ring as
    /// that if there is none yet.
    ///
    /// # Errors
    ///
    /// If the URL or a setting is bad, the server refuses the user or gives no answer in 5 s, or it
    /// is not a single primary with client tracking. Cluster and Sentinel are refused.
    pub async fn connect(self, url: &str, name: &str) -> Result<NearCache<K, V, E, S>, Error> {
        self.check()?;
        let Self { loading, settings, certificates } = self;
        let endpoint = Endpoint::new(url, certificates, Namespace::new(name))?;
        let parts = loading.into_parts();
        let local = Arc::new(Local::new(Arc::clone(&parts.cache), settings.max_staleness));
        let link = Link::connect(endpoint, local.clone(), &settings).await?;
        let counters = Arc::default();
        let loading = parts.assemble(|source| {
            let fetcher = Arc::new(Fetcher {
                source,
                settings,
                local: Arc::clone(&local),
                link: Arc::clone(&link),
                counters: Arc::clone(&counters),
            });
            Box::new(move |key| Box::pin(Arc::clone(&fetcher).fetch(key)))
        });
        Ok(NearCache { loading, local, link, counters })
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

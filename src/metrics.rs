//! Publishing a cache's figures through the `metrics` crate.

use crate::cache::ShardedLfu;
#[cfg(feature = "http")]
use crate::http::{CacheHandle, CacheStats};
#[cfg(feature = "tokio")]
use crate::loading_cache::{LoadingCache, LoadingStats};
#[cfg(feature = "redis")]
use crate::redis::{NearCache, NearStats};
use crate::stats::Stats;

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Hands the present [`stats`](Self::stats), length, weight and capacity to the recorder of the
    /// [`metrics`](https://metrics.rs) crate, with the label `cache="<name>"`.
    ///
    /// Each version of that crate has a recorder of its own, so turn on the feature for the version
    /// that your exporter uses: `metrics` for 0.25, or `metrics-0-24` for 0.24. With both features,
    /// both recorders receive the figures. The recorder of any other version receives nothing.
    ///
    /// Call it before each scrape, or on a timer: no other method touches the recorder. It visits
    /// every shard.
    ///
    /// Each name begins with `sharded_lfu_`:
    ///
    /// - Counters: `hits_total`, `misses_total`, `inserts_total`, `evictions_total`,
    ///   `evicted_weight_total`, `expirations_total`, `rejections_total`, `loads_total` and
    ///   `load_failures_total`.
    /// - Gauges: `entries`, `weight`, `capacity`, `shards`, `shard_entries_min` and
    ///   `shard_entries_max`. The last two show an uneven spread without a series for each shard.
    ///
    /// Give each cache its own name. A recorder's counters never fall, so a new cache that takes
    /// over an old one's name shows no activity until it passes the old totals.
    ///
    /// ```
    /// use metrics_exporter_prometheus::PrometheusBuilder;
    ///
    /// let prometheus = PrometheusBuilder::new().install_recorder().unwrap();
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert(1, "Ada");
    /// cache.get(&1);
    ///
    /// cache.publish_metrics("users");
    /// # #[cfg(feature = "metrics")]
    /// assert!(prometheus.render().contains(r#"sharded_lfu_hits_total{cache="users"} 1"#));
    /// ```
    #[doc(alias = "prometheus")]
    pub fn publish_metrics(&self, name: &str) {
        let (total, level) = (totals_of(name), levels_of(name));

        // No `..`, so that a new statistic cannot be left out.
        let Stats {
            hits,
            misses,
            inserts,
            evictions,
            expirations,
            rejections,
            loads,
            load_failures,
            entries_per_shard,
        } = self.stats();
        let evicted_weight = self.evicted_weight();
        total("sharded_lfu_hits_total", hits, "Lookups that found a value.");
        total("sharded_lfu_misses_total", misses, "Lookups that found no value.");
        total("sharded_lfu_inserts_total", inserts, "Values stored, replacements included.");
        total("sharded_lfu_evictions_total", evictions, "Entries removed to make room.");
        total("sharded_lfu_evicted_weight_total", evicted_weight, "Weight of the evicted entries.");
        total("sharded_lfu_expirations_total", expirations, "Expired entries reclaimed.");
        total("sharded_lfu_rejections_total", rejections, "Values too heavy, or declined.");
        total("sharded_lfu_loads_total", loads, "Keys whose load or refresh has begun.");
        total("sharded_lfu_load_failures_total", load_failures, "Keys whose load has failed.");

        let fewest = entries_per_shard.iter().copied().min().unwrap_or(0);
        let most = entries_per_shard.iter().copied().max().unwrap_or(0);
        level("sharded_lfu_entries", self.len(), "Entries held, expired ones until reclaimed.");
        level("sharded_lfu_weight", self.weight(), "Total weight of the entries.");
        level("sharded_lfu_capacity", self.capacity(), "The most weight that the cache holds.");
        level("sharded_lfu_shards", self.shard_count(), "Number of shards.");
        level("sharded_lfu_shard_entries_min", fewest, "Entries in the emptiest shard.");
        level("sharded_lfu_shard_entries_max", most, "Entries in the fullest shard.");
    }
}

#[cfg(feature = "tokio")]
impl<K, V, E, S> LoadingCache<K, V, E, S> {
    /// Publishes [the cache's series](ShardedLfu::publish_metrics), and with the same prefix and
    /// label those of [`stats`](Self::stats). Needs the feature `metrics` or `metrics-0-24`.
    ///
    /// - Counters: `refreshes_total`, `refresh_failures_total`, `load_timeouts_total`,
    ///   `load_panics_total`, `loads_dropped_total`, `stray_keys_total`, `loader_calls_total` and
    ///   `loader_duration_microseconds_total`. The last two give the mean time of a call.
    /// - Gauge: `load_tasks`.
    #[doc(alias = "prometheus")]
    pub fn publish_metrics(&self, name: &str) {
        self.cache().publish_metrics(name);
        let (total, level) = (totals_of(name), levels_of(name));
        let LoadingStats {
            refreshes,
            refresh_failures,
            timeouts,
            panics,
            dropped,
            stray_keys,
            loader_calls,
            loader_time,
            tasks,
        } = self.stats();
        let micros = loader_time.as_micros() as u64;
        total("sharded_lfu_refreshes_total", refreshes, "Keys whose refresh has begun.");
        total("sharded_lfu_refresh_failures_total", refresh_failures, "Keys whose refresh failed.");
        total("sharded_lfu_load_timeouts_total", timeouts, "Keys whose load timed out.");
        total("sharded_lfu_load_panics_total", panics, "Keys whose loader panicked.");
        total("sharded_lfu_loads_dropped_total", dropped, "Queued keys that nobody waited for.");
        total("sharded_lfu_stray_keys_total", stray_keys, "Keys that a bulk loader gave unasked.");
        total("sharded_lfu_loader_calls_total", loader_calls, "Calls of a loader that have ended.");
        total("sharded_lfu_loader_duration_microseconds_total", micros, "Time of those calls.");
        level("sharded_lfu_load_tasks", tasks, "Loaders running or waiting for their turn.");
    }
}

#[cfg(feature = "redis")]
impl<K, V, E, S> NearCache<K, V, E, S> {
    /// Publishes [the local level's series](LoadingCache::publish_metrics), whose `hits_total` are
    /// the local hits. Those of [`stats`](Self::stats) begin with `sharded_lfu_redis_`: the counters
    /// `hits_total`, `loads_total`, `undecodable_total`, `unshareable_total`, `reconnects_total` and
    /// `errors_total`, and the gauge `connected`. Needs the feature `metrics` or `metrics-0-24`.
    #[doc(alias = "prometheus")]
    pub fn publish_metrics(&self, name: &str) {
        self.loading().publish_metrics(name);
        let (total, level) = (totals_of(name), levels_of(name));
        let NearStats {
            local: _,
            loading: _,
            redis_hits,
            loads,
            undecodable,
            unshareable,
            is_connected,
            reconnects,
            errors,
            last_error: _,
        } = self.stats();
        total("sharded_lfu_redis_hits_total", redis_hits, "Local misses that Redis answered.");
        total("sharded_lfu_redis_loads_total", loads, "Calls of the loader.");
        total("sharded_lfu_redis_undecodable_total", undecodable, "Values that did not decode.");
        total("sharded_lfu_redis_unshareable_total", unshareable, "Values kept out of Redis.");
        total("sharded_lfu_redis_reconnects_total", reconnects, "Connections after the first.");
        total("sharded_lfu_redis_errors_total", errors, "Requests and connections that failed.");
        level("sharded_lfu_redis_connected", is_connected.into(), "1 while reads use Redis.");
    }
}

#[cfg(feature = "http")]
impl CacheHandle {
    /// Publishes [`stats`](Self::stats) as [`ShardedLfu::publish_metrics`] does, with the label
    /// `cache="<name>"`. Needs the feature `metrics` or `metrics-0-24`.
    ///
    /// Each name begins with `sharded_lfu_http_`:
    ///
    /// - Counters: `hits_total`, `coalesced_total`, `misses_total`, `bypassed_total`,
    ///   `revalidated_total`, `stale_total`, `evictions_total` and `origin_failures_total`.
    /// - Gauges: `urls`, `bytes` and `bytes_in_flight`.
    #[doc(alias = "prometheus")]
    pub fn publish_metrics(&self, name: &str) {
        let (total, level) = (totals_of(name), levels_of(name));
        let CacheStats {
            hits,
            coalesced,
            misses,
            bypassed,
            revalidated,
            stale,
            evictions,
            origin_failures: failures,
            urls,
            bytes,
            bytes_in_flight,
        } = self.stats();
        total("sharded_lfu_http_hits_total", hits, "Requests answered from the store.");
        total("sharded_lfu_http_coalesced_total", coalesced, "Requests that shared a response.");
        total("sharded_lfu_http_misses_total", misses, "Requests that found nothing to use.");
        total("sharded_lfu_http_bypassed_total", bypassed, "Requests that were not looked up.");
        total("sharded_lfu_http_revalidated_total", revalidated, "Misses that a 304 answered.");
        total("sharded_lfu_http_stale_total", stale, "Requests given a stale response.");
        total("sharded_lfu_http_evictions_total", evictions, "Responses removed to make room.");
        total(
            "sharded_lfu_http_origin_failures_total",
            failures,
            "Fetches that the origin failed.",
        );
        level("sharded_lfu_http_urls", urls, "URLs that have a stored response.");
        level("sharded_lfu_http_bytes", bytes, "Memory of the stored responses.");
        level("sharded_lfu_http_bytes_in_flight", bytes_in_flight, "Memory of unstored bodies.");
    }
}

/// Runs the block once for each version of the `metrics` crate that a feature has turned on, with
/// that version under the given name.
macro_rules! for_each_version {
    ($name:ident => $block:block) => {{
        #[cfg(feature = "metrics")]
        {
            use ::metrics as $name;
            $block
        }
        #[cfg(feature = "metrics-0-24")]
        {
            use ::metrics_0_24 as $name;
            $block
        }
    }};
}

/// Sets a counter of the named cache, given its name, value and description.
fn totals_of(cache: &str) -> impl Fn(&'static str, u64, &'static str) {
    move |metric, value, description| {
        for_each_version!(metrics => {
            metrics::describe_counter!(metric, description);
            metrics::counter!(metric, "cache" => cache.to_owned()).absolute(value);
        });
    }
}

/// Like [`totals_of`], for a gauge.
fn levels_of(cache: &str) -> impl Fn(&'static str, usize, &'static str) {
    move |metric, value, description| {
        for_each_version!(metrics => {
            metrics::describe_gauge!(metric, description);
            metrics::gauge!(metric, "cache" => cache.to_owned()).set(value as f64);
        });
    }
}

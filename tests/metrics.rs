//! `publish_metrics`, as a Prometheus server sees it.

use std::collections::BTreeMap;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use sharded_lfu::{DefaultHashBuilder, ManualClock, ShardedLfu};

fn recorder() -> PrometheusRecorder {
    PrometheusBuilder::new().build_recorder()
}

fn publish(recorder: &PrometheusRecorder, cache: &ShardedLfu<u32, usize>, name: &str) {
    metrics::with_local_recorder(recorder, || cache.publish_metrics(name));
}

/// One cache's samples, by name without the common prefix.
fn samples(recorder: &PrometheusRecorder, cache: &str) -> BTreeMap<String, usize> {
    let label = format!("{{cache=\"{cache}\"}} ");
    let page = recorder.handle().render();
    page.lines()
        .filter_map(|line| line.strip_prefix("sharded_lfu_")?.split_once(&label))
        .map(|(name, value)| (name.to_owned(), value.parse().unwrap()))
        .collect()
}

#[test]
fn each_figure_is_published_under_its_own_name() {
    let clock = ManualClock::new();
    let cache = ShardedLfu::builder(100)
        .shards(1)
        .clock(clock.clone())
        .weigher(|_, &weight| weight)
        .build();
    // Every counter ends on a different number, so that no two can be swapped unnoticed.
    for key in 0..2 {
        cache.insert_with_ttl(key, 1, Duration::from_secs(1));
    }
    clock.advance(Duration::from_secs(1));
    cache.purge_expired();
    for key in 0..3 {
        cache.insert(key, 101);
    }
    cache.try_get_or_insert_with(&0, || Err("down")).unwrap_err();
    for key in 0..4 {
        cache.get_or_insert_with(&key, || 9);
    }
    for _ in 0..7 {
        cache.get(&0);
        cache.get(&99);
    }
    (&cache).extend((4..15).map(|key| (key, 9)));

    let recorder = recorder();
    publish(&recorder, &cache, "users");
    let expected = [
        ("hits_total", 7),
        ("misses_total", 12),
        ("inserts_total", 17),
        ("evictions_total", 4),
        ("evicted_weight_total", 36),
        ("expirations_total", 2),
        ("rejections_total", 3),
        ("loads_total", 5),
        ("load_failures_total", 1),
        ("entries", 11),
        ("weight", 99),
        ("capacity", 100),
        ("shards", 1),
        ("shard_entries_min", 11),
        ("shard_entries_max", 11),
    ];
    let expected = BTreeMap::from(expected.map(|(name, value)| (name.to_owned(), value)));
    assert_eq!(samples(&recorder, "users"), expected);
}

#[test]
fn each_metric_has_a_description_and_the_type_that_its_name_implies() {
    let recorder = recorder();
    publish(&recorder, &ShardedLfu::new(10), "users");
    let (page, samples) = (recorder.handle().render(), samples(&recorder, "users"));
    assert!(!samples.is_empty());
    for name in samples.keys() {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        assert!(page.contains(&format!("# TYPE sharded_lfu_{name} {kind}\n")), "{name}: {page}");
        assert!(page.contains(&format!("# HELP sharded_lfu_{name} ")), "{name}: {page}");
    }
}

#[test]
fn publishing_again_counts_nothing_twice_and_lets_gauges_fall() {
    let (recorder, cache) = (recorder(), ShardedLfu::new(10));
    cache.insert(1, 1);
    cache.get(&1);
    publish(&recorder, &cache, "users");
    cache.get(&1);
    cache.clear();
    cache.set_capacity(5);
    publish(&recorder, &cache, "users");
    let samples = samples(&recorder, "users");
    assert_eq!([samples["hits_total"], samples["entries"], samples["capacity"]], [2, 0, 5]);
}

#[test]
fn caches_with_different_names_stay_apart() {
    let recorder = recorder();
    publish(&recorder, &ShardedLfu::new(10), "users");
    publish(&recorder, &ShardedLfu::new(20), "orders");
    assert_eq!(samples(&recorder, "users")["capacity"], 10);
    assert_eq!(samples(&recorder, "orders")["capacity"], 20);
}

#[test]
fn many_shards_show_their_spread_in_no_more_series_than_one() {
    let hasher = DefaultHashBuilder::with_seed(1);
    let mut cache = ShardedLfu::builder(10_000).shards(256).hasher(hasher).build();
    cache.extend((0..10_000).map(|key| (key, 0)));
    let (many, one) = (recorder(), recorder());
    publish(&many, &cache, "users");
    publish(&one, &ShardedLfu::builder(10).shards(1).build(), "users");
    assert_eq!(many.handle().render().lines().count(), one.handle().render().lines().count());

    let (samples, mut entries) = (samples(&many, "users"), cache.stats().entries_per_shard);
    entries.sort_unstable();
    assert!(entries[0] < entries[255]);
    assert_eq!(samples["shard_entries_min"], entries[0]);
    assert_eq!(samples["shard_entries_max"], entries[255]);
    assert_eq!([samples["shards"], samples["entries"]], [256, 10_000]);
}

#[test]
fn ordinary_calls_never_reach_the_recorder() {
    let recorder = recorder();
    metrics::with_local_recorder(&recorder, || {
        let cache = ShardedLfu::new(1);
        cache.insert(1, 1);
        cache.get(&1);
        cache.get_or_insert_with(&2, || 2);
        cache.remove(&2);
    });
    assert_eq!(recorder.handle().render(), "");
}

#[cfg(feature = "metrics-0-24")]
mod version_0_24 {
    use std::sync::atomic::{AtomicU64, Ordering};
    use std::sync::{Arc, Mutex};

    use metrics_0_24::{
        Counter, Gauge, Histogram, Key, KeyName, Metadata, Recorder, SharedString, Unit,
    };

    use super::*;

    /// Keeps what it is told, in the lines of a Prometheus page. It saves building a second exporter.
    #[derive(Default)]
    struct Page {
        comments: Mutex<Vec<String>>,
        series: Mutex<Vec<(String, Arc<AtomicU64>, Decode)>>,
    }

    /// Turns the bits that a counter or a gauge has stored into its value.
    type Decode = fn(u64) -> f64;

    impl Page {
        fn describe(&self, name: &KeyName, kind: &str, text: &str) {
            let name = name.as_str();
            let lines = [format!("# HELP {name} {text}"), format!("# TYPE {name} {kind}")];
            self.comments.lock().unwrap().extend(lines);
        }

        fn register(&self, key: &Key, decode: Decode) -> Arc<AtomicU64> {
            let labels = key.labels().map(|label| format!("{}={:?}", label.key(), label.value()));
            let name = format!("{}{{{}}}", key.name(), Vec::from_iter(labels).join(","));
            let bits = Arc::default();
            self.series.lock().unwrap().push((name, Arc::clone(&bits), decode));
            bits
        }

        fn into_lines(self) -> Vec<String> {
            let mut lines = self.comments.into_inner().unwrap();
            for (name, bits, decode) in self.series.into_inner().unwrap() {
                lines.push(format!("{name} {}", decode(bits.load(Ordering::Relaxed))));
            }
            lines
        }
    }

    impl Recorder for Page {
        fn describe_counter(&self, name: KeyName, _: Option<Unit>, text: SharedString) {
            self.describe(&name, "counter", &text);
        }

        fn describe_gauge(&self, name: KeyName, _: Option<Unit>, text: SharedString) {
            self.describe(&name, "gauge", &text);
        }

        fn describe_histogram(&self, name: KeyName, _: Option<Unit>, _: SharedString) {
            panic!("{name:?} is a histogram, and a plain cache has none");
        }

        fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
            Counter::from_arc(self.register(key, |bits| bits as f64))
        }

        fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
            Gauge::from_arc(self.register(key, f64::from_bits))
        }

        fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
            panic!("{key} is a histogram, and a plain cache has none");
        }
    }

    #[test]
    fn one_call_gives_the_recorders_of_both_versions_the_same_page() {
        let cache = ShardedLfu::new(10);
        for key in (0..20).chain(17..20) {
            cache.get_or_insert_with(&key, || 0);
        }
        let (older, newer) = (Page::default(), recorder());
        metrics_0_24::with_local_recorder(&older, || publish(&newer, &cache, "users"));
        assert_eq!(samples(&newer, "users")["capacity"], 10);

        let (mut lines, page) = (older.into_lines(), newer.handle().render());
        let mut expected = Vec::from_iter(page.lines().filter(|line| !line.is_empty()));
        lines.sort();
        expected.sort();
        assert_eq!(lines, expected);
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_loading_cache_adds_its_own_figures_to_the_caches() {
    let clock = ManualClock::new();
    let cache = ShardedLfu::builder(100).refresh_after(Duration::from_secs(1)).clock(clock.clone());
    let loader = |key: u32| async move {
        match key {
            0 => panic!("a bad row"),
            1..4 => Err("down"),
            4 => Ok(Some(1)),
            _ => std::future::pending().await,
        }
    };
    let rows = sharded_lfu::LoadingCache::builder(cache.build(), loader);
    let (rows, keys) = (rows.load_timeout(Duration::from_secs(1)).build(), Vec::from_iter(0..10));
    rows.cache().extend(keys.iter().map(|&key| (key, 0)));
    clock.advance(Duration::from_secs(1));
    rows.get_many(&keys[..7]).await.unwrap();
    tokio::time::sleep(Duration::from_secs(2)).await;
    rows.get_many(&keys[7..]).await.unwrap();

    let recorder = recorder();
    metrics::with_local_recorder(&recorder, || rows.publish_metrics("loading"));
    publish(&recorder, rows.cache(), "plain");
    let (mut added, plain) = (samples(&recorder, "loading"), samples(&recorder, "plain"));
    plain.iter().for_each(|(name, value)| assert_eq!(added.remove(name), Some(*value)));
    let expected = [
        ("refreshes_total", 10),
        ("refresh_failures_total", 6),
        ("load_timeouts_total", 2),
        ("load_panics_total", 1),
        ("loads_dropped_total", 0),
        ("stray_keys_total", 0),
        ("loader_calls_total", 7),
        ("loader_duration_microseconds_total", 2_000_000),
        ("load_tasks", 3),
    ];
    assert_eq!(added, expected.map(|(name, value)| (name.to_owned(), value)).into());
}

#[cfg(feature = "http")]
#[tokio::test]
async fn an_http_cache_publishes_each_of_its_figures() {
    use http::{Request, Response};
    use tower::{Layer, ServiceExt};

    let origin = tower::service_fn(async |request: Request<String>| {
        let status = if request.uri() == "/down" { 503 } else { 200 };
        let response = Response::builder().status(status).header("cache-control", "max-age=60");
        response.header("vary", "x-a").body("page".to_owned())
    });
    let layer = sharded_lfu::http::CacheLayer::builder(1 << 20).max_variants(1).build();
    let mut unread = Vec::new();
    for (uri, variant) in [("/", 1), ("/", 2), ("/", 3), ("/", 3), ("/down", 1)] {
        let request = Request::get(uri).header("x-a", variant).body(String::new()).unwrap();
        unread.push(layer.layer(origin).oneshot(request).await.unwrap());
    }

    let (recorder, cache) = (recorder(), layer.handle());
    metrics::with_local_recorder(&recorder, || cache.publish_metrics("pages"));
    let expected = [
        ("hits_total", 1),
        ("coalesced_total", 0),
        ("misses_total", 4),
        ("bypassed_total", 0),
        ("revalidated_total", 0),
        ("stale_total", 0),
        ("evictions_total", 2),
        ("origin_failures_total", 1),
        ("urls", 2),
        ("bytes", cache.stats().bytes),
        ("bytes_in_flight", 8),
    ];
    let expected = BTreeMap::from(expected.map(|(name, value)| (format!("http_{name}"), value)));
    assert_eq!(samples(&recorder, "pages"), expected);
}

//! The feature `http`.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response, Uri};
use http_body::Body;
use sharded_lfu::Clock;
use sharded_lfu::http::{
    CacheBody, CacheFuture, CacheHandle, CacheLayer, CacheLayerBuilder, CacheService, CacheStats,
};
use tower_layer::Layer;
use tower_service::Service;

fn layer<S, C: Clock, Key: Fn(&Uri) -> String + Send + Sync + 'static>() {
    type Setter<Argument> = fn(CacheLayerBuilder, Argument) -> CacheLayerBuilder;
    let _: fn(usize) -> CacheLayer = CacheLayer::new;
    let _: fn(usize) -> CacheLayerBuilder = CacheLayer::builder;
    let _: Setter<usize> = CacheLayerBuilder::max_body_size;
    let _: Setter<usize> = CacheLayerBuilder::max_variants;
    let _: Setter<Duration> = CacheLayerBuilder::default_lifetime;
    let _: Setter<Duration> = CacheLayerBuilder::max_wait;
    let _: Setter<Duration> = CacheLayerBuilder::heuristic_freshness;
    let _: Setter<Duration> = CacheLayerBuilder::default_stale_if_error;
    let _: Setter<bool> = CacheLayerBuilder::ignore_reloads;
    let _: Setter<bool> = CacheLayerBuilder::cdn_cache_control;
    let _: Setter<Key> = CacheLayerBuilder::cache_key;
    let _: Setter<C> = CacheLayerBuilder::clock;
    let _: fn(CacheLayerBuilder) -> CacheLayer = CacheLayerBuilder::build;
    let _: fn(&CacheLayer, S) -> CacheService<S> = Layer::layer;
    let _: fn(&CacheLayer) -> CacheHandle = CacheLayer::handle;
    let _: fn(&CacheHandle, &Uri) = CacheHandle::purge;
    let _: fn(&CacheHandle) = CacheHandle::purge_all;
    let _: fn(&CacheHandle) -> CacheStats = CacheHandle::stats;
}

fn operating<Partition, Rule>()
where
    Partition: Fn(&Parts) -> Option<String> + Send + Sync + 'static,
    Rule: Fn(&Parts) -> bool + Send + Sync + 'static,
{
    type Setter<Argument> = fn(CacheLayerBuilder, Argument) -> CacheLayerBuilder;
    let _: Setter<usize> = CacheLayerBuilder::max_bytes_in_flight;
    let _: Setter<bool> = CacheLayerBuilder::s_maxage_allows_stale;
    let _: Setter<Partition> = CacheLayerBuilder::partition_by;
    let _: Setter<Rule> = CacheLayerBuilder::bypass_if;
    let _: fn(&CacheHandle, &Uri) = CacheHandle::purge_prefix;
    let _: fn(&CacheHandle, &str) = CacheHandle::purge_tag;
    #[cfg(feature = "metrics")]
    let _: fn(&CacheHandle, &str) = CacheHandle::publish_metrics;
}

fn stats(stats: CacheStats) {
    let _: [u64; 3] = [stats.hits, stats.coalesced, stats.misses];
    let _: [u64; 3] = [stats.bypassed, stats.revalidated, stats.stale];
    let _: [u64; 2] = [stats.evictions, stats.origin_failures];
    let _: [usize; 3] = [stats.urls, stats.bytes, stats.bytes_in_flight];
}

async fn service<S, B, R>(mut service: CacheService<S>, request: Request<B>)
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Body + Send + 'static,
    R: Body<Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
{
    let future: CacheFuture<S::Error> = service.call(request);
    let _: Result<Response<CacheBody>, S::Error> = future.await;
}

fn future<E: Send>(future: CacheFuture<E>) {
    crate::sendable(future);
}

fn body(body: CacheBody) -> impl Body<Data = Bytes, Error = Box<dyn Error + Send + Sync>> {
    body
}

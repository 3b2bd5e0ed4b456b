//! One seed's settings, and the stack of middleware that they make.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use http::StatusCode;
use sharded_lfu::TokioClock;
use sharded_lfu::http::{CacheHandle, CacheLayer};
use tower::util::BoxCloneSyncService;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::timeout::TimeoutLayer;

use super::site::{Page, Site, Visit};
use crate::simulation::{Dice, Phases};

/// How long the mixed traffic lasts.
pub const TRAFFIC: Duration = Duration::from_secs(40);

pub type App = BoxCloneSyncService<Request, Response, std::io::Error>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Compression {
    Off,
    Inside,
    Outside,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub pages: [Page; 2],
    pub phases: Phases,
    /// The origin's usual time for its headers, and for each part of a body.
    pub latency: Duration,
    pub timeout: Duration,
    pub has_etags: bool,
    pub states_lengths: bool,
    pub compression: Compression,
    pub has_tenants: bool,
    pub capacity: usize,
    pub budget: usize,
    pub max_wait: Duration,
    max_body_size: usize,
    max_variants: usize,
    default_lifetime: bool,
    default_stale_if_error: bool,
    ignore_reloads: bool,
    s_maxage_allows_stale: bool,
    drops_tracking: bool,
    bypasses_cookies: bool,
}

impl Plan {
    pub fn random(dice: &mut Dice) -> Self {
        use Compression::*;
        Self {
            pages: [(); 2].map(|()| dice.pick(&Page::ALL)),
            phases: dice.maybe(70, |dice| Phases::random(dice, TRAFFIC)).unwrap_or_default(),
            latency: Duration::from_millis(dice.pick(&[5, 20, 100])),
            timeout: Duration::from_secs(dice.pick(&[2, 15])),
            has_etags: dice.percent(50),
            states_lengths: dice.percent(50),
            compression: dice.pick(&[Off, Off, Inside, Outside]),
            has_tenants: dice.percent(30),
            capacity: dice.pick(&[500, 30_000, 1 << 20, 1 << 20]),
            budget: dice.pick(&[4000, 50_000, 1 << 20]),
            max_wait: Duration::from_secs(dice.pick(&[2, 10])),
            max_body_size: dice.pick(&[8000, 1 << 20]),
            max_variants: dice.pick(&[1, 3, 16]),
            default_lifetime: dice.percent(50),
            default_stale_if_error: dice.percent(50),
            ignore_reloads: dice.percent(30),
            s_maxage_allows_stale: dice.percent(60),
            drops_tracking: dice.percent(50),
            bypasses_cookies: dice.percent(15),
        }
    }

    fn layer(&self) -> CacheLayer {
        let mut builder = CacheLayer::builder(self.capacity)
            .clock(TokioClock::new())
            .max_bytes_in_flight(self.budget)
            .max_body_size(self.max_body_size)
            .max_variants(self.max_variants)
            .max_wait(self.max_wait)
            .ignore_reloads(self.ignore_reloads)
            .s_maxage_allows_stale(self.s_maxage_allows_stale);
        if self.default_lifetime {
            builder = builder.default_lifetime(Duration::from_secs(5));
        }
        if self.default_stale_if_error {
            builder = builder.default_stale_if_error(Duration::from_secs(600));
        }
        if self.drops_tracking {
            builder = builder.cache_key(|uri| uri.to_string().replace("?utm", ""));
        }
        if self.has_tenants {
            builder = builder.partition_by(|r| Some(r.extensions.get::<Visit>()?.tenant));
        }
        if self.bypasses_cookies {
            builder = builder.bypass_if(|request| request.headers.contains_key("cookie"));
        }
        builder.build()
    }

    pub fn app(&self, site: &Arc<Site>) -> (App, CacheHandle) {
        let (site, layer) = (Arc::clone(site), self.layer());
        let origin = service_fn(move |request| Arc::clone(&site).answer(request));
        let timeout = TimeoutLayer::with_status_code(StatusCode::GATEWAY_TIMEOUT, self.timeout);
        let compress = |app: App, side| match self.compression == side {
            true => boxed(CompressionLayer::new().layer(app)),
            false => app,
        };
        let inner = compress(boxed(timeout.layer(origin)), Compression::Inside);
        let cached = compress(boxed(layer.layer(inner)), Compression::Outside);
        (boxed(CorsLayer::permissive().layer(cached)), layer.handle())
    }
}

fn boxed<S, B>(service: S) -> App
where
    S: Service<Request, Response = Response<B>, Error = std::io::Error, Future: Send>,
    S: Clone + Send + Sync + 'static,
    B: http_body::Body<Data = bytes::Bytes, Error: Into<tower::BoxError>> + Send + 'static,
{
    App::new(service.map_response(|response| response.map(Body::new)))
}

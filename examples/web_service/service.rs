//! The routes, and the cache between them and the database.

use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use metrics::Counter;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
#[cfg(feature = "redis")]
use sharded_lfu::redis::{self, NearCache};
use sharded_lfu::{Builder, LoadError, LoadingCache, ShardedLfu};
use tokio::time;

use crate::database::{self, Database, PageId};

const CACHE_BYTES: usize = 8 << 20;

/// A rough charge for an entry's key and bookkeeping.
const BYTES_PER_ENTRY: usize = 200;

/// A page in use is read again this often, in the background.
pub const REFRESH_AFTER: Duration = Duration::from_secs(60);

/// While the database answers, this bounds how long a change that another program makes goes unseen.
pub const MAX_AGE: Duration = Duration::from_secs(300);

/// While the database fails, a page is served up to this age.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(3600);

/// A read waits this long for a connection and as long for its query, so it ends within twice this.
pub const QUERY_TIMEOUT: Duration = Duration::from_secs(5);

/// A page whose query fails is tried again this often, however many requests ask for it.
pub const RETRY_AFTER: Duration = Duration::from_secs(1);

/// An idle service gives back the memory of its expired pages this often.
const PURGE_EVERY: Duration = Duration::from_secs(10);

/// A client, or a proxy in front, may say in this header how long it is going to wait.
const TIMEOUT_HEADER: &str = "x-timeout-ms";

/// A real service has one of these, and no enum.
#[derive(Clone)]
enum Pages {
    Alone(LoadingCache<PageId, Bytes, rusqlite::Error>),
    #[cfg(feature = "redis")]
    Shared(NearCache<PageId, Bytes, rusqlite::Error>),
}

struct Service {
    pages: Pages,
    database: Database,
    /// Local, so that several services can share a process. A global recorder works as well.
    recorder: PrometheusRecorder,
}

pub fn router(database: Database) -> Router {
    router_with(database, ShardedLfu::builder(CACHE_BYTES))
}

/// Tests pass a builder with a clock of their own.
pub fn router_with(database: Database, cache: Builder<PageId, Bytes>) -> Router {
    let (recorder, selects) = recorder();
    let (source, cache) = (database.clone(), build(cache.time_to_live(TIME_TO_LIVE)));
    let pages = LoadingCache::builder(cache, move |id| load(source.clone(), selects.clone(), id))
        .load_timeout(QUERY_TIMEOUT)
        // Loads then queue in the cache, which knows whose clients have left, and not in the pool.
        .max_concurrent_loads(database.readers())
        .wait_if_older_than(MAX_AGE)
        .remember_absence(REFRESH_AFTER)
        .remember_errors(RETRY_AFTER)
        .purge_every(PURGE_EVERY)
        .on_refresh_error(log_refresh_error)
        .build();
    routes(Service { pages: Pages::Alone(pages), database, recorder })
}

/// For one of several replicas on the same database.
#[cfg(feature = "redis")]
pub async fn router_on_redis(database: Database, url: &str) -> Result<Router, redis::Error> {
    let (recorder, selects) = recorder();
    // A near cache serves a page for as long as it lives, so here it must expire at `MAX_AGE`.
    let cache = build(ShardedLfu::builder(CACHE_BYTES).time_to_live(MAX_AGE));
    let source = database.clone();
    let pages = NearCache::builder(cache, move |id| load(source.clone(), selects.clone(), id))
        .load_timeout(QUERY_TIMEOUT)
        .remember_absence(REFRESH_AFTER)
        .on_refresh_error(log_refresh_error)
        .connect(url, "pages")
        .await?;
    Ok(routes(Service { pages: Pages::Shared(pages), database, recorder }))
}

fn build(cache: Builder<PageId, Bytes>) -> ShardedLfu<PageId, Bytes> {
    cache.weigher(|_, page| BYTES_PER_ENTRY + page.len()).refresh_after(REFRESH_AFTER).build()
}

/// Also returns its counter of queries.
fn recorder() -> (PrometheusRecorder, Counter) {
    let recorder = PrometheusBuilder::new().build_recorder();
    let selects = metrics::with_local_recorder(&recorder, || {
        metrics::describe_counter!("database_selects_total", "Queries that read a page.");
        metrics::counter!("database_selects_total")
    });
    (recorder, selects)
}

fn routes(service: Service) -> Router {
    Router::new()
        .route("/pages/{id}", get(read_page).put(write_page))
        .route("/metrics", get(scrape))
        .with_state(Arc::new(service))
}

fn log_refresh_error(id: &PageId, error: &LoadError<rusqlite::Error>) {
    eprintln!("cannot refresh page {id}: {error}");
}

/// However many requests miss a page at once, this runs once.
async fn load(database: Database, selects: Counter, id: PageId) -> rusqlite::Result<Option<Bytes>> {
    selects.increment(1);
    let page = database.read(move |connection| database::select_page(connection, id)).await?;
    Ok(page.map(Bytes::from))
}

impl Pages {
    async fn get(&self, id: PageId) -> Result<Option<Bytes>, LoadError<rusqlite::Error>> {
        match self {
            Self::Alone(pages) => pages.get(&id).await,
            #[cfg(feature = "redis")]
            Self::Shared(pages) => pages.get(&id).await,
        }
    }

    /// A page that is past `MAX_AGE` is better than none, if its reload takes longer than `limit`.
    async fn get_within(
        &self,
        id: PageId,
        limit: Duration,
    ) -> Result<Option<Bytes>, LoadError<rusqlite::Error>> {
        time::timeout(limit, self.get(id)).await.unwrap_or_else(|_| match self {
            Self::Alone(pages) => pages.cache().peek(&id).map(Some).ok_or(LoadError::TimedOut),
            #[cfg(feature = "redis")]
            Self::Shared(_) => Err(LoadError::TimedOut),
        })
    }

    /// The loads that are running or waiting for their turn.
    fn loads_in_progress(&self) -> usize {
        match self {
            Self::Alone(pages) => pages.stats().tasks,
            #[cfg(feature = "redis")]
            Self::Shared(pages) => pages.stats().loading.tasks,
        }
    }

    /// The call starts the invalidation. The future only waits for Redis to confirm it.
    fn invalidate(&self, id: PageId) -> Pin<Box<dyn Future<Output = ()> + Send>> {
        match self {
            Self::Alone(pages) => {
                pages.invalidate(&id);
                Box::pin(async {})
            }
            #[cfg(feature = "redis")]
            Self::Shared(pages) => {
                let confirmed = pages.invalidate(&id);
                Box::pin(async move {
                    // The write stands, and the cache repeats the invalidation when Redis is back.
                    if let Err(error) = confirmed.await {
                        eprintln!("other replicas may not have heard of page {id}: {error}");
                    }
                })
            }
        }
    }

    fn publish_metrics(&self, name: &str) {
        match self {
            Self::Alone(pages) => pages.publish_metrics(name),
            #[cfg(feature = "redis")]
            Self::Shared(pages) => pages.publish_metrics(name),
        }
    }
}

async fn read_page(
    State(service): State<Arc<Service>>,
    Path(id): Path<PageId>,
    request: Request,
) -> Response {
    let timeout = request.headers().get(TIMEOUT_HEADER);
    let page = match timeout.map(|millis| millis.to_str().ok()?.parse().ok()) {
        None => service.pages.get(id).await,
        Some(Some(millis)) => service.pages.get_within(id, Duration::from_millis(millis)).await,
        Some(None) => {
            let message = format!("{TIMEOUT_HEADER} must be a whole number\n");
            return (StatusCode::BAD_REQUEST, message).into_response();
        }
    };
    match page {
        Ok(Some(page)) => page.into_response(),
        Ok(None) => (StatusCode::NOT_FOUND, format!("there is no page {id}\n")).into_response(),
        // With loads queued for the pool, the trouble is their number and not this one query.
        Err(LoadError::TimedOut)
            if service.pages.loads_in_progress() > service.database.readers() =>
        {
            let retry = [(header::RETRY_AFTER, RETRY_AFTER.as_secs())];
            (StatusCode::SERVICE_UNAVAILABLE, retry, "the database is overloaded\n").into_response()
        }
        Err(LoadError::TimedOut) => {
            (StatusCode::GATEWAY_TIMEOUT, "the database is too slow\n").into_response()
        }
        Err(error) => database_failure(&error),
    }
}

async fn write_page(
    State(service): State<Arc<Service>>,
    Path(id): Path<PageId>,
    body: Bytes,
) -> Response {
    let pages = service.pages.clone();
    let write = service.database.write(move |connection| {
        let stored = database::store_page(connection, id, &body);
        // After the commit, so that no load can bring the old page back. Inside the job, because
        // this handler is dropped at its `await` if the client disconnects.
        (stored, pages.invalidate(id))
    });
    let (stored, invalidated) = write.await;
    invalidated.await;
    match stored {
        Ok(()) => StatusCode::NO_CONTENT.into_response(),
        Err(error) => database_failure(&error),
    }
}

async fn scrape(State(service): State<Arc<Service>>) -> impl IntoResponse {
    metrics::with_local_recorder(&service.recorder, || service.pages.publish_metrics("pages"));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], service.recorder.handle().render())
}

fn database_failure(error: &dyn Error) -> Response {
    eprintln!("the database failed: {error}");
    (StatusCode::INTERNAL_SERVER_ERROR, "the database failed\n").into_response()
}

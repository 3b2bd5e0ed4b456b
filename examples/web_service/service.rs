//! The routes, and the cache between them and the database.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use metrics::Counter;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use sharded_lfu::{Builder, LoadError, LoadingCache, ShardedLfu};

use crate::database::{self, Database, PageId};

const CACHE_BYTES: usize = 8 << 20;

/// A rough charge for an entry's key and bookkeeping.
const BYTES_PER_ENTRY: usize = 200;

/// A page in use is read again this often, in the background.
pub const REFRESH_AFTER: Duration = Duration::from_secs(60);

/// Bounds how long a change that another program makes to the database goes unseen, and so how long
/// a page is served while the database is down.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(300);

pub const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

struct Service {
    pages: LoadingCache<PageId, Bytes, rusqlite::Error>,
    database: Database,
    /// Local, so that several services can share a process. A global recorder works as well.
    recorder: PrometheusRecorder,
}

pub fn router(database: Database) -> Router {
    router_with(database, ShardedLfu::builder(CACHE_BYTES))
}

/// Tests pass a builder with a clock of their own.
pub fn router_with(database: Database, cache: Builder<PageId, Bytes>) -> Router {
    let recorder = PrometheusBuilder::new().build_recorder();
    let selects = metrics::with_local_recorder(&recorder, || {
        metrics::describe_counter!("database_selects_total", "Queries that read a page.");
        metrics::counter!("database_selects_total")
    });
    let cache = cache
        .weigher(|_, page| BYTES_PER_ENTRY + page.len())
        .refresh_after(REFRESH_AFTER)
        .time_to_live(TIME_TO_LIVE)
        .build();
    let source = database.clone();
    let pages = LoadingCache::builder(cache, move |id| load(source.clone(), selects.clone(), id))
        .load_timeout(QUERY_TIMEOUT)
        .remember_absence(REFRESH_AFTER)
        .on_refresh_error(|id, error| eprintln!("cannot refresh page {id}: {error}"))
        .build();
    Router::new()
        .route("/pages/{id}", get(read_page).put(write_page))
        .route("/metrics", get(scrape))
        .with_state(Arc::new(Service { pages, database, recorder }))
}

/// However many requests miss a page at once, this runs once.
async fn load(database: Database, selects: Counter, id: PageId) -> rusqlite::Result<Option<Bytes>> {
    selects.increment(1);
    let page = database.run(move |connection| database::select_page(connection, id)).await?;
    Ok(page.map(Bytes::from))
}

async fn read_page(State(service): State<Arc<Service>>, Path(id): Path<PageId>) -> Response {
    match service.pages.get(&id).await {
        Ok(Some(page)) => page.into_response(),
        Ok(None) => (StatusCode::NOT_FOUND, format!("there is no page {id}\n")).into_response(),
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
    let write = service.database.run(move |connection| {
        let stored = database::store_page(connection, id, &body);
        // After the commit, so that no load can bring the old page back. Inside the job, because
        // this handler is dropped at its `await` if the client disconnects.
        pages.cache().remove(&id);
        stored
    });
    match write.await {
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

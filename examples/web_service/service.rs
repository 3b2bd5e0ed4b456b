//! The routes, and the cache between them and the database.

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
use sharded_lfu::ShardedLfu;

use crate::database::{self, Database, PageId};

const CACHE_BYTES: usize = 8 << 20;

/// A rough charge for an entry's key and bookkeeping, so that absent pages take room too.
const BYTES_PER_ENTRY: usize = 200;

/// Bounds how long a change that another program makes to the database goes unseen.
const TIME_TO_LIVE: Duration = Duration::from_secs(300);

struct Service {
    /// `None` records that there is no such page, so that asking again costs no query.
    cache: ShardedLfu<PageId, Option<Bytes>>,
    database: Database,
    selects: Counter,
    /// Local, so that several services can share a process. A global recorder works as well.
    recorder: PrometheusRecorder,
}

pub fn router(database: Database) -> Router {
    let cache = ShardedLfu::builder(CACHE_BYTES)
        .weigher(|_, page: &Option<Bytes>| BYTES_PER_ENTRY + page.as_ref().map_or(0, Bytes::len))
        .time_to_live(TIME_TO_LIVE)
        .build();
    let recorder = PrometheusBuilder::new().build_recorder();
    let selects = metrics::with_local_recorder(&recorder, || {
        metrics::describe_counter!("database_selects_total", "Queries that read a page.");
        metrics::counter!("database_selects_total")
    });
    Router::new()
        .route("/pages/{id}", get(read_page).put(write_page))
        .route("/metrics", get(scrape))
        .with_state(Arc::new(Service { cache, database, selects, recorder }))
}

async fn read_page(State(service): State<Arc<Service>>, Path(id): Path<PageId>) -> Response {
    // However many requests miss this page at once, only one of them polls its `load`.
    let load = async {
        service.selects.increment(1);
        let page = service.database.run(move |connection| database::select_page(connection, id));
        page.await.map(|page| page.map(Bytes::from))
    };
    match service.cache.try_get_or_insert_async(&id, load).await {
        Ok(Some(page)) => page.into_response(),
        Ok(None) => (StatusCode::NOT_FOUND, format!("there is no page {id}\n")).into_response(),
        Err(error) => database_failure(&error),
    }
}

async fn write_page(
    State(service): State<Arc<Service>>,
    Path(id): Path<PageId>,
    body: Bytes,
) -> Response {
    let writer = Arc::clone(&service);
    let write = service.database.run(move |connection| {
        let stored = database::store_page(connection, id, &body);
        // After the commit, so that no load can bring the old page back. Inside the job, because
        // this handler is dropped at its `await` if the client disconnects.
        writer.cache.remove(&id);
        stored
    });
    match write.await {
        Ok(()) => StatusCode::NO_CONTENT.into_response(),
        Err(error) => database_failure(&error),
    }
}

async fn scrape(State(service): State<Arc<Service>>) -> impl IntoResponse {
    metrics::with_local_recorder(&service.recorder, || service.cache.publish_metrics("pages"));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], service.recorder.handle().render())
}

fn database_failure(error: &rusqlite::Error) -> Response {
    eprintln!("the database failed: {error}");
    (StatusCode::INTERNAL_SERVER_ERROR, "the database failed\n").into_response()
}

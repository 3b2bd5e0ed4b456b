//! An app in several versions, with handlers and files, and the middleware around it.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::{HeaderMap, StatusCode};
use tower::{ServiceExt, service_fn};
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::services::ServeDir;
use tower_http::timeout::TimeoutLayer;

use crate::rig::field;

pub const VERSIONS: usize = 4;
/// Beyond the versions: the app answers 503, or is slower than its timeout.
pub const DOWN: usize = VERSIONS;
pub const SLOW: usize = VERSIONS + 1;
pub const SLOW_ANSWER: Duration = Duration::from_secs(2);

pub struct Page {
    pub path: &'static str,
    cache_control: &'static str,
    /// The request field that the page shows.
    depends_on: Option<&'static str>,
    /// How many seconds old its content may be, normally and in an outage.
    pub max_age: [u64; 2],
}

const fn page(
    path: &'static str,
    cache_control: &'static str,
    depends_on: Option<&'static str>,
    max_age: [u64; 2],
) -> Page {
    Page { path, cache_control, depends_on, max_age }
}

const FILE: Page = page("/file.txt", "max-age=60, stale-if-error=60", None, [60, 120]);

pub static PAGES: [Page; 8] = [
    FILE,
    page("/plain", "max-age=60", None, [60, 60]),
    page("/language", "public, max-age=60", Some("accept-language"), [60, 60]),
    page("/eventual", "max-age=30, stale-while-revalidate=60", Some("accept-language"), [90, 90]),
    page("/strict", "max-age=30, must-revalidate, stale-if-error=600", None, [30, 30]),
    page("/checked", "no-cache", None, [0, 0]),
    page("/private", "private, max-age=60", Some("cookie"), [0, 0]),
    page("/account", "max-age=60", Some("authorization"), [60, 60]),
];

impl Page {
    /// Like many handlers, it gives a bare 304.
    fn answer(&self, version: usize, request: &HeaderMap) -> Response {
        let shown = self.depends_on.map(|name| field(request, name)).unwrap_or_default();
        let shown = shown.to_lowercase().replace(' ', "");
        let etag = format!("\"{version}{}\"", shown.replace(',', "+"));
        let headers = [("cache-control", self.cache_control), ("etag", &etag)];
        if field(request, "if-none-match") == etag {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        let vary = self.depends_on.filter(|&name| name == "accept-language");
        let body = format!("{} {version} {shown}\n", self.path).repeat(10);
        (headers, [("accept-ranges", "none")], vary.map(|name| [("vary", name)]), body)
            .into_response()
    }
}

/// Each version of the app, and then its two ways of failing.
pub fn states(folder: &Path) -> Vec<Router> {
    let version = |version: usize| {
        let folder = folder.join(version.to_string());
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join(&FILE.path[1..]), format!("file {version}\n").repeat(20 + version))
            .unwrap();
        let label = async |response: Response| ([("cache-control", FILE.cache_control)], response);
        let files =
            Router::new().fallback_service(ServeDir::new(folder)).layer(map_response(label));
        PAGES[1..].iter().fold(files, |app, page| {
            let handler = async move |headers: HeaderMap| {
                tokio::task::yield_now().await;
                page.answer(version, &headers)
            };
            app.route(page.path, get(handler))
        })
    };
    let failing = |delay| {
        Router::new().fallback(async move || {
            tokio::time::sleep(delay).await;
            StatusCode::SERVICE_UNAVAILABLE
        })
    };
    (0..VERSIONS).map(version).chain([Duration::ZERO, SLOW_ANSWER].map(failing)).collect()
}

/// The app in whichever state `current` names when a request comes.
pub fn switched(states: &[Router], current: &Arc<AtomicUsize>) -> Router {
    let (states, current) = (Arc::<[Router]>::from(states), Arc::clone(current));
    let service =
        service_fn(move |asking: Request| states[current.load(SeqCst)].clone().oneshot(asking));
    Router::new().fallback_service(service)
}

pub const MIDDLEWARE: [fn(Router) -> Router; 3] = [
    |app| app.layer(CompressionLayer::new()),
    |app| app.layer(CorsLayer::very_permissive()),
    |app| app.layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, SLOW_ANSWER / 2)),
];

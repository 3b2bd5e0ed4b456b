//! The layer among tower-http's middleware.

use axum::Router;
use sharded_lfu::http::CacheLayer;
use tower::ServiceExt;
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::services::ServeDir;

use crate::rig::*;

#[tokio::test]
async fn a_304_never_widens_whom_a_body_is_served_to() {
    let (folder, page) = (tempfile::tempdir().unwrap(), "words ".repeat(100));
    std::fs::write(folder.path().join("page.txt"), &page).unwrap();
    let app = Router::new()
        .fallback_service(ServeDir::new(folder.path()))
        .layer(axum::middleware::map_response(async |mut response: axum::response::Response| {
            response.headers_mut().insert("cache-control", "max-age=60".parse().unwrap());
            response
        }))
        .layer(CompressionLayer::new())
        .layer(CorsLayer::very_permissive())
        .layer(CacheLayer::new(1 << 20));
    let send = async |lines| {
        let (parts, body) =
            app.clone().oneshot(get("/page.txt", lines)).await.unwrap().into_parts();
        http::Response::from_parts(parts, axum::body::to_bytes(body, 1 << 20).await.unwrap())
    };
    assert_eq!(send(&["accept-encoding: gzip"]).await.headers()["content-encoding"], "gzip");
    let revalidated = send(&["accept-encoding: gzip", "cache-control: no-cache"]).await;
    assert_eq!(cache_status(&revalidated), "fwd=request; fwd-status=304; stored");
    assert_eq!(send(&[]).await.body(), &page);
}

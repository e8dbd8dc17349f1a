//! The probes that every role serves.

use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::get;

/// A probe must answer within a second, even when the database hangs.
const READINESS_LIMIT: Duration = Duration::from_millis(800);

/// `/-/live` says that the process answers; `/-/ready`, that `is_ready` holds too.
pub fn health_routes<F>(is_ready: impl Fn() -> F + Clone + Send + Sync + 'static) -> Router
where
    F: Future<Output = bool> + Send + 'static,
{
    let ready = move || async move {
        match tokio::time::timeout(READINESS_LIMIT, is_ready()).await {
            Ok(true) => (StatusCode::OK, "ready\n"),
            _ => (StatusCode::SERVICE_UNAVAILABLE, "the database does not answer\n"),
        }
    };
    Router::new().route("/-/live", get("live\n")).route("/-/ready", get(ready))
}

//! Which other origins' pages may call the API.

use std::time::Duration;

use axum::Router;
use axum::http::HeaderValue;
use gristmill_runtime::ApiSettings;
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer, ExposeHeaders};

const PREFLIGHT_HOLDS: Duration = Duration::from_secs(3600);

/// Tokens travel in a header, so no reply needs to allow credentials.
pub(crate) fn allow(routes: Router, settings: &ApiSettings) -> Router {
    let origins = &settings.cors_origins;
    let allowed = match origins.iter().any(|origin| origin == "*") {
        _ if origins.is_empty() => return routes,
        true => AllowOrigin::any(),
        false => AllowOrigin::list(origins.iter().flat_map(|origin| HeaderValue::from_str(origin))),
    };
    routes.layer(
        CorsLayer::new()
            .allow_origin(allowed)
            .allow_methods(AllowMethods::mirror_request())
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers(ExposeHeaders::any())
            .max_age(PREFLIGHT_HOLDS),
    )
}

//! Builds HTTP replies.

use axum::body::Body;
use axum::http::{HeaderValue, header};
use axum::response::Response;

pub(crate) const JSON: &str = "application/json";
pub(crate) const CSV: &str = "text/csv; charset=utf-8";
pub(crate) const PROBLEM: &str = "application/problem+json";

pub(crate) fn typed(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    // So that no browser takes users' text for a page.
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub(crate) fn json(body: impl Into<Body>) -> Response {
    typed(JSON, body)
}

//! Builds HTTP replies.

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use xxhash_rust::xxh3::xxh3_64;

pub(crate) const JSON: &str = "application/json";
pub(crate) const JSON_LINES: &str = "application/jsonl";
pub(crate) const MERGE_PATCH: &str = "application/merge-patch+json";
pub(crate) const CSV: &str = "text/csv; charset=utf-8";
pub(crate) const PARQUET: &str = "application/vnd.apache.parquet";
pub(crate) const OPENAPI: &str = "application/vnd.oai.openapi+json";
pub(crate) const PROBLEM: &str = "application/problem+json";

pub(crate) fn typed(content_type: &'static str, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    let headers = response.headers_mut();
    headers.reserve(8);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    // So that no browser takes users' text for a page.
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub(crate) fn json(body: impl Into<Body>) -> Response {
    typed(JSON, body)
}

pub(crate) fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

/// JSON with its `ETag`. A row's tag starts with its version, which is all that `If-Match` compares.
pub(crate) fn tagged(body: Vec<u8>, version: Option<&str>) -> Response {
    let hash = xxh3_64(&body);
    let tag = match version {
        Some(version) => format!("\"{version}.{hash:016x}\""),
        None => format!("\"{hash:016x}\""),
    };
    let mut response = json(body);
    let headers = response.headers_mut();
    headers.extend(HeaderValue::try_from(tag).map(|tag| (header::ETAG, tag)));
    // Rows differ by caller, and a kept copy must be checked before it is used.
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    response
}

/// 304 in place of a reply that the caller has already.
pub(crate) fn unless_known(mut response: Response, request: &HeaderMap) -> Response {
    let Some(tag) = response.headers().get(header::ETAG) else { return response };
    let lists = request.get_all(header::IF_NONE_MATCH).iter().flat_map(HeaderValue::to_str);
    let mut known =
        lists.flat_map(|list| list.split(',')).map(|tag| tag.trim().trim_start_matches("W/"));
    if known.any(|known| known == "*" || known == tag) {
        (*response.status_mut(), *response.body_mut()) = (StatusCode::NOT_MODIFIED, Body::empty());
        response.headers_mut().remove(header::CONTENT_TYPE);
    }
    response
}

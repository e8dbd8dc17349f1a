//! Builds HTTP replies.

use axum::body::Body;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use gristmill_proto::{Code, Error, ErrorKind};
use serde_json::json;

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

/// What the database said goes to the log, since it may describe what the caller may not see.
pub(crate) fn problem(error: &Error) -> Response {
    let kind = error.code.kind();
    let is_private = kind == ErrorKind::Internal || error.code == Code::DatabaseUnavailable;
    if is_private {
        tracing::error!(code = error.code.as_str(), cause = error.cause, "a request failed");
    }
    let (detail, hint) = if is_private {
        ("the server could not answer", "its log gives the cause")
    } else {
        (&*error.cause, &*error.hint)
    };
    let status =
        StatusCode::from_u16(kind.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut body = json!({"title": status.canonical_reason(), "status": status.as_u16(), "code": error.code.as_str(), "detail": detail, "hint": hint});
    if let Some(field) = &error.field {
        body["field"] = field.as_str().into();
    }

    let mut response = typed(PROBLEM, body.to_string());
    *response.status_mut() = status;
    match kind {
        ErrorKind::Unsupported => {
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"))
        }
        ErrorKind::Unavailable => {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"))
        }
        _ => None,
    };
    response
}

//! Errors as callers over HTTP get them.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use gristmill_proto::Error;
use serde_json::json;

/// The error as any caller may see it. What the database said goes to the log instead.
pub fn presentable(error: Error) -> Error {
    if !error.is_private() {
        return error;
    }
    tracing::error!(code = error.code.as_str(), cause = error.cause, "a request failed");
    Error::new(error.code, "the server could not answer", "its log gives the cause")
}

/// An error as `application/problem+json`.
pub fn problem(error: &Error) -> Response {
    let status =
        StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let Error { code, cause, hint, field, similar, pointer } = presentable(error.clone());
    let mut body = json!({"title": status.canonical_reason(), "status": status.as_u16(), "code": code.as_str(), "detail": cause, "hint": hint});
    let particulars = [
        ("field", json!(field)),
        ("similar", json!(Some(similar).filter(|names| !names.is_empty()))),
        ("pointer", json!(pointer)),
    ];
    for (name, value) in particulars.into_iter().filter(|(_, value)| !value.is_null()) {
        body[name] = value;
    }

    let mut response = Response::new(body.to_string().into());
    *response.status_mut() = status;
    let particular = match status {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
            Some((header::RETRY_AFTER, "1"))
        }
        _ => None,
    };
    let headers = [
        (header::CONTENT_TYPE, "application/problem+json"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let headers = headers.into_iter().chain(particular);
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

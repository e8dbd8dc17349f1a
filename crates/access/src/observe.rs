//! Gives each request a span, and counts it.

use std::time::Instant;

use axum::extract::Request;
use axum::http::HeaderMap;
use axum::response::Response;
use gristmill_proto::{Code, Error, v1};
use gristmill_runtime::trace::{PARENT_HEADER, Span, SpanKind};
use gristmill_runtime::{Route, metrics};

pub(crate) struct Observation {
    pub span: Span,
    began: Instant,
}

impl Observation {
    pub fn of(request: &Request) -> Self {
        let parent = request.headers().get(PARENT_HEADER).and_then(|parent| parent.to_str().ok());
        Self { span: Span::entry("request", SpanKind::Server, parent), began: Instant::now() }
    }

    pub fn end(self, api: &'static str, request_id: &str, response: &mut Response) {
        let route = response
            .extensions_mut()
            .remove()
            .map_or_else(|| "other".to_owned(), |Route(route)| route);
        let status = grpc_failure(response.headers()).unwrap_or(response.status().as_u16());
        if self.span.is_recorded() {
            self.span.rename(route.clone());
            self.span.set("http.response.status_code", i64::from(status));
            self.span.set("gristmill.request_id", request_id.to_owned());
            if status >= 500 {
                self.span.fail(status.to_string());
            }
        }
        if let Some(metrics) = metrics::get() {
            metrics.request(api, route, status, self.began.elapsed());
        }
    }
}

/// The status that the same failure has in REST.
fn grpc_failure(headers: &HeaderMap) -> Option<u16> {
    let status = tonic::Status::from_header_map(headers)
        .filter(|status| status.code() != tonic::Code::Ok)?;
    Some(match (v1::Error::from_status(&status), status.code()) {
        (Some(error), _) => Error::from(error).http_status(),
        (None, tonic::Code::Unimplemented) => Code::RouteNotFound.kind().http_status(),
        // The decoder has refused the request.
        (None, _) => Code::BadBody.kind().http_status(),
    })
}

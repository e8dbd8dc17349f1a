//! Compresses a reply for a caller who accepts gzip.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Request, header};
use axum::response::Response;
use tower::{ServiceExt, service_fn};
use tower_http::compression::predicate::{NotForContentType, Predicate, SizeAbove};
use tower_http::compression::{Compression, CompressionLevel};

use crate::reply;

const LEAST_BYTES: u16 = 1024;

/// A function and not a layer, so that the many small replies pay nothing for it.
pub(crate) async fn compressed(mut response: Response, request: &HeaderMap) -> Response {
    let is_worth_it = SizeAbove::new(LEAST_BYTES).and(NotForContentType::const_new(reply::PARQUET));
    if !is_worth_it.should_compress(&response) {
        return response;
    }
    let Some(accepted) = request.get(header::ACCEPT_ENCODING) else {
        response.headers_mut().append(header::VARY, HeaderValue::from_static("accept-encoding"));
        return response;
    };
    let mut request = Request::new(response);
    request.headers_mut().insert(header::ACCEPT_ENCODING, accepted.clone());
    let pass_on = service_fn(|request: Request<Response>| {
        std::future::ready(Ok::<_, Infallible>(request.into_body()))
    });
    let Ok(response) =
        Compression::new(pass_on).quality(CompressionLevel::Fastest).oneshot(request).await;
    response.map(Body::new)
}

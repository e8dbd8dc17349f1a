//! The tower layers that both gateways put before their routes: a request id, a limit on size,
//! authentication, and a limit on rate.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use gristmill_proto::{Code, Error, ErrorKind, Result};
use gristmill_runtime::{Peer, Settings};
use serde_json::json;

use crate::{Authenticator, Caller, RateLimiter, random_id};

/// Of a request's body, or of each message in a gRPC request.
pub const MAX_REQUEST_BYTES: usize = 16 << 20;
const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_REQUEST_ID_BYTES: usize = 64;

pub struct Guard {
    authenticator: Authenticator,
    rate: Option<RateLimiter>,
    id_prefix: String,
    requests: AtomicU64,
}

/// What the layers found out. Every request that passes them carries one among its extensions.
#[derive(Clone)]
pub struct Visitor {
    /// With no token, the anonymous caller. A route decides whether that will do, and records a refusal.
    pub caller: Result<Arc<Caller>>,
    pub peer: Option<Peer>,
    pub request_id: String,
    authorization: Option<String>,
}

impl Visitor {
    pub fn signed_in(&self) -> Result<Arc<Caller>> {
        match &self.caller {
            Ok(caller) if caller.is_anonymous() => Err(Error::new(
                Code::SignInNeeded,
                "this needs a token",
                "send `Authorization: Bearer TOKEN`, or set GRISTMILL_TOKEN; `gristmill user rotate NAME` prints one",
            )),
            other => other.clone(),
        }
    }

    pub fn address(&self) -> String {
        self.peer.map(|peer| peer.address.ip().to_canonical().to_string()).unwrap_or_default()
    }
}

impl Guard {
    pub fn new(authenticator: Authenticator, settings: &Settings) -> Result<Arc<Self>> {
        let rate = settings.rate_limit.map(|limit| RateLimiter::new(limit.get(), limit.get()));
        Ok(Arc::new(Self {
            authenticator,
            rate,
            id_prefix: random_id(6)?,
            requests: AtomicU64::new(0),
        }))
    }

    /// Puts the layers before every route that the router has so far.
    pub fn protect(self: &Arc<Self>, router: Router) -> Router {
        let layers = tower::ServiceBuilder::new()
            .layer(from_fn_with_state(Arc::clone(self), identify))
            .layer(from_fn_with_state(Arc::clone(self), limit));
        router.layer(layers)
    }

    /// For a stream that has been open a while: fails if its token no longer gives the rights that it began with.
    pub async fn check_again(&self, visitor: &Visitor) -> Result<()> {
        let (Some(header), Ok(before)) = (&visitor.authorization, &visitor.caller) else {
            return Ok(());
        };
        match self.authenticator.authenticate(header).await {
            Ok(now)
                if now.is_admin() || before.roles.iter().all(|role| now.roles.contains(role)) =>
            {
                Ok(())
            }
            Ok(_) => Err(Error::new(
                Code::Denied,
                "the user has lost a role since this began",
                "start it again",
            )),
            // An outage is no revocation.
            Err(error) if error.code.kind() != ErrorKind::Unauthenticated => Ok(()),
            Err(error) => Err(error),
        }
    }
}

/// Gives the request an id, or keeps the one that it has, and authenticates it.
async fn identify(State(guard): State<Arc<Guard>>, mut request: Request, next: Next) -> Response {
    let (request_id, authorization) = (
        request_id(&guard, request.headers()),
        header_text(request.headers(), &header::AUTHORIZATION),
    );
    let peer = request.extensions().get().copied();
    let caller = match &authorization {
        Some(header) => guard.authenticator.authenticate(header).await,
        None => Ok(Arc::new(Caller::anonymous())),
    };
    let mut echo = HeaderValue::from_str(&request_id);
    // It never comes again, so HTTP/2 should not keep it in its table of headers.
    echo.iter_mut().for_each(|id| id.set_sensitive(true));
    request.extensions_mut().insert(Visitor { caller, peer, request_id, authorization });
    let mut response = next.run(request).await;
    response.headers_mut().extend(echo.ok().map(|id| (REQUEST_ID, id)));
    response
}

fn header_text(headers: &HeaderMap, name: &HeaderName) -> Option<String> {
    headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned())
}

fn request_id(guard: &Guard, headers: &HeaderMap) -> String {
    let is_plain = |id: &String| {
        (1..=MAX_REQUEST_ID_BYTES).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_graphic())
    };
    let fresh =
        || format!("{}-{}", guard.id_prefix, guard.requests.fetch_add(1, Ordering::Relaxed));
    header_text(headers, &REQUEST_ID).filter(is_plain).unwrap_or_else(fresh)
}

/// Limits the request's size, and its caller's rate. Callers with no valid token count by address.
async fn limit(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let content_type = request
        .headers()
        .get(header::CONTENT_TYPE)
        .filter(|value| value.as_bytes().starts_with(b"application/grpc"))
        .cloned();
    let refuse = |error: Error| match &content_type {
        Some(content_type) => {
            let mut response: Response = tonic::Status::from(error).into_http();
            response.headers_mut().insert(header::CONTENT_TYPE, content_type.clone());
            response
        }
        None => problem(&error),
    };
    if let (Some(rate), Some(visitor)) = (&guard.rate, request.extensions().get::<Visitor>()) {
        let key = visitor
            .signed_in()
            .map_or_else(|_| format!("from {}", visitor.address()), |caller| caller.name.clone());
        if !rate.allows(&key, Instant::now()) {
            return refuse(Error::new(
                Code::RateLimited,
                "too many requests",
                "wait a second, or raise the server's `rate_limit`",
            ));
        }
    }
    // A gRPC body is a stream of messages, and its decoder limits each.
    if content_type.is_some() {
        return next.run(request).await;
    }
    let declared = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|bytes| bytes > MAX_REQUEST_BYTES as u64) {
        return refuse(Error::new(
            Code::TooLarge,
            format!("a request may have {} MiB", MAX_REQUEST_BYTES >> 20),
            "send less, or import a file",
        ));
    }
    next.run(request.map(|body| Body::new(http_body_util::Limited::new(body, MAX_REQUEST_BYTES))))
        .await
}

/// An error as `application/problem+json`. What the database said goes to the log instead, since
/// it may describe what the caller may not see.
pub fn problem(error: &Error) -> Response {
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
        StatusCode::from_u16(error.http_status()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut body = json!({"title": status.canonical_reason(), "status": status.as_u16(), "code": error.code.as_str(), "detail": detail, "hint": hint});
    if let Some(field) = &error.field {
        body["field"] = field.as_str().into();
    }

    let mut response = Response::new(body.to_string().into());
    *response.status_mut() = status;
    let particular = match status {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::METHOD_NOT_ALLOWED => Some((header::ALLOW, "GET, HEAD")),
        StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
            Some((header::RETRY_AFTER, "1"))
        }
        _ => None,
    };
    let headers = [
        (header::CONTENT_TYPE, "application/problem+json"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ]
    .into_iter()
    .chain(particular);
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

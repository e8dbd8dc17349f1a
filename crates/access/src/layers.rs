//! The tower layers that both gateways put before their routes: a span, a request id, a limit on size,
//! authentication, and a limit on rate.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use gristmill_proto::{Code, Error, ErrorKind, Result};
use gristmill_runtime::trace::{PARENT_HEADER, Span};
use gristmill_runtime::{Peer, Settings};

use crate::observe::Observation;
use crate::{Authenticator, Caller, RateLimiter, problem, random_id};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// A service token, a space, and the address of the caller for whom a data gateway is calling.
const ON_BEHALF: HeaderName = HeaderName::from_static("gristmill-on-behalf");
const MAX_REQUEST_ID_BYTES: usize = 64;

pub struct Guard {
    authenticator: Authenticator,
    rate: Option<RateLimiter>,
    max_body_bytes: usize,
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
    /// The caller's address, if a data gateway passed the request on.
    on_behalf: Option<String>,
}

impl Visitor {
    /// Takes a gRPC call apart.
    pub fn of_call<T>(request: tonic::Request<T>) -> Result<(Self, T)> {
        let (_, mut extensions, message) = request.into_parts();
        Ok((
            extensions.remove().ok_or_else(|| Error::internal("a request passed no guard"))?,
            message,
        ))
    }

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
        let own = || Some(self.peer?.address.ip().to_canonical().to_string());
        self.on_behalf.clone().or_else(own).unwrap_or_default()
    }
}

impl Guard {
    pub fn new(authenticator: Authenticator, settings: &Settings) -> Result<Arc<Self>> {
        let rate = settings.rate_limit.map(|limit| RateLimiter::new(limit.get(), limit.get()));
        Ok(Arc::new(Self {
            authenticator,
            rate,
            max_body_bytes: settings.api.max_body_bytes,
            id_prefix: random_id(6)?,
            requests: AtomicU64::new(0),
        }))
    }

    /// Puts the layers before every route that the router has so far. `api` is what metrics call them.
    pub fn protect(self: &Arc<Self>, api: &'static str, router: Router) -> Router {
        let layers = tower::ServiceBuilder::new()
            .layer(from_fn_with_state((Arc::clone(self), api), identify))
            .layer(from_fn_with_state(Arc::clone(self), limit));
        router.layer(layers)
    }

    /// The headers with which a request is passed on to a command gateway, as its caller's own.
    pub fn passing_on(&self, visitor: &Visitor) -> HeaderMap {
        let on_behalf =
            format!("{} {}", self.authenticator.keyring().service_token(), visitor.address());
        let trace = Span::current().traceparent();
        let headers = [
            (HeaderName::from_static(PARENT_HEADER), trace.as_ref()),
            (header::AUTHORIZATION, visitor.authorization.as_ref()),
            (REQUEST_ID, Some(&visitor.request_id)),
            (ON_BEHALF, Some(&on_behalf)),
        ];
        headers.into_iter().filter_map(|(name, text)| Some((name, text?.parse().ok()?))).collect()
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
async fn identify(
    State((guard, api)): State<(Arc<Guard>, &'static str)>,
    mut request: Request,
    next: Next,
) -> Response {
    let observation = Observation::of(&request);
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
    let on_behalf = header_text(request.headers(), &ON_BEHALF).and_then(|text| {
        let (token, address) = text.rsplit_once(' ')?;
        guard.authenticator.keyring().check_service_token(token).ok().map(|()| address.to_owned())
    });
    request.extensions_mut().insert(Visitor { caller, peer, request_id, authorization, on_behalf });
    let mut response = observation.span.within(next.run(request)).await;
    observation.end(
        api,
        echo.as_ref().ok().and_then(|id| id.to_str().ok()).unwrap_or_default(),
        &mut response,
    );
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
    // A request that was passed on has been counted already.
    if let Some(rate) = &guard.rate
        && let Some(visitor) =
            request.extensions().get::<Visitor>().filter(|visitor| visitor.on_behalf.is_none())
    {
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
    let limit = guard.max_body_bytes;
    if declared.is_some_and(|bytes| bytes > limit as u64) {
        return refuse(body_too_large(limit));
    }
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    next.run(request.map(|body| Body::new(http_body_util::Limited::new(body, limit)))).await
}

pub fn body_too_large(limit: usize) -> Error {
    let cause = format!("a request may have {} MiB", limit >> 20);
    Error::new(
        Code::TooLarge,
        cause,
        "send less, import a file, or raise the server's `max_body_mb`",
    )
}

//! Keeps an HTTP/1 connection sound when a request is answered before its body is read.
//!
//! Left alone, hyper closes such a connection without a word. The client then loses the answer while
//! it is still sending, or loses its next request.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::header::{CONNECTION, EXPECT};
use axum::http::{HeaderValue, Request, Response, Version};
use http_body_util::BodyExt;
use hyper::body::{Frame, Incoming, SizeHint};
use tokio::sync::oneshot;

/// A connection is kept if no more than this is left, which is then read and dropped.
const KEPT_BYTES: u64 = 1 << 20;
/// How long the rest of a body is read for.
const LINGER: Duration = Duration::from_secs(30);

/// Goes back to its [`Leftover`] if it is dropped before its end.
struct Watched {
    unfinished: Option<(Incoming, oneshot::Sender<Incoming>)>,
}

pub(crate) struct Leftover {
    body: oneshot::Receiver<Incoming>,
    waits_to_be_asked: bool,
}

pub(crate) fn watch(request: Request<Incoming>) -> (Request<Body>, Option<Leftover>) {
    if request.version() > Version::HTTP_11 || request.body().is_end_stream() {
        return (request.map(Body::new), None);
    }
    let (back, body) = oneshot::channel();
    let leftover = Leftover { body, waits_to_be_asked: request.headers().contains_key(EXPECT) };
    (request.map(|body| Body::new(Watched { unfinished: Some((body, back)) })), Some(leftover))
}

impl Leftover {
    /// Reads away what the handler left, and says in `response` if the connection will not go on.
    pub fn settle(mut self, response: &mut Response<Body>) {
        let Ok(mut body) = self.body.try_recv() else { return };
        let is_short = body.size_hint().upper().is_some_and(|left| left <= KEPT_BYTES);
        if self.waits_to_be_asked || !is_short {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        // Reading would ask for the body.
        if !self.waits_to_be_asked {
            let rest = async move { while let Some(Ok(_)) = body.frame().await {} };
            tokio::spawn(tokio::time::timeout(LINGER, rest));
        }
    }
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        let Some((body, _)) = &mut self.unfinished else { return Poll::Ready(None) };
        let frame = ready!(Pin::new(body).poll_frame(context));
        if frame.is_none() {
            self.unfinished = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.unfinished.as_ref().is_none_or(|(body, _)| body.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        self.unfinished.as_ref().map_or(SizeHint::with_exact(0), |(body, _)| body.size_hint())
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        if let Some((body, back)) = self.unfinished.take().filter(|(body, _)| !body.is_end_stream())
        {
            drop(back.send(body));
        }
    }
}

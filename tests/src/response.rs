//! An HTTP response, and assertions about it.

use std::fmt;

use serde_json::Value;
use ureq::http::HeaderMap;

/// Displays as a full transcript, for use in the message of an assertion.
#[derive(Debug)]
pub struct Response {
    pub(crate) request_line: String,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    /// The body as it came.
    pub bytes: Vec<u8>,
    pub(crate) server_log: String,
}

impl Response {
    #[track_caller]
    pub fn success(self) -> Self {
        self.has_status(200)
    }

    #[track_caller]
    pub fn has_status(self, status: u16) -> Self {
        assert!(self.status == status, "expected status {status}\n{self}");
        self
    }

    /// The value of a header that must be there.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        match self.headers.get(name).and_then(|value| value.to_str().ok()) {
            Some(value) => value,
            None => panic!("expected a `{name}` header\n{self}"),
        }
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.body) {
            Ok(value) => value,
            Err(error) => panic!("the body is not one JSON value: {error}\n{self}"),
        }
    }
}

impl fmt::Display for Response {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { request_line, status, headers, body, server_log, .. } = self;
        write!(formatter, "{request_line}\n{status} {headers:?}\n{body}\n--- server\n{server_log}")
    }
}

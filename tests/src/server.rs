//! A running `gristmill serve`, and an HTTP client for it.

use std::time::Duration;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ureq::Agent;
use ureq::http::Request;

use crate::{Outcome, Process, Response};

const REQUEST_TIME_LIMIT: Duration = Duration::from_secs(60);
const BODY_LIMIT: u64 = 1 << 30;

/// What a browser would escape in a typed address. `%` is left alone, so escapes pass through.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');

/// The process is killed on drop.
pub struct Server {
    process: Process,
    url: String,
    agent: Agent,
}

impl Server {
    /// Waits for `process` to print its address on stderr. [`Project::serve`](crate::Project::serve)
    /// calls this; call it directly for another command that serves, such as `demo`.
    #[track_caller]
    pub fn attach(mut process: Process) -> Self {
        let url = process.wait_for("an address on stderr", |process| first_url(&process.stderr()));
        Self { process, url, agent: agent() }
    }

    /// `http://127.0.0.1:PORT`, with no slash at the end.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The command gateway's URL, for `GRISTMILL_URL`.
    #[track_caller]
    pub fn command_url(&mut self) -> String {
        self.process.wait_for("the command API's address", |process| {
            first_url(process.stderr().split_once("the command API at ")?.1)
        })
    }

    /// Fetches a path with its query. Any status is a response, and redirects are not followed.
    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.request("GET", path, &[])
    }

    /// Like [`Self::get`], with any method and headers.
    #[track_caller]
    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Response {
        self.send(method, path, headers, None)
    }

    /// Like [`Self::request`], with a body.
    #[track_caller]
    pub fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: Option<&[u8]>,
    ) -> Response {
        match self.exchange(method, path, headers, body) {
            Ok(response) => response,
            Err(error) => {
                panic!("{method} {path} failed: {error}\n--- server\n{}", self.process.stderr())
            }
        }
    }

    /// Sends SIGTERM and waits for the exit.
    #[track_caller]
    pub fn terminate(self) -> Outcome {
        self.process.terminate()
    }

    /// Sends SIGTERM, and does not wait.
    pub fn send_terminate(&self) {
        self.process.send_terminate();
    }

    /// Waits for the exit.
    #[track_caller]
    pub fn wait(self) -> Outcome {
        self.process.wait()
    }

    fn exchange(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: Option<&[u8]>,
    ) -> Result<Response, ureq::Error> {
        assert!(path.starts_with('/'), "a path starts with a slash: {path}");
        let url = format!("{}{}", self.url, utf8_percent_encode(path, ESCAPED));
        let mut request = Request::builder().method(method).uri(url);
        for &(name, value) in headers {
            request = request.header(name, value);
        }
        let (head, mut body) = match body {
            Some(body) => self.agent.run(request.body(body)?),
            None => self.agent.run(request.body(())?),
        }?
        .into_parts();
        let bytes = body.with_config().limit(BODY_LIMIT).read_to_vec()?;
        Ok(Response {
            request_line: format!("{method} {path}"),
            status: head.status.as_u16(),
            headers: head.headers,
            body: String::from_utf8_lossy(&bytes).into_owned(),
            bytes,
            server_log: self.process.stderr(),
        })
    }
}

pub(crate) fn agent() -> Agent {
    Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .max_redirects(0)
        .timeout_global(Some(REQUEST_TIME_LIMIT))
        .build()
        .new_agent()
}

pub(crate) fn first_url(stderr: &str) -> Option<String> {
    const HOST: &str = "://127.0.0.1:";
    let (before, rest) = stderr.split_once(HOST)?;
    let scheme = if before.ends_with("https") { "https" } else { "http" };
    // Until something follows the port, more of its digits may be on the way.
    let (port, _) = rest.split_once(|character: char| !character.is_ascii_digit())?;
    Some(format!("{scheme}{HOST}{port}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_counts_only_once_its_port_is_complete() {
        assert_eq!(first_url("serving http://127.0.0.1:53"), None);
        assert_eq!(
            first_url("serving http://127.0.0.1:5323/station/ and http://127.0.0.1:1\n").as_deref(),
            Some("http://127.0.0.1:5323"),
        );
    }
}

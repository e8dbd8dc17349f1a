//! Requests with credentials, retries and a rate limit.
//!
//! Credentials go only to the origin that the spec names, and no message shows a URL's query.

use std::time::{Duration, SystemTime};

use gristmill_plugin::Secrets;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{AuthScheme, HttpOptions, excerpt};
use reqwest::header::{self, HeaderMap};
use reqwest::{Certificate, Method, Response, StatusCode, Url};
use serde_json::Value as Json;
use tokio::time::Instant;

use crate::workshop::Workshop;

const MAX_REDIRECTS: usize = 10;
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);

pub(crate) struct Client<'c> {
    workshop: &'c Workshop,
    options: &'c HttpOptions,
    http: reqwest::Client,
    secret: Option<String>,
    next_turn: Instant,
}

pub(super) struct Ask<'a> {
    pub url: &'a Url,
    /// The URL that the spec names.
    pub trusted: &'a Url,
    pub body: Option<&'a Json>,
    pub etag: Option<&'a str>,
    /// A status that is an answer, though no success.
    pub allowed: Option<StatusCode>,
}

pub(super) enum Failure {
    /// With how long the server asks us to wait.
    Passing(String, Option<Duration>),
    Lasting(Error),
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let (is_ours, error) = (error.is_builder(), error.without_url());
        let deepest =
            std::iter::successors(Some::<&dyn std::error::Error>(&error), |error| error.source())
                .last();
        let why = deepest.map(ToString::to_string).unwrap_or_default();
        match is_ours || why.contains("certificate") {
            true => Self::Lasting(failed(
                why,
                "check the import's `headers` and `auth`, and the setting `tls_ca`",
            )),
            false => Self::Passing(why, None),
        }
    }
}

pub(super) fn failed(cause: String, hint: &str) -> Error {
    Error::new(Code::SourceFailed, cause, hint)
}

pub(super) fn parse_url(text: &str) -> Result<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| {
        failed(
            "the source's URL cannot be read".to_owned(),
            "begin it with http://, https:// or s3://",
        )
    })
}

/// Without what may be a secret.
pub(super) fn shown(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

impl<'c> Client<'c> {
    pub(super) fn new(workshop: &'c Workshop, options: &'c HttpOptions) -> Result<Self> {
        let build = || {
            let authorities =
                workshop.authority.as_deref().map(Certificate::from_pem_bundle).transpose()?;
            reqwest::Client::builder()
                .user_agent(concat!("gristmill/", env!("CARGO_PKG_VERSION")))
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(options.timeout)
                .read_timeout(options.timeout)
                .tls_certs_merge(authorities.unwrap_or_default())
                .build()
        };
        let http = build().map_err(|error| {
            failed(format!("cannot make an HTTP client: {error}"), "check the setting `tls_ca`")
        })?;
        let secret =
            options.auth.as_ref().map(|auth| workshop.config_text(&auth.config)).transpose()?;
        Ok(Self {
            workshop,
            options,
            http,
            secret: secret.map(|secret| secret.trim().to_owned()),
            next_turn: Instant::now(),
        })
    }

    /// `consume` is tried again with the request, so it must start afresh each time.
    pub(super) fn fetch<T>(
        &mut self,
        ask: &Ask,
        mut consume: impl AsyncFnMut(Response) -> Result<T, Failure>,
    ) -> Result<T> {
        let workshop = self.workshop;
        let outcome = workshop.wait(async {
            let mut retries = 0;
            loop {
                let outcome = async { consume(self.follow(ask).await?).await };
                let (why, asked) = match outcome.await {
                    Ok(value) => return Ok(value),
                    Err(Failure::Lasting(error)) => return Err(error),
                    Err(Failure::Passing(why, asked)) => (why, asked),
                };
                let wait = asked.unwrap_or(LONGEST_WAIT.min(FIRST_WAIT * (1 << retries.min(10))));
                if wait > LONGEST_RETRY_AFTER {
                    return Err(failed(
                        format!("{why}, and asks for a wait of {} seconds", wait.as_secs()),
                        "run the import again then",
                    ));
                }
                if retries == self.options.retries {
                    return Err(failed(
                        format!("{why} (tried {} times)", retries + 1),
                        "try again later, or raise `retries` or `timeout`",
                    ));
                }
                let text =
                    format!("{}: {why}; trying again in {} s", shown(ask.url), wait.as_secs_f32());
                workshop.host.tell(self.secrets().mask(&text), false).await;
                tokio::time::sleep(wait).await;
                retries += 1;
            }
        });
        outcome.map_err(|error| match error.code {
            Code::SourceFailed => self.secrets().mask_error(Error {
                cause: format!("{}: {}", shown(ask.url), error.cause),
                ..error
            }),
            _ => error,
        })
    }

    fn secrets(&self) -> Secrets<'_> {
        Secrets::new(
            self.secret
                .as_deref()
                .into_iter()
                .chain(self.secret.as_deref().and_then(|pair| Some(pair.split_once(':')?.1))),
        )
    }

    async fn follow(&mut self, ask: &Ask<'_>) -> Result<Response, Failure> {
        let (mut url, mut body) = (ask.url.clone(), ask.body);
        for _ in 0..=MAX_REDIRECTS {
            let mut response = self.send(&url, body, ask).await?;
            let status = response.status();
            if status.is_success() || Some(status) == ask.allowed {
                return Ok(response);
            }
            let location = response
                .headers()
                .get(header::LOCATION)
                .and_then(|location| url.join(location.to_str().ok()?).ok());
            if let Some(next) = location.filter(|next| {
                status.is_redirection()
                    && (next.scheme() == "https" || next.scheme() == url.scheme())
            }) {
                (url, body) = (next, body.filter(|_| matches!(status.as_u16(), 307 | 308)));
                continue;
            }
            let asked = retry_after(response.headers());
            if matches!(status.as_u16(), 408 | 425 | 429 | 500 | 502..=504)
                || status == StatusCode::FORBIDDEN && asked.is_some()
            {
                return Err(Failure::Passing(format!("it answered {status}"), asked));
            }
            let words = response.chunk().await.ok().flatten().unwrap_or_default();
            let words = self
                .secrets()
                .mask(&String::from_utf8_lossy(&words).replace(char::is_control, " "));
            let hint = if matches!(status.as_u16(), 401 | 403) {
                "check the import's `auth`, and the secret that it names"
            } else {
                "check the address"
            };
            return Err(Failure::Lasting(failed(
                format!("it answered {status} {}", excerpt(words.trim())).trim_end().to_owned(),
                hint,
            )));
        }
        Err(Failure::Lasting(failed(
            format!("it redirects more than {MAX_REDIRECTS} times"),
            "check the address",
        )))
    }

    async fn send(
        &mut self,
        url: &Url,
        body: Option<&Json>,
        ask: &Ask<'_>,
    ) -> reqwest::Result<Response> {
        tokio::time::sleep_until(self.next_turn).await;
        self.next_turn = Instant::now() + self.options.gap;
        let is_trusted = url.origin() == ask.trusted.origin();
        let auth = self
            .options
            .auth
            .as_ref()
            .map(|auth| &auth.scheme)
            .zip(self.secret.as_deref())
            .filter(|_| is_trusted);
        let mut url = url.clone();
        if let Some((AuthScheme::Param(name), secret)) = auth {
            set_param(&mut url, name, secret);
        }
        let mut request = match body {
            Some(body) => self
                .http
                .request(Method::POST, url)
                .header(header::CONTENT_TYPE, "application/json")
                .body(body.to_string()),
            None => self.http.get(url),
        };
        let own = self
            .options
            .headers
            .iter()
            .filter(|_| is_trusted)
            .map(|(name, value)| (name.as_str(), value.as_str()));
        for (name, value) in own.chain(ask.etag.map(|etag| ("if-none-match", etag))) {
            request = request.header(name, value);
        }
        match auth {
            Some((AuthScheme::Bearer, secret)) => request.bearer_auth(secret),
            Some((AuthScheme::Basic, pair)) => {
                let (user, password) = pair.split_once(':').unwrap_or((pair, ""));
                request.basic_auth(user, Some(password))
            }
            Some((AuthScheme::Header(name), secret)) => request.header(name, secret),
            Some((AuthScheme::Param(_), _)) | None => request,
        }
        .send()
        .await
    }
}

/// In place of any that the URL has.
pub(super) fn set_param(url: &mut Url, name: &str, value: &str) {
    let others: Vec<(String, String)> =
        url.query_pairs().into_owned().filter(|(other, _)| other != name).collect();
    url.query_pairs_mut().clear().extend_pairs(others).append_pair(name, value);
}

/// It is a number of seconds, or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let until = || {
        Some(
            httpdate::parse_http_date(text)
                .ok()?
                .duration_since(SystemTime::now())
                .unwrap_or_default(),
        )
    };
    text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).or_else(until)
}

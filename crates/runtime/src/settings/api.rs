//! The limits of queries and requests, and who may call from a browser.

use std::time::Duration;

use axum::http::Uri;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Limits;

use super::layers::Layers;

#[derive(Clone)]
pub struct ApiSettings {
    /// Of a request's body, or of each message in a gRPC request.
    pub max_body_bytes: usize,
    pub max_write_rows: usize,
    pub max_page_size: u64,
    pub query: Limits,
    pub statement_timeout: Option<Duration>,
    pub max_waiting: usize,
    /// Each as a browser sends it, or `*`.
    pub cors_origins: Vec<String>,
}

impl ApiSettings {
    /// Of a command over gRPC. A data gateway wraps each row of a body that it passes on.
    pub fn max_command_bytes(&self) -> usize {
        const WRAPPING_BYTES: usize = 128;
        self.max_body_bytes + WRAPPING_BYTES * (self.max_write_rows + 8)
    }

    pub fn check_write_rows(&self, rows: usize) -> Result<()> {
        if rows <= self.max_write_rows {
            return Ok(());
        }
        let cause = format!("a write may hold {} rows, nested ones included", self.max_write_rows);
        Err(Error::new(
            Code::TooLarge,
            cause,
            "send several, import a file, or raise the server's `max_write_rows`",
        ))
    }

    pub(super) fn read(layers: &Layers) -> Result<Self> {
        let size = |name, range| layers.number(name, range).map(|number| number as usize);
        let seconds = layers.number("statement_timeout", 0..=86_400)?;
        Ok(Self {
            max_body_bytes: size("max_body_mb", 1..=1024)? << 20,
            max_write_rows: size("max_write_rows", 1..=1_000_000)?,
            max_page_size: layers.number("max_page_size", 1..=100_000)?.into(),
            query: Limits {
                filters: size("max_filters", 1..=Limits::HIGHEST.filters as u32)?,
                values: size("max_filter_values", 1..=Limits::HIGHEST.values as u32)?,
                depth: size("max_filter_depth", 1..=Limits::HIGHEST.depth as u32)?,
            },
            statement_timeout: (seconds > 0).then(|| Duration::from_secs(seconds.into())),
            max_waiting: size("max_waiting", 0..=1_000_000)?,
            cors_origins: layers
                .list("cors_origins")
                .iter()
                .map(|text| origin(text))
                .collect::<Result<_>>()?,
        })
    }
}

fn origin(text: &str) -> Result<String> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let is_bare =
        |uri: Uri| uri.scheme().is_some() && uri.path_and_query().is_some_and(|rest| rest == "/");
    if origin == "*" || !origin.contains('*') && origin.parse().is_ok_and(is_bare) {
        return Ok(origin);
    }
    let cause = format!("`{text}` in the setting `cors_origins` is no origin");
    Err(Error::new(
        Code::BadSetting,
        cause,
        "write a scheme and a host, as in https://app.example.org, or `*` alone",
    ))
}

//! Where an import's rows come from.

use std::time::Duration;

use serde_json::{Map, Value as Json};

use super::Formula;

#[derive(Debug, Clone)]
pub enum Source {
    Files {
        /// Paths, globs or URLs. Empty when the spec leaves `file` to an override.
        patterns: Vec<String>,
        options: Box<FileOptions>,
    },
    /// Each file is inner-joined to those before it.
    Joined {
        /// The column to join on, and the file.
        files: Vec<(String, String)>,
        options: Box<FileOptions>,
    },
    Rest(Box<RestSource>),
    Sql {
        /// The stored configuration that holds the database's URL.
        connection: String,
        query: String,
    },
    /// One that a module declares, with its options checked and defaults filled in.
    Provider {
        name: String,
        options: Map<String, Json>,
    },
    Calculation(Box<Formula>),
}

impl Source {
    /// The paths, globs and URLs that it reads.
    pub fn patterns(&self) -> Vec<String> {
        match self {
            Self::Files { patterns, .. } => patterns.clone(),
            Self::Joined { files, .. } => files.iter().map(|(_, path)| path.clone()).collect(),
            _ => Vec::new(),
        }
    }
}

/// What is `None` is detected.
#[derive(Debug, Clone, Default)]
pub struct FileOptions {
    pub format: Option<FileFormat>,
    pub separator: Option<u8>,
    /// How many rows with text stand above the header.
    pub header: Option<u64>,
    /// How many rows with text stand below the last of the data.
    pub footer: Option<u64>,
    /// For files with no byte order mark.
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// Names or globs.
    pub sheets: Vec<String>,
    /// The path to a JSON file's list of records.
    pub records: Option<String>,
    /// Names or globs of a zip file's members.
    pub members: Vec<String>,
    /// How many times its own size a large archive may grow to. `None` means the usual limit.
    pub max_expansion: Option<u64>,
    /// Whether providers get every cell as text, even in a column of numbers.
    pub keeps_text: bool,
    pub http: HttpOptions,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileFormat {
    Csv,
    Json,
}

#[derive(Debug, Clone, Default)]
pub struct HttpOptions {
    pub headers: Vec<(String, String)>,
    pub auth: Option<Auth>,
    pub retries: u32,
    /// How long the server may stay silent.
    pub timeout: Duration,
    /// The least time between two requests.
    pub gap: Duration,
}

#[derive(Debug, Clone)]
pub struct Auth {
    pub scheme: AuthScheme,
    /// The stored configuration that holds the secret.
    pub config: String,
}

#[derive(Debug, Clone)]
pub enum AuthScheme {
    Bearer,
    /// The secret is `USER:PASSWORD`.
    Basic,
    Header(String),
    Param(String),
}

#[derive(Debug, Clone)]
pub struct RestSource {
    pub url: String,
    pub params: Vec<(String, String)>,
    /// With a body, requests are `POST`s.
    pub body: Option<Json>,
    pub records: Option<String>,
    pub paging: Option<Paging>,
    pub http: HttpOptions,
}

#[derive(Debug, Clone)]
pub struct Paging {
    pub kind: PagingKind,
    /// The query parameter that takes the page, offset or cursor.
    pub param: String,
    /// Its value in the first request.
    pub start: Option<String>,
    /// The path in a reply to the next cursor or link. Without it, a link is in the `Link` header.
    pub next: Option<String>,
    /// The path to a flag that is false on the last page.
    pub more: Option<String>,
    /// The path to the number of records in all.
    pub total: Option<String>,
    pub stops_when_empty: bool,
    pub max_pages: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PagingKind {
    Page,
    Offset,
    Cursor,
    Link,
}

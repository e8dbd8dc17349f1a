//! The one error type that users meet.

use std::fmt;

use crate::{Code, ErrorKind};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    pub code: Code,
    /// What went wrong, naming the thing at fault.
    pub cause: String,
    /// What to do about it.
    pub hint: String,
    /// The field or parameter at fault, when there is one.
    pub field: Option<String>,
    /// For a name that is misspelt, the known ones that are near it.
    pub similar: Box<[String]>,
    /// The place in a write's changes, as a JSON Pointer.
    pub pointer: Option<Box<str>>,
}

impl Error {
    pub fn new(code: Code, cause: impl Into<String>, hint: impl Into<String>) -> Self {
        let (cause, hint) = (cause.into(), hint.into());
        Self { code, cause, hint, field: None, similar: Box::default(), pointer: None }
    }

    /// `action` completes "cannot …".
    pub fn io(action: impl fmt::Display, error: &std::io::Error) -> Self {
        Self::new(
            Code::Io,
            format!("cannot {action}: {error}"),
            "check the path, its permissions and the free space",
        )
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        Self::new(
            Code::Internal,
            cause.to_string(),
            "this is a fault in Gristmill; please report it",
        )
    }

    pub fn http_status(&self) -> u16 {
        match self.code {
            Code::RowChanged => 412,
            Code::TooLarge => 413,
            Code::BadMediaType => 415,
            code => code.kind().http_status(),
        }
    }

    #[must_use]
    pub fn at_field(mut self, field: impl Into<String>) -> Self {
        self.field = Some(field.into());
        self
    }

    #[must_use]
    pub fn at_pointer(self, pointer: impl Into<Box<str>>) -> Self {
        Self { pointer: Some(pointer.into()), ..self }
    }

    #[must_use]
    pub fn with_similar<'n>(self, names: impl IntoIterator<Item = &'n str>) -> Self {
        Self { similar: names.into_iter().map(str::to_owned).collect(), ..self }
    }

    /// Whether its cause is for the log alone, since it may describe what a caller may not see.
    pub fn is_private(&self) -> bool {
        self.code.kind() == ErrorKind::Internal || self.code == Code::DatabaseUnavailable
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error[{}]: {}\nhint: {}", self.code.as_str(), self.cause, self.hint)
    }
}

impl std::error::Error for Error {}

//! The one error type that users meet.

use std::fmt;

use crate::Code;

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
}

impl Error {
    pub fn new(code: Code, cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self { code, cause: cause.into(), hint: hint.into(), field: None }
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
        if self.code == Code::TooLarge { 413 } else { self.code.kind().http_status() }
    }

    #[must_use]
    pub fn at_field(mut self, field: impl Into<String>) -> Self {
        self.field = Some(field.into());
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "error[{}]: {}\nhint: {}", self.code.as_str(), self.cause, self.hint)
    }
}

impl std::error::Error for Error {}

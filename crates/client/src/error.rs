//! Why a call failed.

use gristmill_proto::{Code, v1};

const REACH_HINT: &str = "check that `gristmill serve` runs there, that this is its command port, and the TLS settings of both sides";

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Error {
    /// Stable, such as `access.denied`. When the server was not reached, `api.unreachable`.
    pub code: String,
    pub cause: String,
    pub hint: String,
}

impl Error {
    fn new(code: Code, cause: String, hint: &str) -> Self {
        Self { code: code.as_str().to_owned(), cause, hint: hint.to_owned() }
    }

    pub(crate) fn setting(cause: &str, hint: &str) -> Self {
        Self::new(Code::BadSetting, cause.to_owned(), hint)
    }

    pub(crate) fn unreadable(error: &std::io::Error) -> Self {
        Self::new(
            Code::Io,
            format!("cannot read the file to send: {error}"),
            "check the file and its permissions",
        )
    }

    /// The innermost cause says most.
    pub(crate) fn unreachable(place: &str, error: &(dyn std::error::Error + 'static)) -> Self {
        let why =
            std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
        Self::new(Code::Unreachable, format!("cannot reach {place}: {why}"), REACH_HINT)
    }

    pub(crate) fn broken(why: &str) -> Self {
        Self::new(Code::Unreachable, format!("the call to the server broke off: {why}"), REACH_HINT)
    }

    /// Whether the same call may work later.
    pub fn is_transient(&self) -> bool {
        [
            Code::Unreachable,
            Code::Stopping,
            Code::RateLimited,
            Code::Overloaded,
            Code::DatabaseUnavailable,
        ]
        .iter()
        .any(|code| code.as_str() == self.code)
    }
}

impl From<tonic::Status> for Error {
    fn from(status: tonic::Status) -> Self {
        match (v1::Error::from_status(&status), status.code()) {
            (Some(v1::Error { code, cause, hint, .. }), _) => Self { code, cause, hint },
            (None, tonic::Code::OutOfRange) => Self::new(
                Code::TooLarge,
                status.message().to_owned(),
                "send less, or import a file",
            ),
            (None, _) if std::error::Error::source(&status).is_some() => {
                Self::unreachable("the server", &status)
            }
            (None, _) => Self::broken(status.message()),
        }
    }
}

impl From<Error> for v1::Error {
    fn from(Error { code, cause, hint }: Error) -> Self {
        Self { code, cause, hint, ..Self::default() }
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.cause, self.code)
    }
}

impl std::error::Error for Error {}

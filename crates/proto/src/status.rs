//! An error's forms on the wire: a message in a stream, and a gRPC status with standard details.

use std::collections::HashMap;

use tonic::Status;
use tonic_types::{ErrorDetails, StatusExt};

use crate::{Code, Error, v1};

const DOMAIN: &str = "gristmill";
/// A status travels in headers, which clients cap at 8 KiB. The stream's `Error` message is whole.
const MAX_STATUS_TEXT: usize = 700;

impl From<&Error> for v1::Error {
    fn from(error: &Error) -> Self {
        let Error { code, cause, hint, field } = error.clone();
        Self { code: code.as_str().to_owned(), cause, hint, field: field.unwrap_or_default() }
    }
}

impl From<v1::Error> for Error {
    fn from(v1::Error { code, cause, hint, field }: v1::Error) -> Self {
        let field = Some(field).filter(|field| !field.is_empty());
        match Code::named(&code) {
            Some(code) => Self { code, cause, hint, field },
            // A later version's code.
            None => Self { code: Code::Internal, cause: format!("{code}: {cause}"), hint, field },
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(MAX_STATUS_TEXT)].to_owned();
        let mut metadata = HashMap::from([
            ("cause".to_owned(), cut(&error.cause)),
            ("hint".to_owned(), cut(&error.hint)),
        ]);
        metadata.extend(error.field.as_deref().map(|field| ("field".to_owned(), cut(field))));
        let details = ErrorDetails::with_error_info(error.code.as_str(), DOMAIN, metadata);
        Self::with_error_details(error.code.kind().grpc_code(), cut(&error.cause), details)
    }
}

impl v1::Error {
    /// What a Gristmill server put in a status, or `None` if the status came from elsewhere.
    pub fn from_status(status: &Status) -> Option<Self> {
        let mut info = status.get_details_error_info().filter(|info| info.domain == DOMAIN)?;
        let mut take = |key: &str| info.metadata.remove(key).unwrap_or_default();
        Some(Self {
            cause: take("cause"),
            hint: take("hint"),
            field: take("field"),
            code: info.reason,
        })
    }
}

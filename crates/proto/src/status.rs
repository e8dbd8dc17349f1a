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
        let Error { code, cause, hint, field, similar, pointer } = error.clone();
        Self {
            code: code.as_str().to_owned(),
            cause,
            hint,
            field: field.unwrap_or_default(),
            similar: similar.into(),
            pointer: pointer.unwrap_or_default().into(),
        }
    }
}

impl From<v1::Error> for Error {
    fn from(v1::Error { code, cause, hint, field, similar, pointer }: v1::Error) -> Self {
        let error = match Code::named(&code) {
            Some(code) => Self::new(code, cause, hint),
            // A later version's code.
            None => Self::new(Code::Internal, format!("{code}: {cause}"), hint),
        };
        let given = |text: String| Some(text).filter(|text| !text.is_empty());
        let pointer = given(pointer).map(Into::into);
        Self { field: given(field), similar: similar.into(), pointer, ..error }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(MAX_STATUS_TEXT)].to_owned();
        let mut metadata = HashMap::from([
            ("cause".to_owned(), cut(&error.cause)),
            ("hint".to_owned(), cut(&error.hint)),
        ]);
        let similar = Some(error.similar.join(",")).filter(|names| !names.is_empty());
        let particulars = [
            ("field", error.field.as_deref()),
            ("pointer", error.pointer.as_deref()),
            ("similar", similar.as_deref()),
        ];
        metadata.extend(
            particulars.into_iter().filter_map(|(key, text)| Some((key.to_owned(), cut(text?)))),
        );
        let details = ErrorDetails::with_error_info(error.code.as_str(), DOMAIN, metadata);
        let code = match error.code {
            Code::QueryTimedOut => tonic::Code::DeadlineExceeded,
            code => code.kind().grpc_code(),
        };
        Self::with_error_details(code, cut(&error.cause), details)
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
            similar: take("similar").split_terminator(',').map(str::to_owned).collect(),
            pointer: take("pointer"),
            code: info.reason,
        })
    }
}

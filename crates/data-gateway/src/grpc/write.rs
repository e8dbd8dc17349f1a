//! `Write`.

use gristmill_access::Visitor;
use gristmill_proto::v1::{self, ChangeResult, Operation, Outcome, WriteRequest, WriteResponse};
use gristmill_proto::{Code, Error, Result};

use crate::Gateway;
use crate::forward::{Change, Written, read_json};

pub(super) async fn write(
    gateway: &Gateway,
    visitor: &Visitor,
    request: WriteRequest,
) -> Result<WriteResponse> {
    gateway.admit_writer(visitor).await?;
    let read = |(index, change)| {
        read_change(change).map_err(|error| error.at_pointer(format!("/{index}")))
    };
    let changes: Vec<Change> =
        request.changes.iter().enumerate().map(read).collect::<Result<_>>()?;
    let report =
        gateway.forward_changes(visitor, &changes, Some(request.idempotency_key.clone())).await?;
    let result = |Written { id, outcome }| {
        let outcome = Outcome::from_str_name(&format!("OUTCOME_{}", outcome.to_uppercase()));
        ChangeResult { id, outcome: outcome.unwrap_or_default().into() }
    };
    Ok(WriteResponse {
        job_id: report.job,
        results: report.results.into_iter().map(result).collect(),
    })
}

fn read_change(change: &v1::Change) -> Result<Change<'_>> {
    let op = match change.operation() {
        Operation::Save => "save",
        Operation::Update => "update",
        Operation::Merge => "merge",
        Operation::Remove => "remove",
        Operation::Unspecified => {
            return Err(Error::new(
                Code::BadBody,
                "a change has no operation",
                "use a value of `Operation`",
            )
            .at_field("operation"));
        }
    };
    let [id, row, if_match] = [&change.id, &change.row_json, &change.if_match]
        .map(|text| Some(text.as_str()).filter(|text| !text.is_empty()));
    let row = row.map(|text| read_json(text.as_bytes(), "`row_json`")).transpose()?;
    Ok(Change { op, r#type: &change.r#type, id, row, if_match })
}

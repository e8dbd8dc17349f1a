//! Turns `POST`, `PUT`, `PATCH` and `DELETE` into changes, and their outcome into a reply.

use std::borrow::Cow;

use axum::body::{Body, Bytes};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::Response;
use gristmill_access::body_too_large;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Operation, excerpt};
use http_body_util::LengthLimitError;
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};

use crate::address::{address, list_url, push_segment};
use crate::forward::{Change, Report, Written, read_json};
use crate::reply;
use crate::route::Call;
use crate::scope::Scope;
use crate::shape::{Expand, Variant};

const JOB: &str = "gristmill-job";

impl Call<'_> {
    /// `id` is the row's address, in all but a `POST`.
    pub async fn write(
        &self,
        scope: Scope<'_>,
        id: Option<Cow<'_, str>>,
        body: Body,
    ) -> Result<Response> {
        let big_integers_as_text = self.write_parameters()?;
        let (if_match, id) = (self.if_match(), id.as_deref());
        let change = |op, row| Change {
            op,
            r#type: &scope.data.name,
            id,
            row,
            if_match: if_match.as_deref(),
        };
        if self.request.method == Method::DELETE {
            let report = self.send(&[change("remove", None)], false).await?;
            return Ok(with_job(reply::empty(StatusCode::NO_CONTENT), &report));
        }

        let (body, is_merge) = self.read_body(body, id.is_some()).await?;
        let row: &RawValue = read_json(&body, "the body")?;
        if id.is_none() && row.get().starts_with('[') {
            let rows: Vec<&RawValue> = read_json(&body, "the body")?;
            let changes: Vec<Change> =
                rows.into_iter().map(|row| change("save", Some(row))).collect();
            return Ok(report_reply(&self.send(&changes, true).await?, big_integers_as_text));
        }
        let op = match id {
            None => "save",
            Some(_) if is_merge => "merge",
            Some(_) => "update",
        };
        let report = self.send(&[change(op, Some(row))], false).await?;
        let written =
            report.results.first().ok_or_else(|| Error::internal("a write gave no result"))?;
        // The write stands, so no failure to read it back may look like the write's.
        let row = self.written_row(scope, written, big_integers_as_text).await;
        let row = row
            .inspect_err(|error| tracing::warn!(cause = error.cause, "cannot read a written row"))
            .ok()
            .flatten();
        Ok(with_job(row.unwrap_or_else(|| reply::empty(StatusCode::NO_CONTENT)), &report))
    }

    pub async fn write_batch(&self, body: Body) -> Result<Response> {
        let big_integers_as_text = self.write_parameters()?;
        let (body, _) = self.read_body(body, false).await?;
        let changes: &RawValue = read_json(&body, "the body")?;
        let report = self
            .gateway
            .forward(self.visitor, changes.get().to_owned(), self.idempotency_key())
            .await?;
        Ok(report_reply(&report, big_integers_as_text))
    }

    fn write_parameters(&self) -> Result<bool> {
        if self.request.method == Method::POST && self.if_match().is_some() {
            let hint =
                "send it with `PUT`, `PATCH` or `DELETE`, or as a change's `if_match` in a batch";
            return Err(Error::new(Code::BadBody, "`If-Match` does not apply to `POST`", hint));
        }
        let mut parameters = self.parameters.clone();
        let big_integers_as_text = parameters.take_big_integers()?;
        parameters.refuse_rest(&["big_integers"]).map(|()| big_integers_as_text)
    }

    fn if_match(&self) -> Option<String> {
        let lines = self.request.headers.get_all(header::IF_MATCH).iter();
        let lines: Vec<_> = lines.map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
        (!lines.is_empty()).then(|| lines.join(","))
    }

    fn idempotency_key(&self) -> Option<String> {
        self.header("idempotency-key").map(Cow::into_owned)
    }

    /// Also says whether it is a merge patch.
    async fn read_body(&self, body: Body, may_merge: bool) -> Result<(Bytes, bool)> {
        let given = self.header(header::CONTENT_TYPE).unwrap_or_default();
        let media = given.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        let is_merge = may_merge && media == reply::MERGE_PATCH;
        if media != reply::JSON && !is_merge {
            let cause = format!("the body must be JSON, and its type is `{}`", excerpt(&given));
            return Err(Error::new(
                Code::BadMediaType,
                cause,
                "send `Content-Type: application/json`",
            ));
        }
        if let Some(encoding) =
            self.header(header::CONTENT_ENCODING).filter(|encoding| encoding != "identity")
        {
            let cause = format!("the body may not have the encoding `{}`", excerpt(&encoding));
            return Err(Error::new(Code::BadMediaType, cause, "send it uncompressed"));
        }
        let limit = self.gateway.settings.max_body_bytes;
        let bytes = axum::body::to_bytes(body, limit).await.map_err(|error| {
            let mut causes = std::iter::successors(
                Some::<&(dyn std::error::Error + 'static)>(&error),
                |cause| cause.source(),
            );
            match causes.any(|cause| cause.is::<LengthLimitError>()) {
                true => body_too_large(limit),
                false => Error::new(Code::BadBody, "the body was cut off", "send it again"),
            }
        })?;
        // Editors on Windows put a byte order mark first.
        Ok((bytes.slice_ref(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes)), is_merge))
    }

    /// An error points into the changes, and the caller sent only their rows.
    async fn send(&self, changes: &[Change<'_>], is_list: bool) -> Result<Report> {
        self.gateway.forward_changes(self.visitor, changes, self.idempotency_key()).await.map_err(
            |error| {
                let within_body = |pointer: &str| {
                    let (index, rest) = pointer.strip_prefix('/')?.split_once("/row")?;
                    Some(if is_list { format!("/{index}{rest}") } else { rest.to_owned() }.into())
                };
                Error { pointer: error.pointer.as_deref().and_then(within_body), ..error }
            },
        )
    }

    async fn written_row(
        &self,
        scope: Scope<'_>,
        written: &Written,
        big_integers_as_text: bool,
    ) -> Result<Option<Response>> {
        let kept = self.gateway.selections.get(
            scope,
            &Expand::default(),
            Variant { is_detail: true, big_integers_as_text },
        );
        let (statement, columns) = kept.by_id(scope, written.id)?;
        let Some(mut found) = self.one_row(scope, &kept, &statement, columns).await? else {
            return Ok(None);
        };
        if written.outcome == "created" {
            *found.response.status_mut() = StatusCode::CREATED;
            let name = &address(self.view, scope.data).name;
            let mut cells =
                columns.iter().zip(&found.row).filter(|_| scope.data.allows(Operation::Retrieve));
            if let Some((column, value)) = cells.find(|(column, _)| column.name == *name) {
                let mut url = list_url(&self.origin, scope.data).into_bytes();
                push_segment(&mut url, column.text(value).as_bytes());
                url.push(b'/');
                found
                    .response
                    .headers_mut()
                    .extend(HeaderValue::try_from(url).map(|url| (header::LOCATION, url)));
            }
        }
        Ok(Some(found.response))
    }
}

fn with_job(mut response: Response, report: &Report) -> Response {
    response.headers_mut().insert(JOB, report.job.into());
    response
}

fn report_reply(report: &Report, big_integers_as_text: bool) -> Response {
    let id = |id: i64| if big_integers_as_text { json!(id.to_string()) } else { json!(id) };
    let results: Json = report
        .results
        .iter()
        .map(|each| json!({"id": id(each.id), "outcome": each.outcome}))
        .collect();
    with_job(reply::json(json!({"job": id(report.job), "results": results}).to_string()), report)
}

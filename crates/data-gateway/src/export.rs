//! The routes whose replies have no bound: `json`, `csv` and `values`, and with them `count`.

use std::sync::Arc;

use axum::body::Body;
use axum::response::Response;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, CsvText, Encoder, Format, Plan, Request};
use gristmill_store::{Row, RowStream};
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;

use crate::parameters::Parameters;
use crate::reply;
use crate::route::Call;

/// How long an export waits for its turn.
const TURN_WAIT: std::time::Duration = std::time::Duration::from_secs(10);

impl Call<'_> {
    pub async fn export_json(&self) -> Result<Response> {
        self.export(self.parameters.clone(), Format::Json, reply::JSON).await
    }

    pub async fn export_csv(&self) -> Result<Response> {
        let mut parameters = self.parameters.clone();
        let text = if parameters.take_switch("raw")? { CsvText::Raw } else { CsvText::Guarded };
        self.export(parameters, Format::Csv(text), reply::CSV).await
    }

    async fn export(
        &self,
        mut parameters: Parameters,
        format: Format,
        content_type: &'static str,
    ) -> Result<Response> {
        let (fields, limit) = (
            parameters.take_list("fields"),
            parameters.take_number("limit", 0)?.filter(|&limit| limit > 0),
        );
        let plan = self.plan(&Request { fields, limit, ..parameters.into_request()? })?;
        let (turn, mut start) = (self.turn().await?, Vec::new());
        let writer = Writer::Rows(Encoder::start(format, plan.columns().to_vec(), &mut start));
        Ok(reply::typed(
            content_type,
            body(self.gateway.database.stream(&plan)?, start, writer, turn).await?,
        ))
    }

    pub async fn values(&self, field: &str) -> Result<Response> {
        let (plan, turn) = (self.field_plan(field)?, self.turn().await?);
        let writer = Writer::Values { column: plan.columns()[0].clone(), count: 0 };
        Ok(reply::json(
            body(
                self.gateway.database.stream_distinct(&plan)?,
                br#"{"results":["#.to_vec(),
                writer,
                turn,
            )
            .await?,
        ))
    }

    pub async fn count(&self, field: &str) -> Result<Response> {
        let (plan, database) = (self.field_plan(field)?, &self.gateway.database);
        let count = if field == "id" {
            database.count(&plan).await?
        } else {
            database.count_distinct(&plan).await?
        };
        Ok(reply::json(json!({"count": count}).to_string()))
    }

    fn field_plan(&self, field: &str) -> Result<Plan<'_>> {
        // As an alias's path, the name is always one field. No field's name holds `=`.
        let alias = field.replace('=', "");
        self.plan(&Request {
            fields: vec![format!("{alias}={field}")],
            ..self.parameters.clone().into_request()?
        })
    }

    async fn turn(&self) -> Result<OwnedSemaphorePermit> {
        let turn =
            tokio::time::timeout(TURN_WAIT, Arc::clone(&self.gateway.exports).acquire_owned())
                .await;
        let busy = || {
            Error::new(
                Code::DatabaseBusy,
                "too many exports are running",
                "try again shortly, or raise the setting `database_connections`",
            )
        };
        turn.ok().and_then(Result::ok).ok_or_else(busy)
    }
}

enum Writer {
    Rows(Encoder),
    Values { column: Column, count: u64 },
}

impl Writer {
    fn write(&mut self, rows: &[Row], out: &mut Vec<u8>) {
        for row in rows {
            match self {
                Self::Rows(encoder) => encoder.row(row, out),
                Self::Values { column, count } => {
                    out.extend((*count > 0).then_some(b','));
                    column.write_json(out, &row[0]);
                    *count += 1;
                }
            }
        }
    }

    fn finish(self, out: &mut Vec<u8>) {
        match self {
            Self::Rows(encoder) => encoder.finish(out),
            Self::Values { count, .. } => out.extend(format!(r#"],"count":{count}}}"#).bytes()),
        }
    }
}

/// Waits for the first rows, so that a failing query gets a proper status. A later failure cuts
/// the reply off, so that it cannot be taken for a whole one.
async fn body(
    mut rows: RowStream,
    mut start: Vec<u8>,
    mut writer: Writer,
    turn: OwnedSemaphorePermit,
) -> Result<Body> {
    writer.write(&rows.next().await.transpose()?.unwrap_or_default(), &mut start);
    let pieces = futures::stream::try_unfold(Some((rows, start, writer, turn)), async |state| {
        let Some((mut rows, mut piece, mut writer, turn)) = state else { return Ok(None) };
        let next = rows
            .next()
            .await
            .transpose()
            .inspect_err(|error| tracing::error!(cause = error.cause, "an export failed"))?;
        let Some(batch) = next else {
            writer.finish(&mut piece);
            return Ok::<_, Error>(Some((piece, None)));
        };
        writer.write(&batch, &mut piece);
        Ok(Some((piece, Some((rows, Vec::new(), writer, turn)))))
    });
    Ok(Body::from_stream(pieces))
}

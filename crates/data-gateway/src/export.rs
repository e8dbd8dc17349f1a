//! The routes whose replies have no bound: flat rows, datasets and `values`, and with them `count`.

use axum::body::Body;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use futures::{StreamExt, TryStreamExt};
use gristmill_access::Surface;
use gristmill_ingest::dataset::Dataset;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, CsvText, Format, Plan, Request, write_json_string};
use gristmill_store::{Row, RowStream};
use serde_json::json;

use crate::parameters::Parameters;
use crate::pump::{FileWriter, Writer};
use crate::reply;
use crate::route::Call;
use crate::scope::Scope;

const ZIMAGI_CLIENT: &str = "zimagi-python";
pub(crate) const FILE_WORDS: [&str; 4] = ["csv", "json", "jsonl", "parquet"];

struct File<'w> {
    word: &'w str,
    format: Format,
    content_type: &'static str,
    for_zimagi: bool,
}

impl Call<'_> {
    /// `word` is the route's.
    pub async fn export(&self, scope: Scope<'_>, word: &str) -> Result<Response> {
        let mut parameters = self.parameters.clone();
        let file = self.file(word, &mut parameters)?;
        let fields = parameters.take_list("fields");
        let limit = parameters.take_number("limit", 0)?.filter(|&limit| limit > 0);
        let plan = scope.plan(&Request {
            fields,
            limit,
            ..parameters.into_request(self.gateway.settings.query)?
        })?;
        self.send_file(file, &scope.data.name, plan.columns(), async {
            self.gateway.database.stream(&plan)
        })
        .await
    }

    pub async fn download(&self, name: &str) -> Result<Response> {
        let (gateway, mut parameters) = (self.gateway, self.parameters.clone());
        let word = parameters.take("format").unwrap_or_else(|| FILE_WORDS[0].to_owned());
        let word = FILE_WORDS.into_iter().find(|known| *known == word).ok_or_else(|| {
            Error::new(
                Code::BadQueryValue,
                "`format` names no format",
                format!("the formats are: {}", FILE_WORDS.join(", ")),
            )
            .at_field("format")
        })?;
        let file = self.file(word, &mut parameters)?;
        parameters.refuse_rest(&["format", "raw"])?;
        let found = {
            let _turn = gateway.lanes.reads.turn().await?;
            Dataset::find(&gateway.database, self.view.model, self.caller, Surface::DataApi, name)
                .await
        };
        let dataset = found.map_err(|error| match error.code {
            Code::DatasetNotFound if self.caller.is_anonymous() => Error {
                code: Code::SignInNeeded,
                hint: "send a token; only datasets of the group `public` need none".to_owned(),
                ..error
            },
            _ => error,
        })?;
        self.send_file(file, name, &dataset.columns(), dataset.rows(&gateway.blobs, &gateway.home))
            .await
    }

    fn file<'w>(&self, word: &'w str, parameters: &mut Parameters) -> Result<File<'w>> {
        let for_zimagi = word == "csv"
            && self.header(header::USER_AGENT).is_some_and(|agent| agent == ZIMAGI_CLIENT);
        let (format, content_type) = match word {
            "json" => (Format::Json, reply::JSON),
            "jsonl" => (Format::JsonLines, reply::JSON_LINES),
            "parquet" => (Format::Parquet, reply::PARQUET),
            // Zimagi's client is a program, and opens no spreadsheet.
            _ if parameters.take_switch("raw")?.unwrap_or(for_zimagi) => {
                (Format::Csv(CsvText::Raw), reply::CSV)
            }
            _ => (Format::Csv(CsvText::Guarded), reply::CSV),
        };
        Ok(File { word, format, content_type, for_zimagi })
    }

    async fn send_file(
        &self,
        file: File<'_>,
        name: &str,
        columns: &[Column],
        rows: impl Future<Output = Result<RowStream>>,
    ) -> Result<Response> {
        let File { word, format, content_type, for_zimagi } = file;
        let writer = FileWriter::new(format, columns)?;
        let mut pieces = self.gateway.pump(rows, writer).await?;
        if for_zimagi {
            let quote = || futures::stream::iter([Ok(b"\"".to_vec())]);
            pieces = quote()
                .chain(pieces.and_then(|piece| std::future::ready(within_json_string(&piece))))
                .chain(quote())
                .boxed();
        }
        let mut response = reply::typed(content_type, Body::from_stream(pieces));
        if matches!(format, Format::Csv(_) | Format::Parquet) {
            let name = name
                .replace(|next: char| !next.is_ascii_alphanumeric() && !"-_.".contains(next), "_");
            let name = format!("attachment; filename=\"{name}.{word}\"");
            response.headers_mut().extend(
                HeaderValue::try_from(name).map(|name| (header::CONTENT_DISPOSITION, name)),
            );
        }
        Ok(response)
    }

    pub async fn values(&self, scope: Scope<'_>, field: &str) -> Result<Response> {
        let plan = self.field_plan(scope, field)?;
        let writer = ValuesWriter {
            column: plan.columns()[0].clone(),
            pending: br#"{"results":["#.to_vec(),
            count: 0,
        };
        let pieces = self
            .gateway
            .pump(async { self.gateway.database.stream_distinct(&plan) }, writer)
            .await?;
        Ok(reply::json(Body::from_stream(pieces)))
    }

    pub async fn count(&self, scope: Scope<'_>, field: &str) -> Result<Response> {
        let (plan, database) = (self.field_plan(scope, field)?, &self.gateway.database);
        let _turn = self.gateway.lanes.reads.turn().await?;
        let count = match field {
            "id" => scope.timed(database.count(&plan)).await?,
            _ => scope.timed(database.count_distinct(&plan)).await?,
        };
        Ok(reply::tagged(json!({"count": count}).to_string().into_bytes(), None))
    }

    fn field_plan<'s>(&self, scope: Scope<'s>, field: &str) -> Result<Plan<'s>> {
        // As an alias's path, the name is always one field. No field's name holds `=`.
        let fields = vec![format!("{}={field}", field.replace('=', ""))];
        scope.plan(&Request {
            fields,
            ..self.parameters.clone().into_request(self.gateway.settings.query)?
        })
    }
}

/// A piece ends with a row, and so never within a character.
fn within_json_string(piece: &[u8]) -> Result<Vec<u8>> {
    let mut quoted = Vec::with_capacity(piece.len() * 2);
    write_json_string(&mut quoted, str::from_utf8(piece).map_err(Error::internal)?);
    Ok(quoted[1..quoted.len() - 1].to_vec())
}

struct ValuesWriter {
    column: Column,
    pending: Vec<u8>,
    count: u64,
}

impl Writer for ValuesWriter {
    type Piece = Vec<u8>;

    fn rows(&mut self, rows: Vec<Row>) -> Result<Vec<u8>> {
        for row in &rows {
            self.pending.extend((self.count > 0).then_some(b','));
            self.column.write_json(&mut self.pending, &row[0]);
            self.count += 1;
        }
        Ok(std::mem::take(&mut self.pending))
    }

    fn finish(self) -> Result<Vec<u8>> {
        Ok(format!(r#"],"count":{}}}"#, self.count).into_bytes())
    }
}

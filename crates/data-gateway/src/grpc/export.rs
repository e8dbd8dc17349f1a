//! `Export`.

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use gristmill_proto::v1::{ExportFormat, ExportRequest, ExportResponse};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::wire::{MAX_MESSAGE_BYTES, write_columns, write_row};
use gristmill_query::{CsvText, Format, Request};
use gristmill_store::Row;

use super::Reader;
use super::read::message_full;
use crate::pump::{FileWriter, Writer};

impl Reader<'_> {
    pub async fn export(
        &self,
        ExportRequest { query, limit, format }: ExportRequest,
    ) -> Result<BoxStream<'static, Result<ExportResponse>>> {
        let (scope, request) = self.query(query)?;
        let plan =
            scope.plan(&Request { limit: Some(limit).filter(|&limit| limit > 0), ..request })?;
        let unknown = |_| {
            Error::new(
                Code::BadQueryValue,
                format!("there is no format {format}"),
                "use a value of `ExportFormat`",
            )
            .at_field("format")
        };
        let format = match ExportFormat::try_from(format).map_err(unknown)? {
            ExportFormat::Unspecified => None,
            ExportFormat::Csv => Some(Format::Csv(CsvText::Guarded)),
            ExportFormat::RawCsv => Some(Format::Csv(CsvText::Raw)),
            ExportFormat::Json => Some(Format::Json),
            ExportFormat::JsonLines => Some(Format::JsonLines),
            ExportFormat::Parquet => Some(Format::Parquet),
        };
        let writer =
            Messages(format.map(|format| FileWriter::new(format, plan.columns())).transpose()?);
        let batches =
            self.gateway.pump(async { self.gateway.database.stream(&plan) }, writer).await?;
        let head = ExportResponse {
            columns: write_columns(plan.columns(), 0),
            ..ExportResponse::default()
        };
        let rest = batches.map_ok(|messages| stream::iter(messages).map(Ok)).try_flatten();
        Ok(stream::iter([Ok(head)]).chain(rest).boxed())
    }
}

/// Of a file's bytes, or without one, of cells.
struct Messages(Option<FileWriter>);

fn of_bytes(bytes: Vec<u8>) -> Vec<ExportResponse> {
    bytes
        .chunks(MAX_MESSAGE_BYTES)
        .map(|data| ExportResponse { data: data.to_vec(), ..ExportResponse::default() })
        .collect()
}

impl Writer for Messages {
    type Piece = Vec<ExportResponse>;

    fn rows(&mut self, rows: Vec<Row>) -> Result<Self::Piece> {
        if let Some(file) = &mut self.0 {
            return file.rows(rows).map(of_bytes);
        }
        let mut rows = rows.into_iter().map(write_row).peekable();
        let pieces =
            std::iter::repeat_with(|| message_full(&mut rows)).take_while(|rows| !rows.is_empty());
        Ok(pieces.map(|rows| ExportResponse { rows, ..ExportResponse::default() }).collect())
    }

    fn finish(self) -> Result<Self::Piece> {
        self.0.map_or(Ok(Vec::new()), |file| file.finish().map(of_bytes))
    }
}

//! Results as protocol messages.

use gristmill_proto::v1::message::Body;
use gristmill_proto::{Error, v1};
use gristmill_query::wire::{MAX_MESSAGE_BYTES, write_columns, write_row};
use gristmill_query::{Column, Encoder};
use gristmill_store::Row;
use prost::Message as _;

use super::{Event, MASK, Report};

const MAX_ERROR_TEXT: usize = 100_000;

/// Each body, with the form in which it is stored if that differs.
pub(super) fn bodies(event: Event) -> Vec<(Body, Option<Body>)> {
    let table = |table| (Body::Table(table), None);
    let (body, stored) = match event {
        Event::Info(text) => (Body::Info(text), None),
        Event::Warning(text) => (Body::Warning(text), None),
        // It has been cut to size before.
        Event::Raw(body @ Body::Fragment(_)) => return vec![(body, None)],
        Event::Raw(body) => (body, None),
        Event::Table { columns, minor, rows } => table(v1::Table {
            columns: write_columns(&columns, minor),
            rows: write_rows(rows),
            ..Default::default()
        }),
        Event::Rows(rows) => table(v1::Table { rows: write_rows(rows), ..Default::default() }),
        Event::TableEnd { total } => {
            table(v1::Table { is_last: true, total, ..Default::default() })
        }
        Event::Record { columns, row } => {
            let mut json = Vec::with_capacity(32 * columns.len());
            Encoder::object(&columns, &row, &mut json);
            (
                data(String::from_utf8_lossy(&json).into_owned(), &columns, vec![row], true, None),
                None,
            )
        }
        Event::Report(Report { json, columns, rows, text }) => {
            (data(json.to_string(), &columns, rows, false, text), None)
        }
        Event::Secret { name, value } => {
            let form = |value: &str| {
                let Report { json, columns, rows, .. } =
                    Report::of_object(serde_json::json!({name: value}));
                data(json.to_string(), &columns, rows, false, Some(value.to_owned()))
            };
            return vec![(form(&value), Some(form(MASK)))];
        }
    };
    if body.encoded_len() <= MAX_MESSAGE_BYTES {
        return vec![(body, stored)];
    }
    // Rows can go in halves, which every client understands. Only a single large row needs fragments.
    let mut pending = vec![body];
    let mut pieces = Vec::new();
    while let Some(body) = pending.pop() {
        match body {
            body if body.encoded_len() <= MAX_MESSAGE_BYTES => pieces.push(body),
            Body::Table(mut first) if first.rows.len() > 1 => {
                let rows = first.rows.split_off(first.rows.len() / 2);
                pending.extend([v1::Table { rows, ..Default::default() }, first].map(Body::Table));
            }
            body => {
                let bytes = v1::Message { sequence: 0, body: Some(body) }.encode_to_vec();
                let count = bytes.len().div_ceil(MAX_MESSAGE_BYTES);
                let fragment = |(at, data): (usize, &[u8])| {
                    Body::Fragment(v1::Fragment { data: data.to_vec(), is_last: at + 1 == count })
                };
                pieces.extend(bytes.chunks(MAX_MESSAGE_BYTES).enumerate().map(fragment));
            }
        }
    }
    pieces.into_iter().map(|body| (body, None)).collect()
}

pub(super) fn shortened(error: &Error) -> v1::Error {
    let mut error = v1::Error::from(error);
    for text in [&mut error.cause, &mut error.hint, &mut error.field] {
        text.truncate(text.floor_char_boundary(MAX_ERROR_TEXT));
    }
    error
}

fn data(
    json: String,
    columns: &[Column],
    rows: Vec<Row>,
    is_record: bool,
    text: Option<String>,
) -> Body {
    let table = v1::Table {
        columns: write_columns(columns, 0),
        total: rows.len() as u64,
        rows: write_rows(rows),
        is_last: true,
    };
    Body::Data(v1::Data { json, table: Some(table), is_record, text })
}

fn write_rows(rows: Vec<Row>) -> Vec<v1::Row> {
    rows.into_iter().map(write_row).collect()
}

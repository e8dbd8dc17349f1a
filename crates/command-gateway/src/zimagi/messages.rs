//! Writes messages as Zimagi's client reads them: a line each, `{"package": "<the message as JSON>"}`.

use gristmill_client::Fragments;
use gristmill_proto::v1::cell::Value;
use gristmill_proto::v1::message::Body;
use gristmill_proto::v1::{Column, Data, Message, Row, State, Table};
use gristmill_proto::{Error, Result};
use serde_json::{Value as Json, json};

const LINE_START: &str = r#"{"package": ""#;
const LINE_END: &str = "\"}\n";

pub(super) struct Translator {
    /// Until the opening messages have been written.
    user: Option<String>,
    fragments: Fragments,
    /// The columns and row count of a table whose line is still open. A table is one line, however long.
    table: Option<(Vec<Column>, u64)>,
}

impl Translator {
    pub fn new(user: &str) -> Self {
        Self { user: Some(user.to_owned()), fragments: Fragments::default(), table: None }
    }

    pub fn translate(&mut self, message: Message) -> Result<String> {
        let Some(body) =
            self.fragments.join(message).map_err(Error::internal)?.and_then(|message| message.body)
        else {
            return Ok(String::new());
        };
        let mut text = String::new();
        if let Some(user) = self.user.take() {
            // A command that only reads has no job.
            let job = if let Body::Started(started) = &body {
                json!(started.job_id.to_string())
            } else {
                Json::Null
            };
            text = data("log_key", &job) + &data("active_user", &user.into());
        }
        if !matches!(body, Body::Table(_)) {
            text += &self.close_table();
        }
        let plain = |kind: &str, message: &str| line(&json!({"type": kind, "message": message}));
        text += &match body {
            Body::Info(info) => plain("InfoMessage", &info),
            Body::Warning(warning) => plain("WarningMessage", &warning),
            Body::Diagnostic(diagnostic) => plain("WarningMessage", &diagnostic.text),
            Body::Table(piece) => self.table_piece(piece),
            Body::Data(result) => result_lines(result),
            Body::Error(error) => error_line(&error.into()),
            Body::Status(status) => line(
                &json!({"type": "StatusMessage", "message": status.state() == State::Succeeded}),
            ),
            Body::Started(_) | Body::Progress(_) | Body::Attachment(_) | Body::Fragment(_) => {
                String::new()
            }
        };
        Ok(text)
    }

    /// Ends a stream that cannot go on.
    pub fn abort(&mut self, error: Error) -> Result<String> {
        Ok(self.close_table()
            + &error_line(&error)
            + &line(&json!({"type": "StatusMessage", "message": false})))
    }

    fn table_piece(&mut self, piece: Table) -> String {
        let mut text = String::new();
        let (columns, count) = self.table.get_or_insert_with(|| {
            text = format!(
                "{LINE_START}{}",
                escaped(&format!(
                    r#"{{"type":"TableMessage","name":"results","message":[{}"#,
                    header(&piece.columns)
                ))
            );
            (piece.columns, 0)
        });
        *count += piece.rows.len() as u64;
        text.extend(
            piece
                .rows
                .into_iter()
                .map(|row| escaped(&format!(",{}", Json::from(cells(columns, row))))),
        );
        if piece.is_last {
            let count = *count;
            text += &(self.close_table()
                + &data("count", &count.into())
                + &data("total", &piece.total.into()));
        }
        text
    }

    fn close_table(&mut self) -> String {
        self.table.take().map(|_| format!("]}}{LINE_END}")).unwrap_or_default()
    }
}

/// A record is a table of labels and values named `data`. Any other result is data named `result`.
fn result_lines(result: Data) -> String {
    let (value, table) = (
        serde_json::from_str(&result.json).unwrap_or(Json::Null),
        result.table.unwrap_or_default(),
    );
    let Some(record) = value.as_object() else { return data("result", &value) };
    let members: String = record
        .iter()
        .filter(|_| !result.is_record)
        .map(|(name, member)| data(name, member))
        .collect();
    let pairs: Vec<Json> =
        table.columns.iter().map(|column| json!([column.name, record.get(&column.name)])).collect();
    members
        + &data("result", &value)
        + &line(
            &json!({"type": "TableMessage", "name": "data", "message": pairs, "row_labels": true}),
        )
}

fn header(columns: &[Column]) -> Json {
    columns.iter().map(|column| column.name.as_str()).collect()
}

fn cells(columns: &[Column], row: Row) -> Vec<Json> {
    let cell = |(column, cell): (&Column, gristmill_proto::v1::Cell)| match cell.value {
        None => Json::Null,
        Some(Value::Text(text)) if column.r#type == "json" => {
            serde_json::from_str(&text).unwrap_or_default()
        }
        Some(Value::Text(text)) => text.into(),
        Some(Value::Integer(number)) => number.into(),
        Some(Value::Float(number)) => number.into(),
        Some(Value::Boolean(flag)) => flag.into(),
    };
    columns.iter().zip(row.cells).map(cell).collect()
}

fn error_line(error: &Error) -> String {
    line(&json!({"type": "ErrorMessage", "message": error.to_string(), "traceback": []}))
}

fn data(name: &str, value: &Json) -> String {
    line(
        &json!({"type": "DataMessage", "name": name, "message": name, "data": value, "silent": name != "result"}),
    )
}

fn line(message: &Json) -> String {
    format!("{LINE_START}{}{LINE_END}", escaped(&message.to_string()))
}

/// Text as it stands between the quotes of a JSON string.
fn escaped(text: &str) -> String {
    let quoted = Json::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

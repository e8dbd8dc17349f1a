//! What a running command sends to whoever started it.

use gristmill_ingest::Progress;
use gristmill_query::Column;
use gristmill_spec_compiler::{Diagnostic, FieldType, JsonShape, TextFormat, Value};
use gristmill_store::Row;
use serde_json::Value as Json;
use tokio::sync::mpsc;

/// A command sends at most one result: a table, a record or a report.
#[derive(Debug)]
pub enum Event {
    Info(String),
    Warning(String),
    Diagnostic(Box<Diagnostic>),
    Progress(Progress),
    /// Starts a result of many rows. A narrow display may leave out the last `minor` columns.
    Table {
        columns: Vec<Column>,
        minor: usize,
    },
    Rows(Vec<Row>),
    /// The table is whole. One that lacks this was cut short.
    TableEnd,
    Record {
        columns: Vec<Column>,
        row: Row,
    },
    Report(Report),
}

/// A result whose JSON is not simply its rows.
#[derive(Debug)]
pub struct Report {
    pub json: Json,
    pub columns: Vec<Column>,
    pub rows: Vec<Row>,
    /// What a person sees in place of the table.
    pub text: Option<String>,
}

impl Report {
    /// The rows are those of `flat`, a list of objects with the keys `names`.
    pub(crate) fn new(json: Json, names: &[&str], flat: &[Json]) -> Self {
        let column = |name: &&str| {
            let field_type =
                match flat.iter().map(|item| &item[name]).find(|value| !value.is_null()) {
                    Some(Json::Number(_)) => FieldType::Integer { bits: 64, unsigned: false },
                    Some(Json::Array(_) | Json::Object(_)) => FieldType::Json(JsonShape::Any),
                    _ => FieldType::Text { max_length: None, format: TextFormat::Plain },
                };
            Column::new(name, field_type)
        };
        let cell = |value: &Json| match value {
            Json::Null => Value::Null,
            Json::String(text) => Value::Text(text.clone()),
            other => other.as_i64().map_or_else(|| Value::Json(other.to_string()), Value::Integer),
        };
        let rows =
            flat.iter().map(|item| names.iter().map(|name| cell(&item[name])).collect()).collect();
        Self { json, columns: names.iter().map(column).collect(), rows, text: None }
    }

    /// One flat object.
    pub(crate) fn of_object(object: Json) -> Self {
        let names: Vec<&str> =
            object.as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
        Self::new(object.clone(), &names, std::slice::from_ref(&object))
    }

    pub(crate) fn with_text(self, text: impl Into<String>) -> Self {
        Self { text: Some(text.into()), ..self }
    }
}

#[derive(Clone)]
pub(crate) struct Output(pub mpsc::Sender<Event>);

impl Output {
    /// Returns false once nobody listens. A command that changes something goes on regardless.
    pub async fn send(&self, event: Event) -> bool {
        self.0.send(event).await.is_ok()
    }

    pub async fn info(&self, text: impl Into<String>) {
        self.send(Event::Info(text.into())).await;
    }

    pub async fn warning(&self, text: impl Into<String>) {
        self.send(Event::Warning(text.into())).await;
    }

    pub async fn report(&self, report: Report) {
        self.send(Event::Report(report)).await;
    }

    pub async fn diagnostics<'d>(&self, diagnostics: impl IntoIterator<Item = &'d Diagnostic>) {
        for diagnostic in diagnostics {
            self.send(Event::Diagnostic(Box::new(diagnostic.clone()))).await;
        }
    }

    /// An update is dropped when the listener is behind, since the next one replaces it anyway.
    /// The sink does not keep the output open, so work that was left behind holds up nothing.
    pub fn progress_sink(&self) -> impl Fn(Progress) + use<> {
        let events = self.0.downgrade();
        move |progress| {
            if let Some(events) = events.upgrade() {
                let _ = events.try_send(Event::Progress(progress));
            }
        }
    }
}

pub(crate) fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

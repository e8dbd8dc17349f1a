//! What a running command sends to whoever started it.

use gristmill_proto::v1::message::Body;
use gristmill_query::Column;
use gristmill_spec_compiler::{FieldType, JsonShape, Kind, TextFormat, Value};
use gristmill_store::Row;
use serde_json::Value as Json;

/// A command sends at most one result: a table, a record or a report.
#[derive(Debug)]
pub(crate) enum Event {
    Info(String),
    Warning(String),
    /// Starts a result of many rows. A narrow display may leave out the last `minor` columns.
    Table {
        columns: Vec<Column>,
        minor: usize,
        rows: Vec<Row>,
    },
    Rows(Vec<Row>),
    /// The table is whole. `total` is how many rows match, whatever the limit.
    TableEnd {
        total: u64,
    },
    Record {
        columns: Vec<Column>,
        row: Row,
    },
    Report(Report),
    /// A result that the caller gets, and the job's record does not.
    Secret {
        name: &'static str,
        value: String,
    },
    Raw(Body),
}

/// A result whose JSON is not simply its rows.
#[derive(Debug)]
pub(crate) struct Report {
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
            let mut values = flat.iter().map(|item| &item[name]).filter(|value| !value.is_null());
            let field_type = match values.clone().next() {
                Some(_) if values.clone().all(Json::is_i64) => {
                    FieldType::Integer { bits: 64, unsigned: false }
                }
                Some(_) if !values.all(Json::is_string) => FieldType::Json(JsonShape::Any),
                _ => FieldType::Text { max_length: None, format: TextFormat::Plain },
            };
            Column::new(name, field_type)
        };
        let columns: Vec<Column> = names.iter().map(column).collect();
        Self {
            json,
            rows: flat.iter().map(|item| Self::row(&columns, item)).collect(),
            columns,
            text: None,
        }
    }

    pub(crate) fn row(columns: &[Column], item: &Json) -> Row {
        let cell = |column: &Column| match (&item[&column.name], column.kind()) {
            (Json::Null, _) => Value::Null,
            (Json::String(text), Kind::Text) => Value::Text(text.clone()),
            (other, Kind::Integer) => other.as_i64().map_or(Value::Null, Value::Integer),
            (other, _) => Value::Json(other.to_string()),
        };
        columns.iter().map(cell).collect()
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

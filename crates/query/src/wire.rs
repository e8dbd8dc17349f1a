//! Columns and rows as protocol messages, and back.

use gristmill_proto::v1::{self, cell};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{FieldType, JsonShape, Kind, Value};

use crate::Column;
use crate::expression::TEXT;

/// Half of what gRPC clients accept by default, less room for the envelope.
pub const MAX_MESSAGE_BYTES: usize = 2_000_000;
/// The digits of the largest integer of each width.
const INTEGER_DIGITS: [(u8, u32); 3] = [(16, 5), (32, 10), (64, 19)];

/// A narrow display may leave out the last `minor`.
pub fn write_columns(columns: &[Column], minor: usize) -> Vec<v1::Column> {
    let write = |(at, column): (usize, &Column)| {
        let mut written = v1::Column {
            name: column.name.clone(),
            r#type: column.kind().name().to_owned(),
            minor: at + minor >= columns.len(),
            ..Default::default()
        };
        match column.field_type {
            _ if column.many => {}
            FieldType::Decimal { digits, places, padded } => {
                (written.digits, written.scale) = (digits.into(), places.into());
                written.decimal_places = padded.then_some(places.into());
            }
            FieldType::Integer { bits, .. } => {
                written.digits = INTEGER_DIGITS
                    .iter()
                    .find(|(width, _)| *width == bits)
                    .map_or(0, |&(_, digits)| digits);
            }
            _ => {}
        }
        written
    };
    columns.iter().enumerate().map(write).collect()
}

pub fn write_row(row: Vec<Value>) -> v1::Row {
    let write = |value: Value| v1::Cell {
        value: match value {
            Value::Null => None,
            Value::Text(text) | Value::Json(text) => Some(cell::Value::Text(text)),
            Value::Integer(number) => Some(cell::Value::Integer(number)),
            Value::Float(number) => Some(cell::Value::Float(number)),
            Value::Boolean(flag) => Some(cell::Value::Boolean(flag)),
            other => Some(cell::Value::Text(other.to_string())),
        },
    };
    v1::Row { cells: row.into_iter().map(write).collect() }
}

/// A type that a later version has added comes back as text.
pub fn read_columns(columns: &[v1::Column]) -> Vec<Column> {
    let read = |column: &v1::Column| {
        let bits = INTEGER_DIGITS
            .iter()
            .find(|(_, digits)| *digits == column.digits)
            .map_or(64, |&(bits, _)| bits);
        let types = [
            FieldType::Integer { bits, unsigned: false },
            FieldType::Decimal {
                digits: column.digits as u8,
                places: column.scale as u8,
                padded: column.decimal_places.is_some(),
            },
            FieldType::Float,
            FieldType::Boolean,
            FieldType::Date,
            FieldType::DateTime,
            FieldType::Time,
            FieldType::Duration,
            FieldType::Uuid,
            FieldType::Json(JsonShape::Any),
            FieldType::Binary,
        ];
        Column::new(
            &column.name,
            types.into_iter().find(|known| known.kind().name() == column.r#type).unwrap_or(TEXT),
        )
    };
    columns.iter().map(read).collect()
}

pub fn read_rows(columns: &[Column], rows: Vec<v1::Row>) -> Result<Vec<Vec<Value>>> {
    let read = |(column, cell): (&Column, v1::Cell)| {
        Ok(match (cell.value, column.kind()) {
            (None, _) => Value::Null,
            (Some(cell::Value::Text(text)), Kind::Json) => Value::Json(text),
            (Some(cell::Value::Text(text)), Kind::Text) => Value::Text(text),
            (Some(cell::Value::Text(text)), Kind::Decimal) => {
                Kind::Decimal.parse(&text).map_err(Error::internal)?
            }
            // Another program may have stored a year that Gristmill would refuse.
            (Some(cell::Value::Text(text)), kind) => kind.parse(&text).unwrap_or(Value::Text(text)),
            (Some(cell::Value::Integer(number)), _) => Value::Integer(number),
            (Some(cell::Value::Float(number)), _) => Value::Float(number),
            (Some(cell::Value::Boolean(flag)), _) => Value::Boolean(flag),
        })
    };
    let padded = |row: v1::Row| row.cells.into_iter().chain(std::iter::repeat(v1::Cell::default()));
    rows.into_iter().map(|row| columns.iter().zip(padded(row)).map(read).collect()).collect()
}

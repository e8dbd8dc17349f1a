//! The columns of a result.

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Field, FieldType, Kind, Model, Value};
use serde_json::Value as Json;

use crate::write_json_string;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    pub field_type: FieldType,
    /// Reached through a to-many relation, so each cell is a JSON list of the related rows' values.
    pub many: bool,
    pub sealed: Option<Sealed>,
    /// Whether JSON gets its integers as strings.
    pub integers_as_text: bool,
}

/// What it takes to read an encrypted field.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sealed {
    /// What its values are bound to: `type.field`.
    pub context: String,
    /// The value of a row that is older than the field.
    pub absent: Value,
}

impl Sealed {
    pub fn of(model: &Model, field: &Field) -> Option<Self> {
        field.encrypted.then(|| Self {
            context: format!("{}.{}", model[field.owner].name, field.name),
            absent: field.default.clone().filter(|_| !field.nullable).unwrap_or_default(),
        })
    }
}

impl Column {
    pub fn new(name: &str, field_type: FieldType) -> Self {
        Self {
            name: name.to_owned(),
            field_type,
            many: false,
            sealed: None,
            integers_as_text: false,
        }
    }

    /// The kind of the values in its cells.
    pub fn kind(&self) -> Kind {
        if self.many { Kind::Json } else { self.field_type.kind() }
    }

    /// A cell as text, with a decimal padded to the places that its field declares.
    pub fn text(&self, value: &Value) -> String {
        match (value, self.field_type) {
            (Value::Decimal(number), FieldType::Decimal { places, padded: true, .. }) => number
                .with_scale(number.fractional_digit_count().max(places.into()))
                .to_plain_string(),
            _ => value.to_string(),
        }
    }

    /// Appends what [`Self::text`] gives.
    pub fn push_text(&self, out: &mut Vec<u8>, value: &Value) {
        match value {
            Value::Decimal(_) => out.extend_from_slice(self.text(value).as_bytes()),
            _ => value.push_text(out),
        }
    }

    /// Decimals are strings, so that no reader rounds them.
    pub fn write_json(&self, out: &mut Vec<u8>, value: &Value) {
        match value {
            Value::Null => out.extend_from_slice(b"null"),
            Value::Text(text) => write_json_string(out, text),
            Value::Json(_) | Value::Float(_) | Value::Boolean(_) => value.push_text(out),
            Value::Integer(_) if !self.integers_as_text => value.push_text(out),
            // None of these needs escaping.
            _ => {
                out.push(b'"');
                self.push_text(out, value);
                out.push(b'"');
            }
        }
    }

    /// What [`Self::write_json`] writes, as a value.
    pub fn to_json(&self, value: &Value) -> Json {
        match value {
            Value::Null => Json::Null,
            Value::Integer(number) if !self.integers_as_text => (*number).into(),
            Value::Float(number) => (*number).into(),
            Value::Boolean(flag) => (*flag).into(),
            Value::Json(json) => serde_json::from_str(json).unwrap_or_default(),
            _ => self.text(value).into(),
        }
    }

    /// Turns the `[id, value]` pairs that a database gathered for a to-many column into its cell.
    /// Sorting by id here gives every database, and every column of one relation, the same order.
    pub fn gather(&self, pairs: &Value) -> Result<Value> {
        let unreadable = |why: String| {
            Error::internal(format!("cannot read the related values of `{}`: {why}", self.name))
        };
        let mut pairs: Vec<(i64, Json)> = match pairs {
            Value::Text(text) => {
                serde_json::from_str(text).map_err(|error| unreadable(error.to_string()))?
            }
            _ => Vec::new(),
        };
        pairs.sort_by_key(|(id, _)| *id);
        let mut out = vec![b'['];
        for (index, (_, item)) in pairs.iter().enumerate() {
            let value = read_gathered(self.field_type.kind(), item);
            out.extend((index > 0).then_some(b','));
            self.write_json(&mut out, &value.map_err(unreadable)?);
        }
        out.push(b']');
        String::from_utf8(out).map(Value::Json).map_err(Error::internal)
    }
}

/// Reads a value as `Dialect::gather_pairs` has the database write it.
fn read_gathered(kind: Kind, item: &Json) -> Result<Value, String> {
    let bytes = |hex: &str| {
        let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
        (0..hex.len()).step_by(2).map(byte).collect::<Option<Vec<u8>>>().ok_or("not hex")
    };
    match (kind, item) {
        (_, Json::Null) => Ok(Value::Null),
        (Kind::Binary, Json::String(hex)) => Ok(Value::Binary(bytes(hex)?)),
        (Kind::Json, Json::String(hex)) => kind.parse(&String::from_utf8_lossy(&bytes(hex)?)),
        (Kind::Duration, _) => Ok(Value::Duration(item.as_i64().ok_or("not microseconds")?)),
        (_, Json::String(text)) => kind.parse(text),
        (_, other) => kind.parse(&other.to_string()),
    }
}

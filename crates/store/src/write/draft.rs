//! A row on its way into the store, and what becomes of it.

use gristmill_spec_compiler::{Field, Value, excerpt};

use crate::Row;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Draft {
    /// One for each of [`Upsert::fields`](crate::Upsert::fields). A relation's value is its target's id.
    pub values: Row,
    /// One for each of [`Upsert::sets`](crate::Upsert::sets).
    pub sets: Vec<SetChange>,
}

/// A change to a many-to-many field. The default changes nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SetChange {
    /// Whether stored targets that are not in `add` go.
    pub replace: bool,
    pub add: Vec<i64>,
    pub remove: Vec<i64>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// It has the id only if the writer [needs ids](crate::Upsert::return_ids).
    Created(Option<i64>),
    Updated(i64),
    Unchanged(i64),
    Rejected(Box<Violation>),
}

impl Outcome {
    pub fn id(&self) -> Option<i64> {
        match self {
            Self::Created(id) => *id,
            Self::Updated(id) | Self::Unchanged(id) => Some(*id),
            Self::Rejected(_) => None,
        }
    }
}

/// Why one row cannot be stored.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Violation {
    /// Several are joined by commas, as are their values.
    pub field: String,
    pub value: String,
    pub reason: String,
}

impl Violation {
    pub fn new(field: &str, value: impl Into<String>, reason: impl Into<String>) -> Box<Self> {
        Box::new(Self { field: field.to_owned(), value: value.into(), reason: reason.into() })
    }

    /// Of a value that does not fit its field. An encrypted field's value is not repeated.
    pub fn misfit(field: &Field, value: impl Into<String>, reason: impl Into<String>) -> Box<Self> {
        Self::new(&field.name, if field.encrypted { String::new() } else { value.into() }, reason)
    }

    pub fn required(field: &Field) -> Box<Self> {
        Self::new(&field.name, "", "required, and has no value")
    }

    pub(super) fn of(fields: &[&Field], values: &[Value], reason: String) -> Box<Self> {
        let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
        Self::new(
            &names.join(", "),
            values.iter().map(Value::to_string).collect::<Vec<_>>().join(", "),
            reason,
        )
    }
}

impl std::fmt::Display for Violation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.field.as_str(), self.value.as_str()) {
            ("", _) => f.write_str(&self.reason),
            (field, "") => write!(f, "{field}: {}", self.reason),
            (field, value) => write!(f, "{field} `{}`: {}", excerpt(value), self.reason),
        }
    }
}

//! Writes SQL. The store builds its own statements from the same parts.

mod aggregates;
mod arithmetic;
mod conditions;
mod dialect;
mod groups;
mod json;
mod select;
mod source;
pub mod sqlite;
mod writer;

pub use dialect::Dialect;
use gristmill_spec_compiler::{Kind, Value};
pub use source::{LinkTable, Source};

pub use crate::path::Path;

#[derive(Debug, Clone, Default)]
pub struct Statement {
    pub sql: String,
    /// One for each placeholder, in order.
    pub values: Vec<Value>,
    /// One for each column of the result.
    pub kinds: Vec<Kind>,
}

//! Writes SQL. The store builds its own statements from the same parts.

mod dialect;
mod select;
mod source;

pub use dialect::{DECIMAL_COLLATION, Dialect};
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

//! The tables that a model needs, and how a database comes to have them.

mod apply;
pub(crate) mod ddl;
mod diff;
mod layout;
mod mysql;
mod tables;

pub use diff::{Change, Migration};
pub(crate) use layout::{JOB_COLUMN, column_type, indexed_sets};
pub(crate) use tables::{Column, ColumnType, Index, IndexKind, Schema, Table};

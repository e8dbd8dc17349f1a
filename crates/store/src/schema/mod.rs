//! The tables that a model needs, and the SQL that makes them.

pub(crate) mod ddl;
mod layout;
mod mysql;
mod tables;

pub(crate) use layout::{
    FILE_ID, JOB_COLUMN, MAX_INDEXED_BYTES, column_type, indexed_sets, type_table,
};
pub(crate) use mysql::ALLOW_WIDE_TABLES;
pub(crate) use tables::{Column, ColumnDefault, ColumnType, Index, IndexKind, Schema, Table};

//! Everything that touches a database. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - No other crate knows a driver, and SQLite, PostgreSQL and MySQL give the same answers.
//! - Rows change only in a [`Transaction`], whose locks belong to its connection, so a process
//!   that dies leaves the old rows and no lock.
//! - The rules for writing a row live once, in [`Upsert`], for every caller and database.
//! - Only the attempt that holds a job can commit its rows or record its outcome.
//! - A table that the recorded model does not list is never touched.

mod cipher;
mod database;
mod driver;
mod foreign;
mod id_set;
mod read;
mod schema;
mod system;
mod write;

pub use cipher::Cipher;
pub use database::{Database, DatabaseOptions};
pub use foreign::{ForeignQuery, Since};
pub use id_set::IdSet;
pub use read::RowStream;
pub use schema::{Change, Migration};
pub use system::queue::*;
pub use system::{
    Entry, EntryKind, Group, Job, JobFilter, JobState, Names, Token, User, UserChange,
};
pub use write::{
    Computation, Draft, Found, Outcome, Search, SetChange, Transaction, Upsert, Violation,
};

/// One value for each column.
pub type Row = Vec<gristmill_spec_compiler::Value>;

//! Everything that touches a database. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - No other crate knows a driver, and SQLite, PostgreSQL and MySQL give the same answers.
//! - Rows change only in a [`Transaction`], whose locks belong to its connection, so a process
//!   that dies leaves the old rows and no lock.
//! - The rules for writing a row live once, in [`Upsert`], for every caller and database.
//! - Only the attempt that holds a job can commit its rows or record its outcome.
//! - An event commits with the change that caused it, and a run's files with its outcome.
//! - A table that the recorded model does not list is never touched.
//! - A migration or restore that is cut short leaves the old tables, or is finished by the next process.

mod backup;
mod cipher;
pub mod codec;
mod database;
mod driver;
mod foreign;
mod id_set;
mod migrate;
mod read;
mod schema;
mod system;
mod write;

pub use backup::{Contents, Part, Piece, Pieces, RECOVERY_KEY, Restored, Snapshot};
pub use cipher::Cipher;
pub use database::{Database, DatabaseOptions};
pub use foreign::{ForeignQuery, Since};
pub use id_set::IdSet;
pub use migrate::{Consent, LockedMigration, Migration, PastMigration, Step, Summary, Verdict};
pub use read::RowStream;
pub use system::analysis::*;
pub use system::queue::*;
pub use system::{
    Entry, EntryKind, Group, Job, JobFilter, JobState, Names, Token, User, UserChange,
};
pub use write::{
    Computation, Draft, Found, MAX_EVENT_IDS, Outcome, Search, SetChange, Transaction, Upsert,
    Violation, trigger_request,
};

/// One value for each column.
pub type Row = Vec<gristmill_spec_compiler::Value>;

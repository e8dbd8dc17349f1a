//! The one query language: text, to a checked plan, to SQL. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - No I/O.
//! - A [`Plan`] exists only under a [`Policy`], and reaches nothing that the policy hides.
//! - Values are always bound. SQL text holds only keywords and names from the model.
//! - A plan gives the same rows, in the same order, in every [`Dialect`].

mod column;
mod condition;
mod export;
mod lookup;
mod operand;
mod path;
mod pattern;
mod plan;
mod request;
pub mod sql;

pub use column::{Column, Sealed};
pub use export::{CsvText, Encoder, Format, write_csv_row, write_json_string};
pub use lookup::{DatePart, Lookup};
pub use path::{
    Policy, Unrestricted, did_you_mean, group_fields, key_field, visible_fields, visible_reverse,
};
pub use plan::{Plan, check_term};
pub use request::{Filter, Operand, Request, split_list};
pub use sql::{Dialect, Statement};

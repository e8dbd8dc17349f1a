//! The one query language: text, to a checked plan, to SQL. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - No I/O.
//! - A [`Plan`] exists only under a [`Policy`], and reaches nothing that the policy hides.
//! - Values are always bound. SQL text holds only keywords, names from the model, and digits.
//! - A plan gives the same rows, in the same order, in every [`Dialect`].
//! - No join multiplies a row of the result, or a value in an aggregate.

mod aggregate;
mod column;
mod condition;
mod cursor;
mod export;
mod expression;
mod lookup;
mod operand;
mod order;
mod path;
mod pattern;
mod plan;
mod request;
mod selection;
pub mod sql;
mod subject;
mod syntax;
mod version;
pub mod wire;

pub use column::{Column, Sealed};
pub use cursor::{LAST_PAGE, Page, Seek};
pub use export::{CsvText, Encoder, Format, write_csv_row, write_json_string};
pub use lookup::{DatePart, Lookup};
pub use path::{
    Policy, Unrestricted, address_field, did_you_mean, group_fields, key_field, unknown_name,
    visible_fields, visible_reverse,
};
pub use plan::{Plan, check_term};
pub use request::{Entries, Filter, Limits, Operand, Request, split_list};
pub use sql::{Dialect, Statement};
pub use syntax::split_fields;
pub use version::{row_version, version_paths};

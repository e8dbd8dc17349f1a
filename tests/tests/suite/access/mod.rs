//! Who may do what, what goes on record, and what stays secret.

mod audit;
mod imports;
mod keys;
mod permissions;
mod row_groups;
mod secrets;
pub(crate) mod support;
mod tokens;

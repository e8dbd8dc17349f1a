//! The data API's reads, on all three databases.

mod aggregates;
mod command_line;
mod cursors;
mod discovery;
mod expansion;
mod expressions;
mod grouping;
mod json_paths;
pub mod library;
mod pitfalls;
mod replies;
pub(crate) mod support;

//! What is checked but not kept in the model.

pub mod infrastructure;
mod query;

pub use self::query::Queries;

//! The sections that are checked but not kept in the model.

pub mod app;
mod infrastructure;
mod query;
pub mod workflow;

pub use self::query::Queries;
use crate::context::Context;

pub fn run(cx: &Context, queries: &mut Queries) {
    let apps = app::check_all(cx, queries);
    workflow::check_all(&apps, cx, queries);
    infrastructure::check_all(cx);
}

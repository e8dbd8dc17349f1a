//! The sections that are checked but not kept in the model.

mod app;
mod calculation;
mod infrastructure;
mod query;
mod workflow;

use crate::QueryTerm;
use crate::context::Context;

/// Returns the query text that these sections hold, for the query layer to check.
pub fn run(cx: &Context) -> Vec<QueryTerm> {
    let mut queries = query::Queries::new(cx);
    calculation::check_all(cx, &mut queries);
    let apps = app::check_all(cx, &mut queries);
    workflow::check_all(&apps, cx, &mut queries);
    infrastructure::check_all(cx);
    queries.terms
}

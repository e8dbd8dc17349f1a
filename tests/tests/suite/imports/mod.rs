//! Imports, on all three databases.

mod concurrency;
mod cycles;
mod files;
mod matching;
mod model;
mod rejects;
mod relations;
mod replace;
mod rules;
mod scale;
mod selection;
pub(crate) mod support;
mod weather;

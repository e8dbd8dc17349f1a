//! Holds the three databases to the same answers.

mod api;
mod dates;
pub mod extremes;
mod limits;
mod lookups;
mod migrations;
mod openapi;
mod privacy;
mod queries;
mod random;
mod relations;
pub(crate) mod support;
mod tables;
mod values;
mod weather;

//! Holds the three databases to the same answers.

mod api;
mod dates;
mod limits;
mod lookups;
mod migrations;
mod openapi;
mod privacy;
mod queries;
mod random_filters;
mod relations;
pub mod support;
mod tables;
mod values;
mod weather;

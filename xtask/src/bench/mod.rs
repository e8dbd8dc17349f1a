//! `cargo xtask bench`: the product beside its peers, on one machine and in one run.
//!
//! **Invariant:** a figure counts only after the work behind it has been checked.

pub mod api;
mod collector;
pub mod commands;
mod database;
mod http;
pub mod import;
mod inputs;
mod machine;
mod measure;
mod node;
mod product;
mod python;
pub mod queue;
mod report;
mod site;
mod usage;
mod web_peers;
pub mod workflow;

//! `cargo xtask bench`: the product beside its peers, on one machine and in one run.
//!
//! **Invariant:** a figure counts only after the work behind it has been checked.

mod arguments;
pub mod commands;
pub mod import;
mod inputs;
mod machine;
mod measure;
mod product;
mod python;
mod report;

//! `cargo xtask bench`: the product beside its peers, on one machine and in one run.
//!
//! **Invariant:** a figure counts only after the work behind it has been checked.

pub mod import;
mod machine;
mod measure;
mod report;

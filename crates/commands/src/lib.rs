//! The command tree, and what each command does. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - Every command takes one path, [`Session::execute`], and every run that changes something is a job.
//! - A command never prints. It sends [`Event`]s, and whoever started it renders them.
//! - A type's commands, with their parameters and help, derive from the model alone.

mod builtin;
mod modules;
mod options;
mod output;
mod resource;
mod session;
mod tree;
mod words;

pub use gristmill_ingest::Progress;
pub use modules::Modules;
pub use output::{Event, Report};
pub use session::Session;
pub use tree::{CommandTree, Invocation};
pub use words::{GLOBAL_FLAGS, GUARD, guard_negations};

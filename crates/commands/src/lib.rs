//! The command tree, and what each command does. Internal: no stable Rust interface.
//!
//! **Invariants**
//! - Every command, local or remote, takes one path, [`Engine::start`]: authorise, validate, record, run.
//!   A queued job is authorised and validated again by the worker that runs it.
//! - Every command declares who may run it. Every run that changes something, and every refusal, is on record.
//! - A command never prints. It sends numbered messages, and whoever started it renders them.
//! - A secret is stored in the clear in no job's options, payload or messages.
//! - Options go through the value language once. From then on they are marked as literal.
//! - A type's commands, with their parameters and help, derive from the model alone.

mod builtin;
mod conversation;
mod custom;
mod engine;
mod modules;
mod options;
mod output;
mod profile;
mod resource;
mod session;
mod standing;
mod tree;
mod values;

pub use builtin::{
    Arrival, Departure, Hosts, StoredHost, arrival, create_rejects_file, departures, help_of_run,
    local_files, local_import_files, notice_job, pack_module,
};
pub use engine::{
    Baggage, CHECKS, Call, Engine, Engines, Finding, Follower, Node, Origin, Run, Slot, Upload,
    Verdict, Words,
};
pub use gristmill_queue::Canceller;
pub use modules::Modules;
pub use tree::{
    CommandTree, GLOBAL_FLAGS, GUARD, Parsed, common_parameters, guard_negations, usage_error,
};

use self::output::{Event, Report};
use self::session::Session;

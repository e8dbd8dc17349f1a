//! Child processes, as tasks, providers and the scripts of apps. Internal to Gristmill: no stable interface.
//!
//! **Invariants**
//! - A child inherits no secret, and no secret that the caller names is in its lines or errors.
//! - A caller's value stays inside one word: no shell reads it, and it is not expanded again.
//! - A child's process group ends with its task or its connection, even if the future is dropped or this process
//!   is killed.
//! - Nothing that a child or the reader of its lines does can keep a stop from working.

mod core_tasks;
mod output;
mod parameters;
mod process;
mod provider;
pub mod sandbox;
mod surroundings;
mod task;

pub use core_tasks::{CORE_TASKS, check_core_parameters, run_core_task};
pub use output::{Line, MASK, MAX_LINE_BYTES, Secrets};
pub use provider::{Connection, Host, Note, Reply, Rows, SETTINGS};
pub use surroundings::Surroundings;
pub use task::{check_parameters, known_hosts, option_names, run_program, run_task};

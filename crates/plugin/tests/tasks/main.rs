//! Runs tasks with real processes and real sockets.

mod core_tasks;
mod groups;
mod output;
mod providers;
mod support;

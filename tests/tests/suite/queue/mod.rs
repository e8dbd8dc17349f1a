//! Queued jobs: on SQLite through one process, and on the other databases through a cluster.

mod commands;
mod flags;
mod locks;
mod order;
mod retention;
mod retries;
mod secrets;

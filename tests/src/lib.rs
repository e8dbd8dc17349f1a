//! The harness for black-box tests of the `gristmill` binary. Internal to Gristmill.
//!
//! **Invariant:** this crate links no product crate. A test sees what a user sees: exit statuses,
//! output, HTTP responses, and the database through that database's own client.
//!
//! **Invariant:** each [`Project`] has its own folder, home and database, so tests run in any
//! order and in parallel.
//!
//! **Invariant:** nothing is skipped and nothing waits forever. A missing server or a hung process
//! fails the test, and a failed assertion prints all that the process wrote.
//!
//! ```no_run
//! use gristmill_tests::{Backend, Project, on_every_backend, shared};
//!
//! on_every_backend!(a_migration_makes_empty_tables);
//!
//! fn a_migration_makes_empty_tables(backend: Backend) {
//!     let project = Project::new(backend).with_module(shared("fixtures/weather"));
//!     project.run(["migrate"]).success();
//!     assert_eq!(project.sql("SELECT count(*) FROM weather_station"), [["0"]]);
//! }
//! # fn main() {}
//! ```

mod backend;
mod cluster;
mod database;
mod outcome;
mod paths;
mod process;
mod project;
mod proxy;
mod redis;
mod response;
mod s3;
mod server;
mod wait;
mod web;

pub use backend::Backend;
pub use cluster::{Cluster, Member};
pub use database::Rows;
pub use outcome::Outcome;
pub use paths::{binary, checkout, installed, shared};
pub use process::Process;
pub use project::Project;
pub use proxy::{Balancer, Proxy};
pub use redis::Redis;
pub use response::Response;
pub use s3::S3;
pub use server::Server;
pub use wait::eventually;
pub use web::{WebReply, WebRequest, WebServer};

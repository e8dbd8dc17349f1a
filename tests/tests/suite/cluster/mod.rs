//! The roles as separate processes: what they share, what they refuse, and how they fail.

mod failures;
mod modules;
mod redis;
mod refusals;
mod roles;
mod services;
pub(crate) mod support;

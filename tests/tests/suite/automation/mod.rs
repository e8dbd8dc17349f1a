//! The value language, profiles, tasks over SSH, modules' own commands, and events.

mod agents;
mod channels;
mod cluster;
mod commands;
mod entries;
mod market_research;
mod profiles;
mod ssh;
pub(crate) mod support;
mod triggers;
mod values;

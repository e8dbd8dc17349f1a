//! The command line as a user meets it.

mod arguments;
mod check;
mod examples;
mod jobs;
mod output;
mod read;
mod remove;
mod save;
mod settings;
pub(crate) mod support;
mod terminal;
mod zimagi;

//! Worker types, tasks and declared schedules.

use crate::Location;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WorkerType {
    pub name: String,
    pub env: Vec<(String, String)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Task {
    pub module: String,
    pub name: String,
    pub help: Option<String>,
    /// The roles that may run it. `None` if it names none; never empty.
    pub roles: Option<Vec<String>>,
    /// The module whose folder holds its script, and is its working folder.
    pub files_module: String,
    pub env: Vec<(String, String)>,
    /// Each with its default, if it has one.
    pub options: Vec<(String, Option<String>)>,
    /// Those of `options` whose values are never shown or recorded.
    pub secrets: Vec<String>,
    /// Whether callers are kept from setting options.
    pub lock: bool,
    pub provider: TaskProvider,
    pub input: Option<String>,
    pub cwd: Option<String>,
    pub display: bool,
    pub sudo: bool,
}

/// Words still hold their `@option` references.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TaskProvider {
    /// There is at least one word.
    Command { words: Vec<String> },
    /// `path` is relative, with no `..` in it.
    Script { path: String, args: Vec<String> },
    /// Declared, but nothing here runs it.
    Unsupported { name: String },
}

/// The command and the times are text, which a later layer checks.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub name: String,
    pub module: String,
    /// There is at least one.
    pub words: Vec<String>,
    pub when: String,
    pub zone: Option<String>,
    pub begin: Option<String>,
    pub end: Option<String>,
    /// `skip`, `queue` or `allow`.
    pub overlap: Option<String>,
    /// `none`, `latest` or `all`.
    pub missed: Option<String>,
    pub command_location: Location,
    pub when_location: Location,
    pub zone_location: Option<Location>,
    pub begin_location: Option<Location>,
    pub end_location: Option<Location>,
}

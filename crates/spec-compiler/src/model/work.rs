//! Worker types, tasks and declared schedules.

use serde_json::{Map, Value as Json};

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
    /// Options that stored configuration supplies, each with the name that it is stored under.
    pub config: Vec<(String, String)>,
    /// Whether callers are kept from setting options.
    pub lock: bool,
    pub provider: TaskProvider,
    pub input: Option<String>,
    pub cwd: Option<String>,
    pub display: bool,
    pub sudo: bool,
    /// Set if it runs on another machine.
    pub ssh: Option<Ssh>,
}

/// Each is still in the value language.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Ssh {
    pub host: Option<String>,
    pub user: Option<String>,
    pub port: Option<String>,
    pub timeout: Option<String>,
    pub password: Option<String>,
    pub private_key: Option<String>,
    pub host_key: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Upload {
    /// Within the module.
    pub file: String,
    pub remote_path: String,
    pub owner: Option<String>,
    pub group: Option<String>,
    pub mode: String,
}

/// Words still hold their `@option` references.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TaskProvider {
    /// There is at least one word.
    Command {
        words: Vec<String>,
    },
    /// `path` is relative, with no `..` in it.
    Script {
        path: String,
        args: Vec<String>,
    },
    Upload(Upload),
    /// One that a module declares, with the task's keys that are its options.
    Declared {
        name: String,
        options: Map<String, Json>,
    },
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

//! Profiles and their components, channels and triggers.

use serde_json::Value as Json;

use super::TypeId;
use crate::Location;

/// With its parents merged in. Its values are still in the value language, which a later layer reads.
#[derive(Debug, Clone)]
pub struct Profile {
    pub module: String,
    pub name: String,
    pub help: Option<String>,
    /// That of its config, or else of its file.
    pub location: Location,
    pub config: Vec<(String, Json)>,
    /// Only those of known components.
    pub sections: Vec<(String, Vec<ProfileEntry>)>,
}

#[derive(Debug, Clone)]
pub struct ProfileEntry {
    pub name: String,
    /// The module that wrote it, which may be a parent's.
    pub module: String,
    pub value: Json,
    pub location: Location,
    /// Where each key of its value stands.
    pub keys: Vec<(String, Location)>,
}

/// The sections that a profile can have without a module's help, each with its priority.
pub const BUILT_IN_COMPONENTS: [(&str, i64); 12] = [
    ("config_store", 0),
    ("pre_run", 0),
    ("pre_destroy", 0),
    ("group", 1),
    ("roles", 5),
    ("models", 7),
    ("data", 25),
    ("profile", 40),
    ("run", 50),
    ("destroy", 50),
    ("post_run", 100),
    ("post_destroy", 100),
];

/// A section that a module adds. Each of its entries becomes a command.
#[derive(Debug, Clone)]
pub struct Component {
    pub name: String,
    pub priority: i64,
    /// The command's words, for `run` and for `destroy`.
    pub commands: [Option<(String, Location)>; 2],
}

#[derive(Debug, Clone)]
pub struct Channel {
    pub name: String,
    /// Empty means any signed-in user.
    pub roles: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Trigger {
    pub name: String,
    pub module: String,
    pub cause: Cause,
    /// Which of its cause's kinds of event count.
    pub on: Vec<&'static str>,
    /// An object. It is in the query language for rows, and holds options for a job.
    pub filters: Json,
    /// The seconds for which changes gather before it runs.
    pub wait: u32,
    /// There is at least one.
    pub words: Vec<String>,
    pub command_location: Location,
    pub cause_location: Location,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Cause {
    Rows(TypeId),
    /// A job whose command begins with these words.
    Job(String),
    Channel(String),
}

pub const ROW_EVENTS: [&str; 3] = ["created", "updated", "removed"];

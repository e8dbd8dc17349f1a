//! Commands that the specs declare or imply.

use serde_json::Value as Json;

use super::{ParameterType, Provider, TypeId};
use crate::Location;

/// One runnable command. Groups are implied by the words that commands share.
#[derive(Debug, Clone)]
pub struct Command {
    /// Such as `["school", "year", "list"]`. No command's words begin with those of another.
    pub words: Vec<String>,
    pub module: String,
    /// Position in help, lowest first.
    pub priority: i64,
    /// From the module's `help/` folder.
    pub overview: Option<String>,
    pub description: Option<String>,
    /// The roles that may run it beside `admin`; `None` means any signed-in user.
    pub roles: Option<Vec<String>>,
    pub api_enabled: bool,
    pub handling: Handling,
    pub action: Action,
}

/// What holds unless the caller says otherwise.
#[derive(Debug, Clone, Default)]
pub struct Handling {
    /// Whether a cluster's gateway queues it.
    pub background: Option<bool>,
    pub worker_type: Option<String>,
    pub retries: Option<i64>,
    pub priority: Option<i64>,
    /// Whether its options are kept from the value language.
    pub is_literal: bool,
}

#[derive(Debug, Clone)]
pub struct Custom {
    pub parameters: Vec<CommandParameter>,
    pub body: Body,
    pub confirms: bool,
    pub agent: Option<Agent>,
}

#[derive(Debug, Clone)]
pub enum Body {
    Task { module: String, name: String },
    Profile { module: String, name: String },
    Program(Provider),
}

/// Those that are positional come in an order that can be parsed.
#[derive(Debug, Clone)]
pub struct CommandParameter {
    pub name: String,
    pub form: Form,
    /// Without its dashes. `None` for a positional one.
    pub flag: Option<String>,
    pub required: bool,
    /// Of each item, for a list.
    pub value_type: Option<ParameterType>,
    pub default: Json,
    pub choices: Vec<String>,
    pub help: Option<String>,
    pub label: Option<String>,
    pub is_secret: bool,
    pub location: Location,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Switch,
    One,
    List,
    Fields,
}

/// A command that is kept running.
#[derive(Debug, Clone)]
pub struct Agent {
    pub count: u32,
    pub options: Json,
    /// Each is a unit such as `hours`, with the values during which it may run.
    pub times: Vec<(String, Vec<u32>)>,
    pub location: Location,
}

/// What a module's `help/` folder says of words that begin several commands.
#[derive(Debug, Clone)]
pub struct CommandGroup {
    pub words: Vec<String>,
    pub overview: Option<String>,
    pub description: Option<String>,
}

#[derive(Debug, Clone)]
pub enum Action {
    /// Generated for a data type. `base_name` is the prefix of its options' internal names.
    Resource { data: TypeId, base_name: String, verb: Verb },
    /// A module's own.
    Custom(Box<Custom>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    List,
    Get,
    Save,
    Remove,
    Clear,
}

//! Every command that can be run, with its parameters.

mod common;
mod described;
mod parser;
mod permission;
mod typed;
mod words;

use std::sync::Arc;

use futures::future::BoxFuture;
use gristmill_proto::Result;
use gristmill_spec_compiler::{Action, Custom, Handling, Model, TypeId, Verb};

pub(crate) use self::common::*;
pub use self::described::common_parameters;
pub(crate) use self::permission::Permission;
pub use self::words::{GLOBAL_FLAGS, GUARD, Parsed, guard_negations, usage_error};
use crate::engine::Parcel;
use crate::options::Options;
use crate::{Session, builtin, custom, resource};

pub(crate) const FORCE: &str = "force";

/// Makes an `async fn(&Session, &Options) -> Result<()>` a [`Handler`].
macro_rules! handler {
    ($run:expr) => {
        $crate::tree::Handler::Builtin(|session, options| Box::pin($run(session, options)))
    };
}
pub(crate) use handler;

pub struct CommandTree {
    pub(crate) commands: Vec<Command>,
}

#[derive(Debug, Clone)]
pub(crate) struct Command {
    pub words: Vec<String>,
    pub priority: i64,
    pub summary: String,
    /// What the commands that share all but its last word are for.
    pub group_summary: String,
    /// Shown after the parameters.
    pub details: String,
    pub parameters: Vec<Parameter>,
    pub permission: Permission,
    pub effect: Effect,
    /// Whether the command API offers it.
    pub is_remote: bool,
    /// Whether help shows it.
    pub is_listed: bool,
    pub handler: Handler,
    /// For a command that does long work: checks its options before it is queued, and gathers its files.
    pub gather: Option<Gather>,
    /// For a command that a server always queues: checks its options, and gives those that its worker is to get.
    pub prepare: Option<Prepare>,
    /// Whether its result is a secret that only its caller gets.
    pub shows_secret_once: bool,
    pub handling: Handling,
}

pub(crate) type Gather = for<'r> fn(&'r Session, &'r Options) -> BoxFuture<'r, Result<Vec<Parcel>>>;
pub(crate) type Prepare = for<'r> fn(&'r Session, &'r Options) -> BoxFuture<'r, Result<Options>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    /// It is no job.
    Reads,
    Changes,
    /// It only reads when this switch is given.
    ChangesUnless(&'static str),
    /// It needs [`Parameter::force`].
    Removes,
    RemovesUnless(&'static str),
}

#[derive(Debug, Clone)]
pub(crate) enum Handler {
    Builtin(for<'r> fn(&'r Session, &'r Options) -> BoxFuture<'r, Result<()>>),
    Resource {
        data: TypeId,
        base_name: String,
        verb: Verb,
    },
    Module(Arc<Custom>),
    /// It is on a server.
    Elsewhere,
}

#[derive(Debug, Clone)]
pub(crate) struct Parameter {
    /// The internal name, as Zimagi has it.
    pub name: String,
    /// Without its dashes. `None` for a positional parameter.
    pub flag: Option<String>,
    pub shape: Shape,
    pub label: String,
    pub help: String,
    pub required: bool,
    pub default: Option<String>,
    pub secrecy: Secrecy,
    /// The assignments whose values are files.
    pub file_keys: Vec<String>,
}

/// Which of a parameter's values are kept out of the job's record.
#[derive(Debug, Clone)]
pub(crate) enum Secrecy {
    None,
    Whole,
    /// Every assignment but those to these names.
    AllBut(Vec<String>),
    /// The assignments that look like credentials, and those to these names.
    Guessed(Vec<String>),
    /// What searches compare any of these fields with.
    Searches(Vec<String>),
    /// Within JSON text, the members that have any of these names, or nearly so.
    Members(Vec<String>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Shape {
    Switch,
    One,
    /// A whole number.
    Count,
    /// Several words, or after a flag, a comma-separated list.
    Many,
    /// `name=value` words. `names` tells them from a key that holds `=`; empty means any name.
    Assignments {
        names: Vec<String>,
    },
}

impl Parameter {
    pub fn positional(name: &str, shape: Shape, label: &str, help: impl Into<String>) -> Self {
        Self {
            name: name.to_owned(),
            flag: None,
            shape,
            label: label.to_owned(),
            help: help.into(),
            required: false,
            default: None,
            secrecy: Secrecy::None,
            file_keys: Vec::new(),
        }
    }

    pub fn flag(
        name: &str,
        flag: &str,
        shape: Shape,
        label: &str,
        help: impl Into<String>,
    ) -> Self {
        Self { flag: Some(flag.to_owned()), ..Self::positional(name, shape, label, help) }
    }

    pub fn switch(name: &str, flag: &str, help: impl Into<String>) -> Self {
        Self::flag(name, flag, Shape::Switch, "", help)
    }

    pub fn required(self) -> Self {
        Self { required: true, ..self }
    }

    pub fn or(self, default: &str) -> Self {
        Self { default: Some(default.to_owned()), ..self }
    }

    pub fn secret(self, secrecy: Secrecy) -> Self {
        Self { secrecy, ..self }
    }

    pub fn force() -> Self {
        Self::switch(FORCE, FORCE, "Do not ask first")
    }
}

impl CommandTree {
    /// Without a model, it holds only the built-in commands.
    pub fn new(model: Option<&Model>) -> Self {
        let mut commands = Vec::new();
        for (model, declared) in model
            .iter()
            .flat_map(|model| model.commands.iter().map(move |command| (model, command)))
        {
            let permission = declared.roles.clone().map_or(Permission::SignedIn, Permission::Roles);
            let mut command = match &declared.action {
                Action::Resource { data, base_name, verb } => {
                    resource::describe(model, &declared.words, *data, base_name, *verb, permission)
                }
                Action::Custom(own) => custom::describe(declared, own, permission),
            };
            (command.priority, command.is_remote) = (declared.priority, declared.api_enabled);
            command.handling = declared.handling.clone();
            let group = model.command_groups.iter().find(|group| {
                declared.words.split_last().is_some_and(|(_, words)| group.words == words)
            });
            if let Some(help) =
                group.and_then(|group| group.overview.clone().or_else(|| group.description.clone()))
            {
                command.group_summary = help;
            }
            command.summary = declared.overview.clone().unwrap_or(command.summary);
            if let Some(description) = &declared.description {
                command.details = format!("{description}\n\n{}", command.details);
            }
            commands.push(command);
        }
        commands.sort_by_key(|command| command.priority);

        // A module that takes a word gets it, and the built-in command is still there under `core`.
        let builtins = builtin::describe(model);
        let under_core = |command: &Command| Command {
            words: [vec!["core".to_owned()], command.words.clone()].concat(),
            ..command.clone()
        };
        let core: Vec<Command> = builtins.iter().map(under_core).collect();
        let free: Vec<Command> = builtins
            .into_iter()
            .filter(|builtin| commands.iter().all(|other| other.words[0] != builtin.words[0]))
            .collect();
        Self { commands: [commands, free, core].concat() }
    }

    /// The words of a built-in command, with `core` before them if a module has taken the first.
    pub(crate) fn built_in(&self, words: &str) -> Vec<String> {
        let words: Vec<String> = words.split(' ').map(str::to_owned).collect();
        let is_free = self.commands.iter().any(|command| {
            command.words == words && matches!(command.handler, Handler::Builtin(_))
        });
        (!is_free).then(|| "core".to_owned()).into_iter().chain(words).collect()
    }

    /// For parsing a line that has `--json`, which may stand in for any of them.
    pub fn with_no_parameter_required(&self) -> Self {
        Self { commands: self.commands.iter().map(Command::with_no_parameter_required).collect() }
    }
}

impl Command {
    pub fn new(
        words: &[impl AsRef<str>],
        summary: impl Into<String>,
        permission: Permission,
        effect: Effect,
        handler: Handler,
    ) -> Self {
        Self {
            words: words.iter().map(|word| word.as_ref().to_owned()).collect(),
            priority: 0,
            summary: summary.into(),
            group_summary: String::new(),
            details: String::new(),
            parameters: Vec::new(),
            permission,
            effect,
            is_remote: true,
            is_listed: true,
            handler,
            gather: None,
            prepare: None,
            shows_secret_once: false,
            handling: Handling::default(),
        }
    }

    fn with_no_parameter_required(&self) -> Self {
        let optional = |parameter: &Parameter| Parameter { required: false, ..parameter.clone() };
        Self { parameters: self.parameters.iter().map(optional).collect(), ..self.clone() }
    }

    pub fn has_parameter(&self, name: &str) -> bool {
        self.parameters.iter().any(|parameter| parameter.name == name)
    }
}

//! Every command that can be run, with its parameters.

use gristmill_spec_compiler::{Action, Model, TypeId, Verb};

use crate::builtin::{self, Builtin};
use crate::options::Options;
use crate::resource;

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
    pub handler: Handler,
}

#[derive(Debug, Clone)]
pub(crate) enum Handler {
    Builtin(Builtin),
    Resource {
        data: TypeId,
        base_name: String,
        verb: Verb,
    },
    /// A module declares it, and its body is code.
    Custom,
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
    pub default: Option<&'static str>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Shape {
    Switch,
    One,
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

    pub fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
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
            let mut command = match &declared.action {
                Action::Resource { data, base_name, verb } => {
                    resource::describe(model, &declared.words, *data, base_name, *verb)
                }
                Action::Custom => Command::new(
                    &declared.words,
                    format!("A command of the module {}", declared.module),
                    Handler::Custom,
                ),
            };
            command.priority = declared.priority;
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
}

impl Command {
    pub fn new(words: &[impl AsRef<str>], summary: impl Into<String>, handler: Handler) -> Self {
        Self {
            words: words.iter().map(|word| word.as_ref().to_owned()).collect(),
            priority: 0,
            summary: summary.into(),
            group_summary: String::new(),
            details: String::new(),
            parameters: Vec::new(),
            handler,
        }
    }
}

/// A command with its options, ready to run.
#[derive(Debug, Clone)]
pub struct Invocation {
    pub(crate) words: Vec<String>,
    pub(crate) handler: Handler,
    pub(crate) options: Options,
}

impl Invocation {
    /// Whether it can change what is stored.
    pub fn changes(&self) -> bool {
        match &self.handler {
            Handler::Builtin(builtin) => builtin.changes(&self.options),
            Handler::Resource { verb, .. } => !matches!(verb, Verb::List | Verb::Get),
            Handler::Custom => false,
        }
    }

    /// Whether it removes rows and nobody has agreed to that yet.
    pub fn needs_consent(&self) -> bool {
        matches!(self.handler, Handler::Resource { verb: Verb::Remove | Verb::Clear, .. })
            && !self.options.flag(resource::FORCE)
    }

    pub fn consent(&mut self) {
        self.options.0.insert(resource::FORCE.to_owned(), true.into());
    }
}

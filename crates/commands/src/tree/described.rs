//! The tree as the command API describes it, and back, so that a remote command line has the same help.

use gristmill_access::Caller;
use gristmill_proto::v1::{self, ParameterType};
use gristmill_spec_compiler::Model;

use super::{COMMON, Command, CommandTree, Effect, Handler, Parameter, Permission, Shape};

impl Command {
    /// Help may tell of types and fields, so a caller who may not run it gets only its words.
    pub fn describe(&self, caller: &Caller, model: Option<&Model>) -> v1::Command {
        let bare = v1::Command { words: self.words.clone(), ..Default::default() };
        if self.permission.check(caller, model, "").is_err() {
            return bare;
        }
        v1::Command {
            allowed: true,
            summary: self.summary.clone(),
            group_summary: self.group_summary.clone(),
            details: self.details.clone(),
            parameters: self.parameters.iter().cloned().map(write_parameter).collect(),
            destructive: matches!(self.effect, Effect::Removes | Effect::RemovesUnless(_)),
            read_only: self.effect == Effect::Reads,
            ..bare
        }
    }
}

impl CommandTree {
    /// It can parse and give help. Only the server can run it.
    pub fn described(commands: Vec<v1::Command>) -> Self {
        let read = |command: v1::Command| {
            let effect = match (command.destructive, command.read_only) {
                (true, _) => Effect::Removes,
                (false, true) => Effect::Reads,
                (false, false) => Effect::Changes,
            };
            Command {
                group_summary: command.group_summary,
                details: command.details,
                parameters: command.parameters.into_iter().map(read_parameter).collect(),
                is_listed: command.allowed,
                ..Command::new(
                    &command.words,
                    command.summary,
                    Permission::SignedIn,
                    effect,
                    Handler::Elsewhere,
                )
            }
        };
        Self {
            commands: commands
                .into_iter()
                .filter(|command| !command.words.is_empty())
                .map(read)
                .collect(),
        }
    }
}

/// The options that every command takes.
pub fn common_parameters() -> Vec<v1::Parameter> {
    COMMON.iter().cloned().map(write_parameter).collect()
}

fn write_parameter(
    Parameter { name, flag, shape, label, help, required, default, file_keys, .. }: Parameter,
) -> v1::Parameter {
    let (kind, keys) = match shape {
        Shape::Switch => (ParameterType::Boolean, Vec::new()),
        Shape::One => (ParameterType::String, Vec::new()),
        Shape::Count => (ParameterType::Integer, Vec::new()),
        Shape::Many => (ParameterType::List, Vec::new()),
        Shape::Assignments { names } => (ParameterType::Map, names),
    };
    v1::Parameter {
        name,
        r#type: kind.into(),
        flag: flag.unwrap_or_default(),
        label,
        help,
        required,
        default_value: default,
        keys,
        file_keys,
    }
}

fn read_parameter(parameter: v1::Parameter) -> Parameter {
    let shape = match parameter.r#type() {
        ParameterType::Boolean => Shape::Switch,
        ParameterType::String | ParameterType::Unspecified => Shape::One,
        ParameterType::Integer => Shape::Count,
        ParameterType::List => Shape::Many,
        ParameterType::Map => Shape::Assignments { names: parameter.keys },
    };
    Parameter {
        flag: Some(parameter.flag).filter(|flag| !flag.is_empty()),
        required: parameter.required,
        default: parameter.default_value,
        file_keys: parameter.file_keys,
        ..Parameter::positional(&parameter.name, shape, &parameter.label, parameter.help)
    }
}

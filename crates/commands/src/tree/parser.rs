//! Builds the command line's parser, and its help, from the tree.

use clap::{Arg, ArgAction};

use super::{ASYNC, COMMON, Command, Parameter, SCHEDULE, Shape};

/// The one argument that holds all the positional words of a command that takes assignments.
pub(super) const MIXED_WORDS: &str = "positional words";

/// Zimagi's other flags for these parameters.
const ZIMAGI_FLAGS: [(&str, &str); 3] =
    [("task_priority", "task-priority"), ("log_days", "log-days"), ("display_only", "test")];

/// Help shows only the two that lead to the rest.
pub(super) fn with_common(parser: clap::Command) -> clap::Command {
    parser.args(COMMON.iter().map(|parameter| {
        let argument = argument(parameter)
            .global(true)
            .allow_hyphen_values(false)
            .help_heading("Global options");
        argument.hide(![ASYNC, SCHEDULE].contains(&parameter.name.as_str()))
    }))
}

pub(super) fn attach(
    mut parser: clap::Command,
    commands: &[&Command],
    depth: usize,
) -> clap::Command {
    let mut words: Vec<&String> = Vec::new();
    for word in commands.iter().map(|command| &command.words[depth]) {
        words.extend((!words.contains(&word)).then_some(word));
    }
    for word in words {
        let members: Vec<&Command> =
            commands.iter().copied().filter(|command| command.words[depth] == *word).collect();
        let node =
            clap::Command::new(word.clone()).hide(members.iter().all(|command| !command.is_listed));
        parser = parser.subcommand(match members.as_slice() {
            [command] if command.words.len() == depth + 1 => leaf(node, command),
            _ => {
                let own = members.iter().find(|command| {
                    command.words.len() == depth + 2 && !command.group_summary.is_empty()
                });
                let summary = match own {
                    _ if depth == 0 && word == "core" => {
                        "The built-in commands, for when a module has taken one's word".to_owned()
                    }
                    Some(command) => command.group_summary.clone(),
                    None => format!("The {word} commands"),
                };
                let group = node
                    .about(summary)
                    .subcommand_required(true)
                    .arg_required_else_help(true)
                    .disable_help_subcommand(true);
                let is_job =
                    members.iter().any(|command| command.words.ends_with(&["rerun".to_owned()]));
                let group =
                    if is_job && word != "core" { group.after_help(super::help()) } else { group };
                attach(group, &members, depth + 1)
            }
        });
    }
    parser
}

pub(super) fn takes_assignments(command: &Command) -> bool {
    command.parameters.iter().any(|parameter| matches!(parameter.shape, Shape::Assignments { .. }))
}

pub(super) fn leaf(node: clap::Command, command: &Command) -> clap::Command {
    // The server refuses it, whatever follows, and puts that on record.
    if !command.is_listed {
        let anything =
            Arg::new(MIXED_WORDS).action(ArgAction::Append).allow_hyphen_values(true).hide(true);
        return node.disable_help_flag(true).arg(anything);
    }
    let mut node = node.about(command.summary.clone());
    if !command.details.is_empty() {
        node = node.after_help(command.details.clone());
    }
    let (mixed, plain): (Vec<&Parameter>, Vec<&Parameter>) = command
        .parameters
        .iter()
        .partition(|parameter| parameter.flag.is_none() && takes_assignments(command));
    if !mixed.is_empty() {
        // The parser takes one open-ended positional, so these are told apart afterwards.
        let usage = |parameter: &&Parameter| {
            format!(
                "[{}]{}",
                parameter.label,
                if parameter.shape == Shape::One { "" } else { "..." }
            )
        };
        let usage: Vec<String> = mixed.iter().map(usage).collect();
        let label: Vec<&str> = mixed.iter().map(|parameter| parameter.label.as_str()).collect();
        let help: Vec<String> = mixed
            .iter()
            .map(|parameter| format!("{}: {}", parameter.label, parameter.help))
            .collect();
        let words = Arg::new(MIXED_WORDS).value_name(label.join(" | ")).help(help.join("\n"));
        node = node
            .override_usage(format!(
                "gristmill {} [OPTIONS] {}",
                command.words.join(" "),
                usage.join(" ")
            ))
            .arg(words.action(ArgAction::Append).allow_negative_numbers(true));
    }
    node.args(plain.into_iter().map(argument))
}

fn argument(parameter: &Parameter) -> Arg {
    // The space keeps the id apart from those of the global flags.
    let mut argument = Arg::new(format!(" {}", parameter.name))
        .help(parameter.help.clone())
        .required(parameter.required);
    if let Some(flag) = &parameter.flag {
        argument =
            argument.long(flag.replace('_', "-")).aliases(flag.contains('_').then(|| flag.clone()));
        argument = argument.aliases(
            ZIMAGI_FLAGS.iter().filter(|(name, _)| *name == parameter.name).map(|(_, flag)| *flag),
        );
    }
    if parameter.shape == Shape::Switch {
        return argument.action(ArgAction::SetTrue);
    }
    let is_list = !matches!(parameter.shape, Shape::One | Shape::Count);
    argument
        .action(if is_list { ArgAction::Append } else { ArgAction::Set })
        .value_name(parameter.label.clone())
        .default_values(parameter.default.clone())
        .allow_negative_numbers(true)
        .allow_hyphen_values(is_list && parameter.flag.is_some())
}

//! Reads argument words as a command and its options.

use clap::{Arg, ArgAction, ArgMatches};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::split_list;
use gristmill_spec_compiler::{closest, excerpt};
use serde_json::{Map, Value as Json};

use crate::options::Options;
use crate::tree::{Command, Parameter, Shape};
use crate::{CommandTree, Invocation};

/// Flags that every command takes, so no generated flag may have their names.
pub const GLOBAL_FLAGS: [&str; 7] =
    ["module", "format", "raw", "home", "database-url", "settings", "help"];

/// The one argument that holds all the positional words of a command that takes assignments.
const MIXED_WORDS: &str = "positional words";

/// What [`guard_negations`] puts before a word. No real argument can hold it.
pub const GUARD: char = '\0';

/// Keeps a search such as `-name=x` from being read as a flag. The guard is gone from the options.
pub fn guard_negations(word: String) -> String {
    match word.strip_prefix('-') {
        Some(rest)
            if rest.starts_with(|c: char| c.is_ascii_alphabetic())
                && rest.contains(['=', '<', '>', ' ']) =>
        {
            format!("{GUARD}{word}")
        }
        _ => word,
    }
}

impl CommandTree {
    /// Adds every command to a parser.
    pub fn attach(&self, parser: clap::Command) -> clap::Command {
        attach(parser, &self.commands.iter().collect::<Vec<_>>(), 0)
    }

    /// The command that a parser from [`Self::attach`] matched, if it is one of the tree's.
    pub fn invocation(&self, mut matches: &ArgMatches) -> Result<Option<Invocation>> {
        let mut words = Vec::new();
        while let Some((word, inner)) = matches.subcommand() {
            words.push(word);
            matches = inner;
        }
        let Some(command) = self.commands.iter().find(|command| command.words == words) else {
            return Ok(None);
        };
        let options = read_options(command, matches)?;
        Ok(Some(Invocation {
            words: command.words.clone(),
            handler: command.handler.clone(),
            options,
        }))
    }
}

fn attach(mut parser: clap::Command, commands: &[&Command], depth: usize) -> clap::Command {
    let mut words: Vec<&String> = Vec::new();
    for word in commands.iter().map(|command| &command.words[depth]) {
        words.extend((!words.contains(&word)).then_some(word));
    }
    for word in words {
        let members: Vec<&Command> =
            commands.iter().copied().filter(|command| command.words[depth] == *word).collect();
        let node = clap::Command::new(word.clone());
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
                attach(group, &members, depth + 1)
            }
        });
    }
    parser
}

fn takes_assignments(command: &Command) -> bool {
    command.parameters.iter().any(|parameter| matches!(parameter.shape, Shape::Assignments { .. }))
}

fn leaf(node: clap::Command, command: &Command) -> clap::Command {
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
    }
    if parameter.shape == Shape::Switch {
        return argument.action(ArgAction::SetTrue);
    }
    let is_list = parameter.shape != Shape::One;
    argument
        .action(if is_list { ArgAction::Append } else { ArgAction::Set })
        .value_name(parameter.label.clone())
        .default_value(parameter.default)
        .allow_negative_numbers(true)
        .allow_hyphen_values(is_list && parameter.flag.is_some())
}

fn read_options(command: &Command, matches: &ArgMatches) -> Result<Options> {
    let words = |id: &str| {
        let words = matches.get_many::<String>(id).into_iter().flatten();
        words.map(|word| word.replace(GUARD, "")).collect::<Vec<_>>()
    };
    let mut mixed = if takes_assignments(command) { words(MIXED_WORDS) } else { Vec::new() };
    let is_assignment = |word: &str| {
        let Some((name, _)) = word.split_once('=') else { return false };
        let head = name.split('.').next().and_then(|part| part.split("__").next()).unwrap_or(name);
        // A misspelt name must be refused, and not become the key of a new row.
        let is_meant =
            |names: &[String]| !closest(head, names.iter().map(String::as_str)).is_empty();
        let knows = |parameter: &Parameter| match &parameter.shape {
            Shape::Assignments { names } => names.is_empty() || is_meant(names),
            _ => false,
        };
        command.parameters.iter().any(knows)
    };

    let mut options = Map::new();
    for parameter in &command.parameters {
        let id = format!(" {}", parameter.name);
        let value: Option<Json> = match (&parameter.shape, &parameter.flag) {
            (Shape::Switch, _) => matches.get_flag(&id).then_some(true.into()),
            (Shape::Assignments { .. }, _) => Some(assignments(std::mem::take(&mut mixed))?.into()),
            (Shape::One, None) if takes_assignments(command) => mixed
                .first()
                .is_some_and(|word| !is_assignment(word))
                .then(|| mixed.remove(0).into()),
            (Shape::Many, None) if takes_assignments(command) => {
                Some(mixed.extract_if(.., |word| !is_assignment(word)).collect())
            }
            (Shape::One, _) => words(&id).pop().map(Json::from),
            (Shape::Many, None) => Some(words(&id).into()),
            (Shape::Many, Some(_)) => matches
                .contains_id(&id)
                .then(|| words(&id).iter().flat_map(|list| split_list(list)).collect()),
        };
        options.extend(value.map(|value| (parameter.name.clone(), value)));
    }
    Ok(Options(options))
}

fn assignments(words: Vec<String>) -> Result<Map<String, Json>> {
    let mut assigned = Map::new();
    for word in words {
        let Some((name, value)) = word.split_once('=') else {
            let cause = format!("`{}` is not of the form name=value", excerpt(&word));
            return Err(Error::new(Code::Usage, cause, "put a value that has spaces in quotes"));
        };
        if assigned.insert(name.to_owned(), value.into()).is_some() {
            return Err(Error::new(
                Code::Usage,
                format!("`{}` is given twice", excerpt(name)),
                "give it once",
            ));
        }
    }
    Ok(assigned)
}

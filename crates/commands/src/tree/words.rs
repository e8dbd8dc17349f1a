//! Reads argument words as a command and its options.

use clap::{Arg, ArgAction, ArgMatches};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{did_you_mean, split_list};
use gristmill_spec_compiler::{closest, excerpt};
use serde_json::{Map, Value as Json};

use super::{
    ASYNC, COMMON, Command, CommandTree, Effect, FORCE, Manner, Parameter, SCHEDULE, Shape,
};
use crate::Words;
use crate::options::Options;

/// Flags that every command takes, so no generated flag may have their names.
pub const GLOBAL_FLAGS: [&str; 9] = [
    "module",
    "format",
    "raw",
    "host",
    "idempotency-key",
    "home",
    "database-url",
    "settings",
    "help",
];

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
        let help = "`gristmill job --help` lists the options for queues, retries, locks, schedules and notices.";
        attach(with_common(parser).after_help(help), &self.commands.iter().collect::<Vec<_>>(), 0)
    }

    /// Whether `--flag` is one that every command takes, with a value.
    pub fn is_common_value_flag(flag: &str) -> bool {
        COMMON
            .iter()
            .any(|common| common.flag.as_deref() == Some(flag) && common.shape != Shape::Switch)
    }

    /// The command that a parser from [`Self::attach`] matched, if it is one of the tree's.
    pub fn parsed(&self, mut matches: &ArgMatches) -> Result<Option<Parsed>> {
        let mut words = Vec::new();
        while let Some((word, inner)) = matches.subcommand() {
            words.push(word);
            matches = inner;
        }
        let Some(command) = self.commands.iter().find(|command| command.words == words) else {
            return Ok(None);
        };
        let options = read_options(command, matches)?;
        Ok(Some(Parsed {
            command: command.words.clone(),
            changes: command.changes(&options)
                || COMMON.iter().any(|common| options.0.contains_key(&common.name)),
            writes_own_files: command.gather.is_some()
                && Manner::of(&options)?.is_queued != Some(true),
            needs_consent: command.effect == Effect::Removes && !options.flag(FORCE),
            options: options.0,
        }))
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.commands.iter().any(|command| command.words[0] == word)
    }

    /// The command that was asked for, and apart from that, whether its options can be read: a
    /// caller who may not run it is told nothing of them.
    pub(crate) fn find(
        &self,
        words: Words,
        is_remote: bool,
    ) -> Result<(&Command, Result<Map<String, Json>>)> {
        let offered = || self.commands.iter().filter(|command| command.is_remote || !is_remote);
        let is_meant = |command: &&Command| match &words {
            Words::Plain(plain) => plain.starts_with(&command.words),
            typed => typed.first() == command.words,
        };
        let Some(command) = offered().find(is_meant) else {
            let asked =
                words.first().iter().take(2).map(String::as_str).collect::<Vec<_>>().join(" ");
            let known: Vec<String> = offered().map(|command| command.words.join(" ")).collect();
            let hint = did_you_mean(
                &asked,
                &known.iter().map(String::as_str).collect::<Vec<_>>(),
                "commands",
            );
            return Err(Error::new(
                Code::Usage,
                format!("there is no command `{}`", excerpt(&asked)),
                hint,
            ));
        };
        let options = match words {
            Words::Typed { options, .. } | Words::Again { options, .. } => Ok(options),
            Words::Plain(plain) => {
                let parser = clap::Command::new(format!("gristmill {}", command.words.join(" ")))
                    .no_binary_name(true)
                    .args_override_self(true)
                    .disable_help_flag(true);
                let rest = plain.into_iter().skip(command.words.len()).map(guard_negations);
                let matches = leaf(with_common(parser), command)
                    .try_get_matches_from(rest)
                    .map_err(|error| usage_error(&error));
                matches.and_then(|matches| read_options(command, &matches)).map(|options| options.0)
            }
        };
        Ok((command, options))
    }
}

/// A command line, read.
pub struct Parsed {
    pub command: Vec<String>,
    pub options: Map<String, Json>,
    /// Whether it may be a job.
    pub changes: bool,
    /// Whether, on a local command line, it writes the files that it is asked for by itself.
    pub writes_own_files: bool,
    /// Whether it removes something, and nobody has agreed to that yet.
    pub needs_consent: bool,
}

impl Parsed {
    pub fn consent(&mut self) {
        self.options.insert(FORCE.to_owned(), true.into());
    }
}

pub fn usage_error(error: &clap::Error) -> Error {
    let text = error.render().to_string().replace(GUARD, "");
    let mut paragraphs = text.trim_start_matches("error: ").split("\n\n").map(str::trim);
    let cause = paragraphs.next().unwrap_or_default();
    let advice = paragraphs
        .filter(|text| !text.starts_with("For more"))
        .map(|text| text.trim_start_matches("tip: "));
    Error::new(
        Code::Usage,
        cause,
        advice.chain(["`--help` says more"]).collect::<Vec<_>>().join("\n      "),
    )
}

/// Help shows only the two that lead to the rest.
fn with_common(parser: clap::Command) -> clap::Command {
    parser.args(COMMON.iter().map(|parameter| {
        let argument = argument(parameter)
            .global(true)
            .allow_hyphen_values(false)
            .help_heading("Global options");
        let zimagi = (parameter.flag.as_deref() == Some("priority")).then_some("task-priority");
        argument.aliases(zimagi).hide(![ASYNC, SCHEDULE].contains(&parameter.name.as_str()))
    }))
}

fn attach(mut parser: clap::Command, commands: &[&Command], depth: usize) -> clap::Command {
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

fn takes_assignments(command: &Command) -> bool {
    command.parameters.iter().any(|parameter| matches!(parameter.shape, Shape::Assignments { .. }))
}

fn leaf(node: clap::Command, command: &Command) -> clap::Command {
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
    for parameter in command.parameters.iter().chain(&*COMMON) {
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
            (Shape::One | Shape::Count, _) => words(&id).pop().map(Json::from),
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

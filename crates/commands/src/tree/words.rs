//! Reads argument words as a command and its options.

use clap::ArgMatches;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{closest, excerpt};
use serde_json::{Map, Value as Json};

use super::parser::{MIXED_WORDS, attach, leaf, takes_assignments, with_common};
use super::{COMMON, Command, CommandTree, FORCE, Manner, Parameter, Shape};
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
                || options.0.keys().any(|name| super::is_common(name)),
            writes_own_files: command.gather.is_some()
                && Manner::of(&options)?.is_queued != Some(true),
            needs_consent: command.check_consent(&options).is_err(),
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
                let has_json = plain.iter().any(|word| word.split('=').next() == Some("--json"));
                let relaxed = has_json.then(|| command.with_no_parameter_required());
                let rest = plain.into_iter().skip(command.words.len()).map(guard_negations);
                let matches = leaf(with_common(parser), relaxed.as_ref().unwrap_or(command))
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
    /// 0 for no messages, 1 for warnings alone, and more for all.
    pub fn verbosity(&self) -> u8 {
        self.options
            .get(super::VERBOSITY)
            .and_then(|level| level.as_str()?.parse().ok())
            .unwrap_or(2)
    }

    pub fn take_literally(&mut self) {
        self.options.insert(super::LITERAL.to_owned(), true.into());
    }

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
                .then(|| words(&id).iter().flat_map(|list| parameter.split(list)).collect()),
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

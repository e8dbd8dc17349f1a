//! The process's arguments. The commands that exist depend on the modules, so the flags that
//! name those are picked out first, and everything is parsed once the modules are compiled.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches};
use gristmill_commands::{CommandTree, Modules, guard_negations, help_of_run, usage_error};
use gristmill_proto::{Code, Error, Result};

use crate::render::say;
use crate::{completions, demo, doctor, new, serve};

pub const FORMAT: &str = "format";
pub const RAW: &str = "raw";
const MODULE: &str = "module";
const HOST: &str = "host";
const IDEMPOTENCY_KEY: &str = "idempotency-key";

/// The flags that set a setting: the flag, its value's label, and its help.
const SETTING_FLAGS: [(&str, &str, &str); 3] = [
    ("home", "DIR", "Where Gristmill keeps its files [default: .gristmill]"),
    (
        "database-url",
        "URL",
        "postgres://…, mysql://… or sqlite://… [default: SQLite in the home folder]",
    ),
    ("settings", "FILE", "The settings file [default: settings.yml in the home folder]"),
];

#[derive(Default)]
pub struct Arguments {
    words: Vec<String>,
    /// Those that are neither a long flag nor a global flag's value.
    plain_words: Vec<String>,
    pub modules: Vec<PathBuf>,
    pub host: Option<String>,
    pub settings: BTreeMap<String, String>,
}

impl Arguments {
    pub fn read() -> Result<Self> {
        let not_text = |word: std::ffi::OsString| {
            Error::new(
                Code::Usage,
                format!("the argument `{}` is not valid UTF-8", word.display()),
                "set the terminal's encoding to UTF-8",
            )
        };
        let words = std::env::args_os().skip(1).map(|word| word.into_string().map_err(not_text));
        Ok(Self::of(words.collect::<Result<_>>()?))
    }

    fn of(words: Vec<String>) -> Self {
        let flags_end = words.iter().position(|word| word == "--").unwrap_or(words.len());
        let mut arguments = Self::default();
        let mut rest = words[..flags_end].iter();
        while let Some(word) = rest.next() {
            let Some(flag) = word.strip_prefix("--") else {
                arguments.plain_words.push(word.clone());
                continue;
            };
            let (flag, attached) =
                flag.split_once('=').map_or((flag, None), |(flag, value)| (flag, Some(value)));
            let mut value =
                || attached.or_else(|| rest.next().map(String::as_str)).map(str::to_owned);
            match flag {
                MODULE => arguments.modules.extend(value().map(PathBuf::from)),
                HOST => arguments.host = value(),
                FORMAT | IDEMPOTENCY_KEY => drop(value()),
                _ if CommandTree::is_common_value_flag(flag) => drop(value()),
                _ if SETTING_FLAGS.iter().any(|(name, ..)| *name == flag) => {
                    arguments.settings.extend(value().map(|value| (flag.replace('-', "_"), value)));
                }
                "version" => arguments.plain_words.push("version".to_owned()),
                _ => {}
            }
        }
        Self { words, ..arguments }
    }

    /// The first word of a command, unless only help was asked for.
    pub fn command_word(&self) -> Option<&str> {
        self.plain_words.first().map(String::as_str).filter(|word| !["help", "-h"].contains(word))
    }

    /// They start with a command's words, unless only help was asked for.
    pub fn plain_words(&self) -> &[String] {
        if self.command_word().is_some() { &self.plain_words } else { &[] }
    }

    pub fn needs_modules(&self) -> bool {
        !matches!(
            self.command_word(),
            Some("version" | "-V" | demo::WORD | doctor::WORD | new::WORD)
        )
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|given| given == word)
    }

    pub fn as_typed(&self) -> String {
        self.words.join(" ")
    }

    pub fn parse(&self, tree: &CommandTree) -> Result<ArgMatches, clap::Error> {
        let asks_help = self.has_word("--help") || self.has_word("-h");
        if let Some(words) = asks_help.then(|| help_of_run(tree, &self.plain_words)).flatten() {
            return parser(tree).try_get_matches_from(words);
        }
        let has_json = self.words.iter().any(|word| word.split('=').next() == Some("--json"));
        let relaxed = has_json.then(|| tree.with_no_parameter_required());
        parser(relaxed.as_ref().unwrap_or(tree))
            .try_get_matches_from(self.words.iter().cloned().map(guard_negations))
    }
}

pub fn parser(tree: &CommandTree) -> clap::Command {
    let global = |name: &'static str, help: &'static str| {
        Arg::new(name).long(name).help(help).global(true).help_heading("Global options")
    };
    let formats = ["table", "json", "jsonl", "csv", "parquet"];
    let parser = clap::Command::new("gristmill")
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .no_binary_name(true)
        .bin_name("gristmill")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args_override_self(true)
        .max_term_width(120)
        .arg(
            global(
                MODULE,
                "A module's folder; repeat it for several [default: the current folder]",
            )
            .value_name("DIR")
            .action(ArgAction::Append),
        )
        .arg(
            global(FORMAT, "How results are written")
                .value_name("FORMAT")
                .value_parser(formats)
                .default_value("table"),
        )
        .arg(
            global(RAW, "In CSV, do not guard text that a spreadsheet would run as a formula")
                .action(ArgAction::SetTrue),
        )
        .arg(
            global(HOST, "Run it on this stored host [default: GRISTMILL_URL, or else here]")
                .value_name("NAME"),
        )
        .arg(
            global(
                IDEMPOTENCY_KEY,
                "If you have run a job with this key, show that job and run nothing",
            )
            .value_name("KEY"),
        )
        .args(SETTING_FLAGS.map(|(name, label, help)| global(name, help).value_name(label)))
        .subcommands([demo::parser(), new::parser(), doctor::parser(), serve::parser()]);
    tree.attach(parser).subcommands((!tree.has_word(completions::WORD)).then(completions::parser))
}

pub fn idempotency_key(matches: &ArgMatches) -> Option<String> {
    matches.get_one::<String>(IDEMPOTENCY_KEY).filter(|key| !key.is_empty()).cloned()
}

/// Prints help, or turns the parser's complaint into an error. A remote command line has no `modules`.
pub fn explain(error: &clap::Error, modules: Option<&Modules>) -> Result<u8> {
    let broken = modules.filter(|modules| modules.errors().next().is_some());
    match (error.kind(), broken) {
        (
            ErrorKind::DisplayHelp
            | ErrorKind::DisplayVersion
            | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand,
            _,
        ) => {
            // A reader that has gone needs no help.
            let _ = error.print();
            if broken.is_some() {
                say(
                    "\nThe specs have errors, so their commands are not listed. `gristmill check` shows them.",
                );
            }
            return Ok(error.exit_code() as u8);
        }
        // The command may well exist once the specs compile.
        (ErrorKind::InvalidSubcommand, Some(modules)) => {
            modules.errors().for_each(|diagnostic| say(&format!("{diagnostic}\n")));
            modules.usable_model()?;
        }
        _ => {}
    }
    match modules.map(Modules::usable_model) {
        Some(Err(no_specs)) if error.kind() == ErrorKind::InvalidSubcommand => Err(Error {
            hint: format!("{}; {}", no_specs.cause, no_specs.hint),
            ..usage_error(error)
        }),
        _ => Err(usage_error(error)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generated_flags_keep_clear_of_every_global_flag() {
        let flags = [MODULE, FORMAT, RAW, HOST, IDEMPOTENCY_KEY]
            .into_iter()
            .chain(SETTING_FLAGS.map(|(name, ..)| name))
            .chain(["help"]);
        assert_eq!(flags.collect::<Vec<_>>(), gristmill_commands::GLOBAL_FLAGS);
    }
}

//! `completions`: a script that completes commands and flags in a shell, the modules' included.

use std::io::Write;

use clap::{Arg, ArgMatches};
use clap_complete::Shell;
use gristmill_commands::CommandTree;
use gristmill_proto::{Error, Result};

pub const WORD: &str = "completions";

pub fn parser() -> clap::Command {
    clap::Command::new(WORD)
        .about("Print a script that completes commands in a shell")
        .after_help("It knows the commands of the modules, or the server, at hand. For bash: source <(gristmill completions bash)")
        .arg(Arg::new("shell").value_name("SHELL").required(true).value_parser(clap::value_parser!(Shell)))
}

pub fn run(tree: &CommandTree, matches: &ArgMatches) -> Result<u8> {
    let (shell, mut script) =
        (matches.get_one::<Shell>("shell").copied().unwrap_or(Shell::Bash), Vec::new());
    clap_complete::generate(shell, &mut crate::arguments::parser(tree), "gristmill", &mut script);
    match std::io::stdout().write_all(&script) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::io("write the script", &error))
        }
        _ => Ok(0),
    }
}

//! Zimagi's commands that have no meaning here. Each says what to use.

use gristmill_proto::{Code, Error, Result};

use crate::Session;
use crate::options::Options;
use crate::tree::{Command, Effect, Parameter, Permission, Shape, handler};

/// Each with what to use, and whether a script can go on as if it had been done.
const RETIRED: [(&str, &str, bool); 11] = [
    ("cache clear", "no reply is cached, so there is nothing to clear", true),
    (
        "gpu",
        "give the workers that have one a worker type, and run `nvidia-smi` there as a task",
        true,
    ),
    ("agent controller", "the scheduler keeps agents running; see `gristmill scaling list`", true),
    ("agent archiver", "jobs are recorded as they run; see `gristmill job list`", true),
    (
        "module init",
        "tables and Python packages are made on first use; `gristmill migrate` makes the tables now",
        true,
    ),
    (
        "service follow",
        "read a process's log with Compose or kubectl, and a job's with `gristmill job get ID --follow`",
        false,
    ),
    ("module save", "use `gristmill module add` or `gristmill module update`", false),
    ("module clear", "use `gristmill module remove` for each", false),
    ("schedule save", "give the command itself `--schedule WHEN --schedule-name NAME`", false),
    ("schedule clear", "use `gristmill schedule remove` for each", false),
    ("user clear", "use `gristmill user remove` for each", false),
];

pub(super) fn describe() -> Vec<Command> {
    let command = |(words, instead, _): &(&str, &str, bool)| {
        let words: Vec<&str> = words.split(' ').collect();
        Command {
            parameters: vec![
                Parameter::positional("words", Shape::Many, "WORD", "Whatever Zimagi took"),
                Parameter::force(),
            ],
            details: format!("In its place: {instead}."),
            group_summary: if ["cache", "agent"].contains(&words[0]) {
                "Zimagi's, with no effect here".to_owned()
            } else {
                String::new()
            },
            ..Command::new(
                &words,
                "Zimagi's, with no effect here",
                Permission::SignedIn,
                Effect::Reads,
                handler!(explain),
            )
        }
    };
    RETIRED.iter().map(command).collect()
}

async fn explain(session: &Session, _: &Options) -> Result<()> {
    let asked = session.record.command.trim_start_matches("core ");
    for &(words, instead, is_harmless) in RETIRED.iter().filter(|(words, ..)| *words == asked) {
        let cause = format!("`{words}` has no effect here");
        if !is_harmless {
            return Err(Error::new(Code::NotSupported, cause, instead));
        }
        session.output.warning(format!("{cause}; {instead}")).await;
    }
    Ok(())
}

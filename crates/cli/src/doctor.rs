//! `doctor`: checks what this machine's settings lead to.

use std::io::Write;
use std::time::{Duration, Instant};

use clap::{Arg, ArgAction, ArgMatches, value_parser};
use gristmill_commands::{CHECKS, Finding, Node, Verdict};
use gristmill_proto::{Error, Result};
use gristmill_query::Format;
use serde_json::{Value as Json, json};

use crate::render::{Style, printable, say};

pub const WORD: &str = "doctor";
const RETRY_GAP: Duration = Duration::from_secs(1);

pub fn parser() -> clap::Command {
    let checks =
        Arg::new("checks").value_name("CHECK").value_parser(CHECKS).action(ArgAction::Append);
    let wait = Arg::new("wait").long("wait").value_name("SECONDS").value_parser(value_parser!(u32));
    clap::Command::new(WORD)
        .about("Check the settings, database, Redis, storage, key, clock and versions")
        .after_help("It runs here, whatever GRISTMILL_URL says. The exit status is 1 if a check fails, and 0 for warnings.")
        .arg(checks.help("The checks to make; none means all"))
        .arg(wait.help("Try again for this long, until no check fails"))
}

pub async fn run(node: &Node, style: Style, matches: &ArgMatches) -> Result<u8> {
    let wanted = matches
        .get_many::<String>("checks")
        .map_or(CHECKS.to_vec(), |names| names.map(String::as_str).collect());
    let deadline = Instant::now()
        + Duration::from_secs(matches.get_one::<u32>("wait").copied().unwrap_or(0).into());
    let mut awaited = String::new();
    loop {
        let findings = node.examine(&wanted).await;
        match findings.iter().find(|finding| finding.verdict == Verdict::Failed) {
            Some(failed) if Instant::now() < deadline => {
                if std::mem::replace(&mut awaited, failed.text.clone()) != failed.text {
                    say(&format!("waiting for {}: {}", failed.check, failed.text));
                }
                tokio::time::sleep(RETRY_GAP).await;
            }
            failed => {
                let written = std::io::stdout().write_all(shown(&findings, style).as_bytes());
                return written
                    .map(|()| failed.is_some().into())
                    .map_err(|error| Error::io("write the result", &error));
            }
        }
    }
}

fn status(finding: &Finding) -> &'static str {
    match finding.verdict {
        Verdict::Ok => "ok",
        Verdict::Skipped => "skipped",
        Verdict::Warning => "warning",
        Verdict::Failed => "failed",
    }
}

fn shown(findings: &[Finding], style: Style) -> String {
    let objects = findings.iter().map(|each| json!({"check": each.check, "status": status(each), "finding": each.text, "fix": each.fix}));
    let lines = |each: &Finding| {
        let fix = each.fix.as_ref().map(|fix| format!("{:19}fix: {}\n", "", printable(fix)));
        format!(
            "{:9}{:10}{}\n{}",
            status(each),
            each.check,
            printable(&each.text),
            fix.unwrap_or_default()
        )
    };
    match style {
        Style::Encoded(Format::Json) => format!("{}\n", objects.collect::<Json>()),
        Style::Encoded(Format::JsonLines) => objects.map(|object| format!("{object}\n")).collect(),
        _ => findings.iter().map(lines).collect(),
    }
}

//! The tasks of the module `core`, none of which starts a process.

mod wait;

use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use tokio::sync::mpsc;
use wait::Wait;

use crate::output::{Line, Secrets, Splitter};
use crate::parameters::{self, invalid, suggest, value};
use crate::surroundings::{Surroundings, cancelled_without_processes, stopped};

/// Each task's name and help.
pub const CORE_TASKS: &[(&str, &str)] = &[
    ("echo", "Prints `text`"),
    ("sleep", "Does nothing for `number` of `unit`: s, m, h or d"),
    ("test_equal", "Fails unless `first` and `second` are the same text"),
    ("wait", "Waits until `port` takes connections on all `hosts`, for `timeout` seconds"),
    ("wait-http", "Waits until `url` or all `hosts` answer with success, for `timeout` seconds"),
    ("wait-https", "As wait-http, over TLS"),
];

const MAX_DAYS: f64 = 365.0;
const DAY_SECONDS: f64 = 86_400.0;

enum CoreTask<'a> {
    Echo(&'a str),
    Sleep(Duration),
    TestEqual(&'a str, &'a str),
    Wait(Wait),
}

/// Refuses what can be refused before a job is recorded.
pub fn check_core_parameters(name: &str, parameters: &[(String, String)]) -> Result<()> {
    CoreTask::parse(name, parameters).map(drop)
}

pub async fn run_core_task(
    name: &str,
    parameters: &[(String, String)],
    surroundings: Surroundings,
) -> Result<()> {
    let secrets = Secrets::new(surroundings.secrets.iter().map(String::as_str));
    let printer = Printer { secrets: &secrets, lines: &surroundings.lines };
    let outcome = tokio::select! {
        biased;
        () = stopped(&surroundings.stop) => Err(cancelled_without_processes()),
        outcome = async { CoreTask::parse(name, parameters)?.run(&printer).await } => outcome,
    };
    outcome.map_err(|error| secrets.mask_error(error))
}

impl<'a> CoreTask<'a> {
    fn parse(name: &str, given: &'a [(String, String)]) -> Result<Self> {
        let takes = |known: &[&str]| parameters::check(name, known, given);
        let text = |key| value(given, key).unwrap_or_default();
        match name {
            "echo" => takes(&["text"]).map(|()| Self::Echo(text("text"))),
            "sleep" => {
                takes(&["number", "unit"])?;
                let unit = match value(given, "unit").unwrap_or("s") {
                    "s" | "S" => 1.0,
                    "m" | "M" => 60.0,
                    "h" | "H" => 3600.0,
                    "d" | "D" => DAY_SECONDS,
                    _ => return Err(invalid("unit", "`s`, `m`, `h` or `d`", "write `unit=s`")),
                };
                duration("number", text("number"), unit).map(Self::Sleep)
            }
            "test_equal" => {
                takes(&["first", "second"]).map(|()| Self::TestEqual(text("first"), text("second")))
            }
            "wait" => {
                takes(&["hosts", "port", "timeout"])?;
                Wait::for_ports(given).map(Self::Wait)
            }
            "wait-http" | "wait-https" => {
                takes(&["url", "hosts", "port", "timeout"])?;
                Wait::for_pages(name.trim_start_matches("wait-"), given).map(Self::Wait)
            }
            _ => {
                let names: Vec<&str> = CORE_TASKS.iter().map(|(name, _)| *name).collect();
                let cause = format!("the module `core` has no task `{}`", excerpt(name));
                Err(Error::new(Code::UnknownTask, cause, suggest(name, &names).unwrap_or_default()))
            }
        }
    }

    async fn run(self, printer: &Printer<'_>) -> Result<()> {
        match self {
            Self::Echo(text) => printer.print(text).await,
            Self::Sleep(duration) => tokio::time::sleep(duration).await,
            Self::TestEqual(first, second) if first == second => {}
            Self::TestEqual(first, second) => {
                let cause = format!("`{first}` is not equal to `{second}`");
                let hint = "they are compared as text, in which case and spaces count";
                return Err(Error::new(Code::TaskFailed, cause, hint));
            }
            // Boxed, so that `echo` does not carry the state of an HTTP client.
            Self::Wait(wait) => Box::pin(wait.run(printer)).await?,
        }
        Ok(())
    }
}

/// The parameter `name`, whose `text` counts units of so many seconds.
fn duration(name: &str, text: &str, unit: f64) -> Result<Duration> {
    let seconds = text.trim().parse::<f64>().ok().map(|number| number * unit);
    let seconds = seconds.filter(|seconds| (0.0..=MAX_DAYS * DAY_SECONDS).contains(seconds));
    seconds.map(|seconds| Duration::from_secs_f64(seconds.abs())).ok_or_else(|| {
        let wanted = format!("a number from 0, that makes at most {MAX_DAYS} days");
        invalid(name, &wanted, &format!("write one such as `{name}=30` or `{name}=0.5`"))
    })
}

struct Printer<'a> {
    secrets: &'a Secrets<'a>,
    lines: &'a mpsc::Sender<Line>,
}

impl Printer<'_> {
    async fn print(&self, text: &str) {
        let text = self.secrets.mask(text) + "\n";
        for text in Splitter::default().push(text.as_bytes()) {
            // A task does not fail because nobody reads it.
            let _ = self.lines.send(Line { text, is_stderr: false }).await;
        }
    }
}

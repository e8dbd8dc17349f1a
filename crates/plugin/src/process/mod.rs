//! Runs one child process to its end.

mod group;
mod members;
mod pump;
mod watchdog;

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use gristmill_proto::{Code, Error, Result};
pub use group::Group;
use pump::Pump;
use tokio::io::AsyncWriteExt;
use tokio::process::{ChildStdin, Command};
use tokio::sync::watch;
pub use watchdog::Watched;

use crate::Surroundings;
use crate::output::Secrets;
use crate::surroundings::{cancelled, cancelled_without_processes, stopped};

/// All that a child gets of this process's environment, with `LC_*`.
const INHERITED: &[&str] = &[
    "PATH",
    "HOME",
    "USER",
    "LOGNAME",
    "SHELL",
    "LANG",
    "LANGUAGE",
    "TZ",
    "TMPDIR",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
];
/// What those that outlive the main process get between SIGTERM and SIGKILL.
const STRAGGLER_GRACE: Duration = Duration::from_millis(250);
/// How long the last lines of a stopped task wait for room in the channel.
const LAST_LINES_WAIT: Duration = Duration::from_millis(500);

pub struct Launch<'a> {
    pub program: OsString,
    pub arguments: Vec<OsString>,
    pub folder: PathBuf,
    pub env: Vec<(String, String)>,
    pub input: Input<'a>,
    pub display: bool,
}

pub enum Input<'a> {
    None,
    Text(&'a str),
    /// Its stdin then stays open until it has ended, so that it can tell when we are gone.
    Held(&'a str),
    File(&'a std::path::Path),
}

enum Ending {
    Exited(ExitStatus),
    StoppedWhenAsked,
    Killed,
}

pub async fn run(
    launch: Launch<'_>,
    secrets: &Secrets<'_>,
    surroundings: &Surroundings,
) -> Result<()> {
    let Surroundings { stop, lines, grace, .. } = surroundings;
    if *stop.borrow() {
        return Err(cancelled_without_processes());
    }
    let mut group = Group::start(command(&launch))?;
    let leader = &mut group.leader;
    let (stdin, stdout, stderr) = (leader.stdin.take(), leader.stdout.take(), leader.stderr.take());

    let (has_ended, ended) = watch::channel(false);
    let pump = Pump { secrets, lines: launch.display.then_some(lines), ended: &ended };
    let streams = async {
        let input = feed(stdin, &launch.input, &ended);
        let (_, _, last_error) =
            tokio::join!(input, pump.run(stdout, false), pump.run(stderr, true));
        last_error
    };
    let supervision = async {
        let ending = supervise(group, stop, *grace).await;
        has_ended.send_replace(true);
        ending
    };
    // Apart from `streams`, which waits for as long as nobody takes its lines.
    let impatience = async {
        tokio::join!(stopped(stop), stopped(&ended));
        tokio::time::sleep(LAST_LINES_WAIT).await;
    };
    let streams = async {
        tokio::select! {
            last_error = streams => last_error,
            () = impatience => None,
        }
    };

    match tokio::join!(supervision, streams) {
        (Ok(Ending::Exited(status)), _) if status.success() => Ok(()),
        (Ok(Ending::Exited(status)), last_error) => Err(failure(status, last_error)),
        (Ok(Ending::StoppedWhenAsked), _) => Err(cancelled("its processes stopped when asked")),
        (Ok(Ending::Killed), _) => {
            Err(cancelled(&format!("its processes were killed after {} seconds", seconds(*grace))))
        }
        (Err(error), _) => Err(Error::io("wait for the task's process", &error)),
    }
}

fn seconds(duration: Duration) -> f64 {
    duration.as_millis() as f64 / 1000.0
}

pub fn command(launch: &Launch) -> Command {
    let inherited = std::env::vars_os().filter(|(name, _)| {
        name.to_str().is_some_and(|name| INHERITED.contains(&name) || name.starts_with("LC_"))
    });
    let mut command = Command::new(&launch.program);
    command
        .args(&launch.arguments)
        .current_dir(&launch.folder)
        .env_clear()
        .envs(inherited)
        .envs(launch.env.iter().map(|(name, value)| (name, value)))
        .stdin(if matches!(launch.input, Input::None) { Stdio::null() } else { Stdio::piped() })
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

async fn feed(stdin: Option<ChildStdin>, input: &Input<'_>, ended: &watch::Receiver<bool>) {
    let Some(mut stdin) = stdin else { return };
    let write = async {
        match input {
            Input::None => Ok(()),
            Input::Text(text) => stdin.write_all(text.as_bytes()).await,
            Input::Held(text) => {
                stdin.write_all(text.as_bytes()).await.and(std::future::pending().await)
            }
            Input::File(path) => {
                tokio::io::copy(&mut tokio::fs::File::open(path).await?, &mut stdin).await.map(drop)
            }
        }
    };
    // A process is free to leave its input unread.
    tokio::select! {
        _ = write => {}
        () = stopped(ended) => {}
    }
}

async fn supervise(
    mut group: Group,
    stop: &watch::Receiver<bool>,
    grace: Duration,
) -> std::io::Result<Ending> {
    let status = tokio::select! {
        biased;
        status = group.leader.wait() => Some(status?),
        () = stopped(stop) => None,
    };
    let obeyed = group.end(if status.is_some() { grace.min(STRAGGLER_GRACE) } else { grace }).await;
    Ok(match status {
        Some(status) => Ending::Exited(status),
        None if obeyed => Ending::StoppedWhenAsked,
        None => Ending::Killed,
    })
}

/// Completes "the process …".
pub fn describe_ending(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (Some(code), _) => format!("exited with status {code}"),
        (None, Some(signal)) => format!("was ended by signal {signal}"),
        (None, None) => format!("ended with {status}"),
    }
}

fn failure(status: ExitStatus, last_error: Option<String>) -> Error {
    let ending = describe_ending(status);
    let detail = last_error.map(|line| format!(": {}", line.trim())).unwrap_or_default();
    let hint = "read the task's output; `gristmill job get ID --follow` shows it again";
    Error::new(Code::TaskFailed, format!("the task {ending}{detail}"), hint)
}

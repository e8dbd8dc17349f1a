//! The `gristmill` binary: arguments, rendering, and starting roles.
//!
//! **Invariants**
//! - It holds no rule about data. Commands decide, and this crate shows what they send.
//! - A command gives the same help, output and exit status whether it runs here or on a server.
//! - Results go to stdout and all else to stderr, so that stdout can always be piped.

// An optimised build lays out nested futures deeper than the default limit allows.
#![recursion_limit = "256"]

mod arguments;
mod completions;
mod demo;
mod local;
mod remote;
mod render;
mod serve;

use std::io::{BufRead, IsTerminal};
use std::process::ExitCode;

use gristmill_commands::Parsed;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{Settings, start_logging, stop_requested};

use crate::arguments::Arguments;
use crate::render::say;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What a shell reports for a process that Ctrl-C ended.
const INTERRUPTED_STATUS: i32 = 130;

fn main() -> ExitCode {
    ExitCode::from(run().unwrap_or_else(|error| {
        say(&error.to_string());
        error.code.kind().exit_status()
    }))
}

/// Commands run on the runtime's threads, so this one may block on its output.
fn run() -> Result<u8> {
    let arguments = Arguments::read()?;
    let settings = Settings::load(&arguments.settings)?;
    start_logging(settings.log);
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Error::io("start", &error))?;
    let outcome = runtime.block_on(async {
        match remote::connect(&arguments, &settings).await? {
            Some(client) => remote::run(&arguments, &settings, client).await,
            None => local::run(&arguments, settings).await,
        }
    });
    runtime.shutdown_background();
    outcome
}

/// The first signal runs `cancel`, which asks the job to stop. A second ends the process, and
/// `hint` says what then becomes of the job.
fn on_signal(cancel: impl Future<Output = ()> + Send + 'static, hint: &'static str) {
    let first = stop_requested();
    tokio::spawn(async move {
        first.await;
        let second = stop_requested();
        tokio::spawn(cancel);
        second.await;
        say(&Error::new(Code::Cancelled, "stopped at once", hint).to_string());
        std::process::exit(INTERRUPTED_STATUS);
    });
}

/// Only a person at a terminal is asked. Anywhere else the command refuses, and names `--force`.
fn ask_consent(parsed: &mut Parsed, arguments: &Arguments) {
    if !parsed.needs_consent || !std::io::stdin().is_terminal() || !std::io::stderr().is_terminal()
    {
        return;
    }
    say(&format!("`{}` removes rows for good. Go on? [y/N]", arguments.as_typed()));
    let answer = std::io::stdin().lock().lines().next().and_then(Result::ok).unwrap_or_default();
    if ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        parsed.consent();
    }
}

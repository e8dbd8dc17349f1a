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
mod doctor;
mod local;
mod new;
mod remote;
mod render;
mod serve;
mod transfer;

use std::io::{BufRead, IsTerminal};
use std::process::ExitCode;

use gristmill_commands::Parsed;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::trace::{Span, SpanKind};
use gristmill_runtime::{Settings, Telemetry, logs_are_json, start_logging, stop_requested};

use crate::arguments::Arguments;
use crate::render::say;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What a shell reports for a process that Ctrl-C ended.
const INTERRUPTED_STATUS: i32 = 130;

fn main() -> ExitCode {
    ExitCode::from(run().unwrap_or_else(|error| {
        match logs_are_json() {
            true => {
                tracing::error!(code = error.code.as_str(), hint = error.hint, "{}", error.cause)
            }
            false => say(&error.to_string()),
        }
        error.code.kind().exit_status()
    }))
}

/// Commands run on the runtime's threads, so this one may block on its output.
fn run() -> Result<u8> {
    let arguments = Arguments::read()?;
    let settings = Settings::load(&arguments.settings)?;
    let roles = serve::roles(&arguments);
    start_logging(&settings, roles.is_some());
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Error::io("start", &error))?;
    let telemetry = {
        let _within = runtime.enter();
        Telemetry::start(&settings, roles.as_deref())?
    };
    // A server's work is many traces, and a command is one.
    let span = if roles.is_some() {
        Span::default()
    } else {
        Span::entry("gristmill", SpanKind::Client, None)
    };
    let outcome = runtime.block_on(span.within(async {
        match remote::connect(&arguments, &settings).await? {
            Some(client) => remote::run(&arguments, &settings, client).await,
            None => local::run(&arguments, settings, &telemetry).await,
        }
    }));
    drop(span);
    telemetry.finish();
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
    say(&format!("`{}` removes data. Go on? [y/N]", arguments.as_typed()));
    let answer = std::io::stdin().lock().lines().next().and_then(Result::ok).unwrap_or_default();
    if ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        parsed.consent();
    }
}

//! The `gristmill` binary: arguments, rendering, and starting roles.
//!
//! **Invariants**
//! - It holds no rule about data. Commands decide, and this crate shows what they send.
//! - Results go to stdout and all else to stderr, so that stdout can always be piped.

mod arguments;
mod demo;
mod render;
mod serve;

use std::io::{BufRead, IsTerminal};
use std::process::ExitCode;

use gristmill_access::Caller;
use gristmill_commands::{CommandTree, Invocation, Modules, Session};
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::{Settings, start_logging, stop_requested};
use tokio::sync::{mpsc, watch};

use crate::arguments::Arguments;
use crate::render::{Style, say};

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

fn run() -> Result<u8> {
    let arguments = Arguments::read()?;
    let settings = Settings::load(&arguments.settings)?;
    start_logging(settings.log);
    let modules =
        match arguments.needs_modules().then(|| Modules::load(&arguments.modules, &settings)) {
            Some(Err(error)) if arguments.command_word().is_some() => return Err(error),
            loaded => loaded.and_then(Result::ok).unwrap_or_default(),
        };
    let tree = CommandTree::new(modules.model.as_deref());
    let matches = match arguments.parse(&tree) {
        Ok(matches) => matches,
        Err(error) => return arguments::explain(&error, &modules),
    };
    let style = Style::of(&matches);
    match (tree.invocation(&matches)?, matches.subcommand()) {
        (Some(mut invocation), _) => {
            ask_consent(&mut invocation, &arguments);
            in_session(settings, modules, style, async |session, cancel| {
                if invocation.changes() {
                    cancel_on_signal(cancel);
                }
                session.execute(&invocation).await
            })
        }
        (None, Some((demo::WORD, matches))) => demo::run(settings, style, matches),
        (None, _) => serve::run(settings, modules, style),
    }
}

/// Runs `work`, while another thread renders what its commands send.
fn in_session(
    settings: Settings,
    modules: Modules,
    style: Style,
    work: impl AsyncFnOnce(&Session, watch::Sender<bool>) -> Result<u8>,
) -> Result<u8> {
    let runtime = tokio::runtime::Runtime::new().map_err(|error| Error::io("start", &error))?;
    let (events, received) = mpsc::channel(8);
    let renderer = std::thread::spawn(move || render::render(style, received));
    let (cancel, cancelled) = watch::channel(false);
    let outcome = runtime.block_on(async {
        let session = Session::new(settings, modules, Caller::Admin, events, cancelled);
        let outcome = work(&session, cancel).await;
        session.close().await;
        outcome
    });
    let rendered = renderer
        .join()
        .unwrap_or_else(|_| Err(Error::internal("the output could not be rendered")));
    runtime.shutdown_background();
    outcome.and_then(|status| rendered.map(|()| status))
}

/// The first signal asks the job to stop and be recorded as cancelled. A second ends the process, which is as safe.
fn cancel_on_signal(cancel: watch::Sender<bool>) {
    let first = stop_requested();
    tokio::spawn(async move {
        first.await;
        let second = stop_requested();
        cancel.send_replace(true);
        second.await;
        say(&Error::new(
            Code::Cancelled,
            "stopped at once",
            "what had not been committed is undone",
        )
        .to_string());
        std::process::exit(INTERRUPTED_STATUS);
    });
}

/// Only a person at a terminal is asked. Anywhere else the command refuses, and names `--force`.
fn ask_consent(invocation: &mut Invocation, arguments: &Arguments) {
    if !invocation.needs_consent()
        || !std::io::stdin().is_terminal()
        || !std::io::stderr().is_terminal()
    {
        return;
    }
    say(&format!("`{}` removes rows for good. Go on? [y/N]", arguments.as_typed()));
    let answer = std::io::stdin().lock().lines().next().and_then(Result::ok).unwrap_or_default();
    if ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()) {
        invocation.consent();
    }
}

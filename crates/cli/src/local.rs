//! Runs a command in this process, as `admin`.

use std::sync::Arc;

use gristmill_commands::{Call, Engine, Modules};
use gristmill_proto::Result;
use gristmill_runtime::Settings;

use crate::arguments::{self, Arguments};
use crate::render::{Renderer, Style};
use crate::{ask_consent, completions, demo, on_signal, serve};

pub async fn run(arguments: &Arguments, settings: Settings) -> Result<u8> {
    let modules =
        match arguments.needs_modules().then(|| Modules::load(&arguments.modules, &settings)) {
            Some(Err(error)) if arguments.command_word().is_some() => return Err(error),
            loaded => loaded.and_then(Result::ok).unwrap_or_default(),
        };
    let engine = Engine::new(settings, modules);
    let matches = match arguments.parse(engine.tree()) {
        Ok(matches) => matches,
        Err(error) => return arguments::explain(&error, Some(engine.modules())),
    };
    let style = Style::of(&matches);
    let outcome = match (engine.tree().parsed(&matches)?, matches.subcommand()) {
        (Some(mut parsed), _) => {
            ask_consent(&mut parsed, arguments);
            let call = Call {
                idempotency_key: arguments::idempotency_key(&matches),
                ..Call::local(parsed.command, parsed.options)
            };
            execute(&engine, call, style, parsed.changes).await
        }
        (None, Some((demo::WORD, matches))) => {
            demo::run(engine.settings().clone(), style, matches).await
        }
        (None, Some((completions::WORD, matches))) => completions::run(engine.tree(), matches),
        (None, other) => serve::run(&engine, other.map_or(&matches, |(_, matches)| matches)).await,
    };
    engine.close().await;
    outcome
}

/// With `cancels`, a signal undoes the job. Otherwise it has its usual effect.
pub async fn execute(engine: &Arc<Engine>, call: Call, style: Style, cancels: bool) -> Result<u8> {
    let (started, canceller) = tokio::sync::oneshot::channel::<gristmill_commands::Canceller>();
    if cancels {
        on_signal(
            async { canceller.await.iter().for_each(gristmill_commands::Canceller::cancel) },
            "what had not been committed is undone",
        );
    }
    let (mut run, mut renderer) = (engine.start(call), Renderer::new(style, None));
    let _ = started.send(run.canceller().clone());
    let mut fragments = gristmill_client::Fragments::default();
    while let Some(message) = run.next().await? {
        let Some(whole) = fragments.join(message).map_err(crate::remote::failure)? else {
            continue;
        };
        if !renderer.show(whole) {
            break;
        }
    }
    renderer.finish()
}

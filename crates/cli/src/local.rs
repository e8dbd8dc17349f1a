//! Runs a command in this process, as `admin`.

use std::sync::Arc;

use gristmill_commands::{Call, Engine, Modules, Node, Words, arrival, create_rejects_file};
use gristmill_proto::Result;
use gristmill_runtime::{Settings, Telemetry};

use crate::arguments::{self, Arguments};
use crate::render::{Renderer, Style};
use crate::{ask_consent, completions, demo, doctor, new, on_signal, serve, transfer};

pub async fn run(arguments: &Arguments, settings: Settings, telemetry: &Telemetry) -> Result<u8> {
    let modules =
        match arguments.needs_modules().then(|| Modules::load(&arguments.modules, &settings)) {
            Some(Err(error)) if arguments.command_word().is_some() => return Err(error),
            loaded => loaded.and_then(Result::ok).unwrap_or_default(),
        };
    let node = Node::new(settings.clone());
    node.reach_hosts_with(crate::remote::Dialler(settings));
    // A folder with no specs means the modules that are installed, and so does a dependency that is not given.
    let word = arguments.command_word().filter(|_| arguments.needs_modules());
    let is_short = modules.lacks_dependency() || modules.is_empty() && word != Some(serve::WORD);
    let installed = match is_short && arguments.needs_modules() && node.has_database() {
        true => Box::pin(modules.with_installed(&node)).await,
        false => Ok(None),
    };
    let modules = match installed {
        // Help, and the commands that repair an installation, do without.
        Err(error) if word.is_some_and(|word| !["db", "module", "core"].contains(&word)) => {
            return Err(error);
        }
        installed => installed.ok().flatten().unwrap_or(modules),
    };
    let engine = Engine::new(node, modules);
    let matches = match arguments.parse(engine.tree()) {
        Ok(matches) => matches,
        Err(error) => return arguments::explain(&error, Some(engine.modules())),
    };
    let style = Style::of(&matches);
    let outcome = match (engine.tree().parsed(&matches)?, matches.subcommand()) {
        (Some(mut parsed), _) => {
            ask_consent(&mut parsed, arguments);
            let rejects =
                if parsed.writes_own_files { None } else { create_rejects_file(&parsed.options)? };
            let renderer = Renderer::new(style, rejects).with_verbosity(parsed.verbosity());
            let call = Call {
                idempotency_key: arguments::idempotency_key(&matches),
                ..Call::local(parsed.command, parsed.options)
            };
            execute(&engine, call, renderer, parsed.changes).await
        }
        (None, Some((demo::WORD, matches))) => {
            demo::run(engine.settings().clone(), style, matches).await
        }
        (None, Some((new::WORD, matches))) => new::run(matches),
        (None, Some((doctor::WORD, matches))) => doctor::run(engine.node(), style, matches).await,
        (None, Some((completions::WORD, matches))) => completions::run(engine.tree(), matches),
        (None, other) => {
            serve::run(&engine, telemetry, other.map_or(&matches, |(_, matches)| matches)).await
        }
    };
    engine.close().await;
    outcome
}

/// With `cancels`, a signal undoes the job. Otherwise it has its usual effect.
pub async fn execute(
    engine: &Arc<Engine>,
    call: Call,
    mut renderer: Renderer,
    cancels: bool,
) -> Result<u8> {
    let arrival =
        if let Words::Typed { options, .. } = &call.words { arrival(options) } else { None };
    renderer = renderer.holding_back(arrival.is_some());
    let (started, canceller) = tokio::sync::oneshot::channel::<gristmill_commands::Canceller>();
    if cancels {
        on_signal(
            async { canceller.await.iter().for_each(gristmill_commands::Canceller::cancel) },
            "what had not been committed is undone",
        );
    }
    let mut run = engine.start(call);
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
    match arrival {
        Some(arrival) => transfer::fetch(transfer::Source::Here(engine), &arrival, renderer).await,
        None => renderer.finish(),
    }
}

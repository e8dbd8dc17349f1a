//! `serve`: starts the services.

use std::sync::Arc;

use clap::{Arg, ArgAction, ArgMatches};
use gristmill_access::{Authenticator, Caller, Guard, Surface};
use gristmill_commands::{Engine, Origin};
use gristmill_proto::Result;
use gristmill_runtime::{Listener, Stop};
use gristmill_spec_compiler::Model;

use crate::render::say;

pub const WORD: &str = "serve";
const COMMAND_GATEWAY: &str = "command-gateway";
const DATA_GATEWAY: &str = "data-gateway";

/// Where each role that is to run listens.
pub struct Listeners {
    pub data: Option<Listener>,
    pub commands: Option<Listener>,
}

pub fn parser() -> clap::Command {
    let roles = Arg::new("roles")
        .value_name("ROLE")
        .value_parser([COMMAND_GATEWAY, DATA_GATEWAY])
        .action(ArgAction::Append);
    clap::Command::new(WORD)
        .about("Serve the command API and the data API")
        .after_help("They listen on GRISTMILL_COMMAND_ADDR (127.0.0.1:5123) and GRISTMILL_DATA_ADDR (127.0.0.1:5323).")
        .arg(roles.help("The services to run; none means all"))
}

pub async fn run(engine: &Arc<Engine>, matches: &ArgMatches) -> Result<u8> {
    let settings = engine.settings();
    let listen = async |role: &str, setting, address: &str| match matches
        .get_many::<String>("roles")
        .is_none_or(|mut roles| roles.any(|name| name == role))
    {
        true => Listener::bind(setting, address, settings).await.map(Some),
        false => Ok(None),
    };
    let data = listen(DATA_GATEWAY, "data_addr", &settings.data_addr).await?;
    let commands = listen(COMMAND_GATEWAY, "command_addr", &settings.command_addr).await?;
    serve(engine, Listeners { data, commands }, routes).await
}

/// Serves until the process is told to stop. `describe` says what there is at the data API's URL.
pub async fn serve(
    engine: &Arc<Engine>,
    listeners: Listeners,
    describe: impl FnOnce(&Model, &str) -> String,
) -> Result<u8> {
    engine.modules().errors().for_each(|diagnostic| say(&format!("{diagnostic}\n")));
    engine.prepare(&Caller::admin(), &Origin::Local).await?.iter().for_each(|news| say(news));
    let (settings, model, database) =
        (engine.settings(), engine.modules().usable_model()?, engine.database().await?);
    let guard = Guard::new(
        Authenticator::new(settings, Arc::clone(engine.keyring().await?), database.clone())?,
        settings,
    )?;
    let stop = Stop::on_signal();

    let data = listeners.data.as_ref().map(Listener::url).map(|url| {
        format!("serving the data API at {url} until Ctrl-C\n{}", describe(model, &url))
    });
    let commands = listeners.commands.as_ref().map(|listener| {
        format!(
            "serving the command API at {}; `gristmill user rotate admin` prints a token",
            listener.url()
        )
    });
    say(&data.into_iter().chain(commands).collect::<Vec<_>>().join("\n"));

    let data = async {
        if let Some(listener) = listeners.data {
            gristmill_data_gateway::run(
                listener,
                Arc::clone(model),
                database.clone(),
                settings.database_connections,
                &guard,
                stop.clone(),
            )
            .await;
        }
        Ok(())
    };
    let commands = async {
        let Some(listener) = listeners.commands else { return Ok(()) };
        gristmill_command_gateway::run(
            listener,
            Arc::clone(engine),
            Arc::clone(&guard),
            stop.clone(),
        )
        .await
    };
    tokio::try_join!(data, commands).map(|_| 0)
}

fn routes(model: &Model, url: &str) -> String {
    let anonymous = Caller::anonymous();
    let public = gristmill_data_gateway::served_types(anonymous.view(model, Surface::DataApi));
    let served: Vec<String> = public.map(|data| format!("  {url}/{}/\n", data.route)).collect();
    let note = match model.types.len() - served.len() {
        0 => String::new(),
        hidden => format!(
            "\ntypes without `roles: {{view: public}}` are not served without a token: {hidden} of {}",
            model.types.len()
        ),
    };
    format!("{}  {url}/openapi.json{note}", served.concat())
}

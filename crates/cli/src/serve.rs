//! `serve`: starts the services.

use std::sync::Arc;

use clap::{Arg, ArgAction};
use gristmill_commands::{Modules, Session};
use gristmill_proto::{Error, Result};
use gristmill_runtime::{Settings, stop_requested};
use gristmill_spec_compiler::Model;
use tokio::net::TcpListener;

use crate::in_session;
use crate::render::Style;

pub fn parser() -> clap::Command {
    let roles = Arg::new("roles")
        .value_name("ROLE")
        .value_parser(["data-gateway"])
        .action(ArgAction::Append);
    clap::Command::new("serve")
        .about("Serve the data API")
        .after_help("It listens on GRISTMILL_DATA_ADDR (127.0.0.1:5323), and serves the types that have `roles: {view: public}`.")
        .arg(roles.help("The services to run; none means all"))
}

pub fn run(settings: Settings, modules: Modules, style: Style) -> Result<u8> {
    in_session(settings, modules, style, async |session, _| {
        let listener = gristmill_data_gateway::listen(&session.settings().data_addr).await?;
        serve(session, listener, routes).await
    })
}

/// Serves until the process is told to stop. `describe` says what there is at the server's URL.
pub async fn serve(
    session: &Session,
    listener: TcpListener,
    describe: impl FnOnce(&Model, &str) -> String,
) -> Result<u8> {
    let (model, database) = session.prepared().await?;
    let url =
        format!("http://{}", listener.local_addr().map_err(|error| Error::io("listen", &error))?);
    let stop = stop_requested();
    session
        .announce(format!("serving the data API at {url} until Ctrl-C\n{}", describe(model, &url)))
        .await;
    gristmill_data_gateway::run(
        listener,
        Arc::clone(model),
        database.clone(),
        session.settings().database_connections,
        stop,
    )
    .await?;
    Ok(0)
}

fn routes(model: &Model, url: &str) -> String {
    let served: Vec<String> = gristmill_data_gateway::served_types(model)
        .map(|data| format!("  {url}/{}/\n", data.route))
        .collect();
    let note = match model.types.len() - served.len() {
        0 => String::new(),
        hidden => format!(
            "\ntypes without `roles: {{view: public}}` are not served: {hidden} of {}",
            model.types.len()
        ),
    };
    format!("{}  {url}/openapi.json{note}", served.concat())
}

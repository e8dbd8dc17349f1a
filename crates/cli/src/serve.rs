//! `serve`: starts the services.

use std::sync::Arc;

use axum::Router;
use clap::{Arg, ArgAction, ArgMatches};
use gristmill_access::{Authenticator, Caller, Guard, Surface};
use gristmill_commands::{Engine, Origin};
use gristmill_data_gateway::{CommandGateways, Gateway};
use gristmill_proto::{Error, Result};
use gristmill_queue::Transport;
use gristmill_runtime::host_name;
use gristmill_runtime::{Listener, Stop, Telemetry, metrics};
use gristmill_spec_compiler::Model;
use gristmill_store::Presence;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::arguments::Arguments;
use crate::demo;
use crate::render::say;

pub const WORD: &str = "serve";
const COMMAND_GATEWAY: &str = "command-gateway";
const DATA_GATEWAY: &str = "data-gateway";
const SCHEDULER: &str = "scheduler";
const WORKER: &str = "worker";
const ROLES: [&str; 4] = [COMMAND_GATEWAY, DATA_GATEWAY, SCHEDULER, WORKER];

/// Where each role that is to run listens.
#[derive(Default)]
pub struct Listeners {
    pub data: Option<Listener>,
    pub commands: Option<Listener>,
    pub scheduler: Option<Listener>,
    pub worker: Option<Listener>,
    /// With the route that gives the metrics.
    pub metrics: Option<(Listener, Router)>,
}

impl Listeners {
    fn has_gateway(&self) -> bool {
        self.data.is_some() || self.commands.is_some()
    }
}

pub fn parser() -> clap::Command {
    let roles = Arg::new("roles").value_name("ROLE").value_parser(ROLES).action(ArgAction::Append);
    clap::Command::new(WORD)
        .about("Serve the command API and the data API, and run queued and scheduled jobs")
        .after_help(
            "The APIs listen on GRISTMILL_COMMAND_ADDR (127.0.0.1:5123) and GRISTMILL_DATA_ADDR (127.0.0.1:5323).\n\
             A scheduler or a worker in a process of its own needs GRISTMILL_REDIS_URL, and PostgreSQL or MariaDB.",
        )
        .arg(roles.help("The services to run; none means all"))
}

/// If the process is to serve, its roles, joined by commas. Telemetry needs them before the arguments are parsed.
pub fn roles(arguments: &Arguments) -> Option<String> {
    let named: Vec<&str> = ROLES.into_iter().filter(|role| arguments.has_word(role)).collect();
    match arguments.command_word()? {
        WORD => Some(if named.is_empty() { &ROLES[..] } else { &named }.join(",")),
        demo::WORD => Some(DATA_GATEWAY.to_owned()),
        _ => None,
    }
}

pub async fn run(engine: &Arc<Engine>, telemetry: &Telemetry, matches: &ArgMatches) -> Result<u8> {
    let settings = engine.settings();
    let listen = async |role: &str, setting, address: &str| match matches
        .get_many::<String>("roles")
        .is_none_or(|mut roles| roles.any(|name| name == role))
    {
        true => Listener::bind(setting, address, settings).await.map(Some),
        false => Ok(None),
    };
    let listeners = Listeners {
        data: listen(DATA_GATEWAY, "data_addr", &settings.data_addr).await?,
        commands: listen(COMMAND_GATEWAY, "command_addr", &settings.command_addr).await?,
        scheduler: listen(SCHEDULER, "scheduler_addr", &settings.cluster.scheduler_addr).await?,
        worker: listen(WORKER, "worker_addr", &settings.cluster.worker_addr).await?,
        metrics: match &settings.metrics_addr {
            Some(address) => {
                Some((Listener::bind_plain("metrics_addr", address).await?, telemetry.routes()))
            }
            None => None,
        },
    };
    serve(engine, listeners, routes).await
}

/// Serves until the process is told to stop. `describe` says what there is at the data API's URL.
pub async fn serve(
    given: &Arc<Engine>,
    listeners: Listeners,
    describe: impl FnOnce(&Model, &str) -> String,
) -> Result<u8> {
    let (engine, transport) = prepare(given, &listeners).await?;
    let (node, settings, database) = (engine.node(), engine.settings(), engine.database().await?);
    let authenticator =
        Authenticator::new(settings, Arc::clone(engine.keyring().await?), database.clone())?;
    let (guard, stop) = (Guard::new(authenticator, settings)?, Stop::on_signal());
    let mut upkeep = JoinSet::new();
    upkeep.spawn(node.join(presence(&engine, &listeners)).await?);

    let (running, engines) = watch::channel(Arc::clone(&engine));
    if listeners.has_gateway() {
        upkeep.spawn(Arc::clone(given).follow_installs(running));
    }

    let (mut roles, mut news) = (JoinSet::new(), Vec::new());
    let mut operations = node.probes().await?;
    if let Some(metrics) = metrics::get() {
        let pools = database.clone();
        metrics.watch_pools(move || pools.pool_usage());
        if listeners.scheduler.is_some() {
            let (routes, measuring) = gristmill_scheduler::watch_backlog(database.clone(), metrics);
            upkeep.spawn(measuring);
            operations = operations.merge(routes);
        }
    }
    if let Some(listener) = listeners.data {
        let commands = match listeners.commands {
            Some(_) => CommandGateways::Own(gristmill_command_gateway::own_routes(
                engines.clone(),
                &guard,
                stop.clone(),
            )),
            None => CommandGateways::Listed(Arc::clone(node.peers().await?)),
        };
        let (engines, url) = (engines.clone(), listener.url());
        let model = move || engines.borrow().modules().model.clone().unwrap_or_default();
        news.push(format!(
            "serving the data API at {url} until Ctrl-C\n{}",
            describe(&model(), &url)
        ));
        let gateway = Gateway::new(
            model,
            database.clone(),
            node.blobs()?.clone(),
            commands,
            Arc::clone(&guard),
            settings,
        );
        roles.spawn(gateway.run(listener, stop.clone()));
    }
    if let Some(listener) = listeners.commands {
        news.push(format!(
            "serving the command API at {}; `gristmill user rotate admin` prints a token",
            listener.url()
        ));
        roles.spawn(gristmill_command_gateway::run(listener, engines, guard, stop.clone()));
    }
    if let (Some(listener), Some(transport)) = (listeners.scheduler, transport.clone()) {
        news.push(format!("scheduling at {} as {}", listener.url(), node.name()));
        roles.spawn(gristmill_scheduler::run(listener, Arc::clone(node), transport, stop.clone()));
    }
    if let (Some(listener), Some(transport)) = (listeners.worker, transport) {
        let (types, count) =
            (settings.cluster.worker_types.join(" and "), settings.cluster.worker_concurrency);
        news.push(format!("working at {} on {types} jobs, {count} at once", listener.url()));
        roles.spawn(gristmill_worker::run(listener, Arc::clone(&engine), transport, stop));
    }
    // It answers until the last role has drained, so that no probe kills a worker in its grace.
    let (_running, last) = Stop::manual();
    if let Some((listener, routes)) = listeners.metrics {
        news.push(format!("serving metrics and probes at {}", listener.url()));
        upkeep.spawn(listener.serve(operations.merge(routes), last));
    }
    say(&news.join("\n"));

    let mut outcome = Ok(0);
    while outcome.is_ok()
        && let Some(ended) = roles.join_next().await
    {
        outcome = ended.map_err(Error::internal).flatten().map(|()| 0);
    }
    upkeep.shutdown().await;
    node.leave().await;
    outcome
}

/// Refuses a setup that cannot work, and returns the engine of the modules that are to run.
async fn prepare(
    given: &Arc<Engine>,
    listeners: &Listeners,
) -> Result<(Arc<Engine>, Option<Arc<Transport>>)> {
    let (schedules, works) = (listeners.scheduler.is_some(), listeners.worker.is_some());
    given.modules().errors().for_each(|diagnostic| say(&format!("{diagnostic}\n")));
    // With no database of its own to ask, a folder with no specs is more likely a slip than a replica.
    if !given.modules().is_empty()
        || given.settings().database_url.is_none()
            && listeners.has_gateway()
            && !given.has_installed().await?
    {
        given.modules().usable_model()?;
    }
    given.check_setup(schedules, works).await?;
    let transport = match schedules || works {
        true => Some(Arc::new(Transport::open(given.settings(), given.keyring().await?).await?)),
        false => None,
    };
    let engine = given.install().await?;
    if !given.modules().is_empty() && !Arc::ptr_eq(&engine, given) {
        say(
            "a later version of the modules is installed, or others beside them, and the installed ones run",
        );
    }
    if engine.modules().is_empty() {
        say(
            "no module is installed yet; `gristmill module add`, or a process that is given one with `--module DIR`, installs it for all",
        );
    } else {
        engine.prepare(&Caller::admin(), &Origin::Local).await?.iter().for_each(|news| say(news));
        let types = engine.settings().cluster.worker_types.iter();
        types.filter(|_| works).try_for_each(|name| engine.check_worker_type(name))?;
    }
    Ok((engine, transport))
}

fn presence(engine: &Engine, listeners: &Listeners) -> Presence {
    let (settings, host) = (&engine.settings().cluster, host_name());
    let url = |listener: &Option<Listener>| {
        listener
            .as_ref()
            .map(|listener| listener.advertised_url(settings.advertise_host.as_deref(), &host))
    };
    let Listeners { data, commands, scheduler, worker, .. } = listeners;
    let roles = [
        (COMMAND_GATEWAY, commands),
        (DATA_GATEWAY, data),
        (SCHEDULER, scheduler),
        (WORKER, worker),
    ];
    Presence {
        roles: roles
            .iter()
            .filter(|(_, listener)| listener.is_some())
            .map(|(role, _)| (*role).to_owned())
            .collect(),
        command_url: url(commands),
        data_url: url(data),
        scheduler_url: url(scheduler),
        worker_url: url(worker),
        worker_types: worker.iter().flat_map(|_| settings.worker_types.clone()).collect(),
        concurrency: worker.as_ref().map_or(0, |_| settings.worker_concurrency),
        ..Presence::default()
    }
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
    format!("{}  {url}/-/docs/\n  {url}/openapi.json{note}", served.concat())
}

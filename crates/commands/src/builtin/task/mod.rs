//! `task`: runs one of a module's tasks.

mod values;

use gristmill_expression::values::plain;
use gristmill_plugin::{CORE_TASKS, Line, Surroundings};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{Model, Task, TaskProvider, excerpt};
use tokio::sync::mpsc;

pub(crate) use self::values::as_option;
use crate::Session;
use crate::conversation::Conversation;
use crate::engine::Parcel;
use crate::options::Options;
use crate::session::denied;
use crate::tree::{Command, Effect, Parameter, Permission, Secrecy, Shape, handler};

const MODULE: &str = "module_key";
const TASK: &str = "task_key";
const FIELDS: &str = "task_fields";
const CORE: &str = "core";
/// They may run any task that names no roles.
const MANAGERS: [&str; 1] = ["module-admin"];
/// Lines that come together share a message, up to this many.
const LINES_AT_ONCE: usize = 16;
/// A task that prints for ever must not fill the database.
const MAX_OUTPUT_BYTES: usize = 64 << 20;

pub(super) fn describe(model: Option<&Model>) -> Command {
    let tasks = || model.iter().flat_map(|model| &model.tasks);
    let line = |module: &str, name: &str, help: &str| {
        format!("\n  {module} {name}  {help}").trim_end().to_owned()
    };
    let own = tasks()
        .map(|task| line(&task.module, &task.name, task.help.as_deref().unwrap_or_default()));
    let list: String =
        own.chain(CORE_TASKS.iter().map(|(name, help)| line(CORE, name, help))).collect();
    let mut roles: Vec<String> =
        tasks().flat_map(|task| task.roles.clone().unwrap_or_default()).collect();
    roles.extend(MANAGERS.map(str::to_owned));
    roles.sort_unstable();
    roles.dedup();
    let secrets = tasks().flat_map(|task| task.secrets.clone()).collect();
    Command {
        details: format!("Tasks:{list}"),
        parameters: vec![
            Parameter::positional(MODULE, Shape::One, "MODULE", "the module that has the task")
                .required(),
            Parameter::positional(TASK, Shape::One, "TASK", "the task's name").required(),
            Parameter::positional(
                FIELDS,
                Shape::Assignments { names: Vec::new() },
                "KEY=VALUE",
                "its options",
            )
            .secret(Secrecy::Guessed(secrets)),
        ],
        gather: Some(|session, options| Box::pin(gather(session, options))),
        ..Command::new(
            &["task"],
            "Run a module's task",
            Permission::Roles(roles),
            Effect::Changes,
            handler!(run),
        )
    }
}

/// The task and the model that has it, or `None` for one of the core's.
pub(super) fn check<'m>(
    model: Option<&'m Model>,
    options: &Options,
) -> Result<Option<(&'m Model, &'m Task)>> {
    let [module, name] = [MODULE, TASK].map(|key| options.text(key).unwrap_or_default());
    let Some(model) = model.filter(|_| module != CORE) else {
        return gristmill_plugin::check_core_parameters(name, &options.assignments(FIELDS))
            .map(|()| None);
    };
    let Some(task) = model.task(module, name) else {
        let known: Vec<String> =
            model.tasks.iter().map(|task| format!("{} {}", task.module, task.name)).collect();
        let hint = did_you_mean(
            &format!("{module} {name}"),
            &known.iter().map(String::as_str).collect::<Vec<_>>(),
            "tasks",
        );
        let cause =
            format!("there is no task `{}` in a module `{}`", excerpt(name), excerpt(module));
        return Err(Error::new(Code::UnknownTask, cause, hint));
    };
    gristmill_plugin::check_parameters(task, &options.assignments(FIELDS))
        .map(|()| Some((model, task)))
}

/// The same, if the caller may run it.
async fn find<'s>(
    session: &'s Session,
    options: &Options,
) -> Result<Option<(&'s Model, &'s Task)>> {
    let [module, name] = [MODULE, TASK].map(|key| options.text(key).unwrap_or_default());
    let model = if module == CORE { None } else { Some(&**session.model().await?) };
    let managers = MANAGERS.map(str::to_owned);
    let roles =
        model.and_then(|model| model.task(module, name)?.roles.as_deref()).unwrap_or(&managers);
    if !session.caller.has_any(roles) {
        return Err(denied(format!(
            "the task `{}` needs the role {}",
            excerpt(name),
            roles.join(" or ")
        )));
    }
    check(model, options)
}

async fn gather(session: &Session, options: &Options) -> Result<Vec<Parcel>> {
    if find(session, options).await?.is_some() {
        Box::pin(session.refresh_data()).await?;
    }
    Ok(Vec::new())
}

async fn run(session: &Session, options: &Options) -> Result<()> {
    let (found, name) = (find(session, options).await?, options.text(TASK).unwrap_or_default());
    perform(session, found, name, options.assignments(FIELDS)).await
}

/// With no `found`, `name` is one of the core's.
pub(crate) async fn perform(
    session: &Session,
    found: Option<(&Model, &Task)>,
    name: &str,
    parameters: Vec<(String, String)>,
) -> Result<()> {
    session.job().await?;
    let found = match found {
        Some((model, task)) => Some((
            model,
            Box::pin(session.unless_cancelled(values::worked_out(session, task, &parameters)))
                .await?,
        )),
        None => None,
    };
    if let Some((model, task @ Task { provider: TaskProvider::Declared { name, options }, .. })) =
        &found
    {
        let provider = model
            .provider("task", name)
            .ok_or_else(|| Error::internal("the model lacks a task's provider"))?;
        let given = values::options_of(task, &parameters);
        let secrets = given
            .iter()
            .filter(|(name, _)| task.secrets.contains(name))
            .map(|(_, value)| plain(value));
        session.output.hide(&secrets.collect::<Vec<_>>());
        let result = Box::pin(Conversation::open(session, provider, options.clone()))
            .await?
            .run(given)
            .await?;
        session.show_result(result).await;
        return Ok(());
    }
    let (lines, mut printed) = mpsc::channel(LINES_AT_ONCE);
    let mut surroundings = Surroundings {
        folder: None,
        scratch: session.settings.home.clone(),
        env: Vec::new(),
        secrets: [session.output.secrets(), session.settings.secrets()].concat(),
        grace: session.settings.grace,
        stop: session.canceller.subscribe(),
        lines,
    };
    let work = async {
        let Some((model, mut task)) = found else {
            return gristmill_plugin::run_core_task(name, &parameters, surroundings).await;
        };
        if let Some(module) = model.modules.iter().find(|module| module.name == task.files_module) {
            session
                .unless_cancelled(Box::pin(session.modules.fetch_data(session, module.source)))
                .await?;
            surroundings.folder = Some(session.modules.folders[module.source].clone());
            // On one machine even a stored version works in the module's own folder, where its user looks.
            if let Some(origin) = session
                .modules
                .snapshots
                .get(module.source)
                .and_then(|each| each.origin.as_ref())
                .filter(|_| task.ssh.is_none())
            {
                task.cwd = Some(origin.join(task.cwd.unwrap_or_default()).display().to_string());
            }
        }
        surroundings.env = variables(session, model, &task).await?;
        Box::pin(gristmill_plugin::run_task(&task, &parameters, surroundings)).await
    };
    let show = async {
        let (mut some, mut bytes) = (Vec::<Line>::new(), 0);
        while printed.recv_many(&mut some, LINES_AT_ONCE).await > 0 {
            let text = some.drain(..).map(|line| line.text).collect::<Vec<_>>().join("\n");
            if bytes > MAX_OUTPUT_BYTES {
                continue;
            }
            bytes += text.len() + 1;
            session.output.info(text).await;
            if bytes > MAX_OUTPUT_BYTES {
                let most = MAX_OUTPUT_BYTES >> 20;
                session
                    .output
                    .warning(format!(
                        "the task has printed {most} MiB; it goes on, and the rest is not kept"
                    ))
                    .await;
            }
        }
    };
    tokio::join!(work, show).0
}

/// Later ones go over earlier ones.
async fn variables(session: &Session, model: &Model, task: &Task) -> Result<Vec<(String, String)>> {
    let module = model.modules.iter().filter(|module| module.name == task.module);
    Ok(module
        .flat_map(|module| module.env.clone())
        .chain(job_variables(session, model).await?)
        .collect())
}

/// Those of the job's worker type, and of the job itself.
pub(super) async fn job_variables(
    session: &Session,
    model: &Model,
) -> Result<Vec<(String, String)>> {
    let (job, claim) = (session.job().await?, session.claim.as_deref());
    let worker = model
        .worker_types
        .iter()
        .filter(|worker| claim.is_some_and(|claim| claim.worker_type == worker.name));
    let due = claim.and_then(|claim| chrono::DateTime::from_timestamp_millis(claim.due_ms?));
    let own = [
        ("JOB", Some(job.id().to_string())),
        ("ATTEMPT", Some(job.attempt().to_string())),
        ("WORKER", Some(session.name().to_owned())),
        ("SCHEDULE", claim.and_then(|claim| claim.schedule.clone())),
        ("DUE", due.map(super::moment)),
    ];
    let own =
        own.into_iter().filter_map(|(name, value)| Some((format!("GRISTMILL_{name}"), value?)));
    Ok(worker.flat_map(|worker| worker.env.clone()).chain(own).collect())
}

//! The commands that exist whatever the specs say.

mod analysis;
mod automation;
mod channels;
mod check;
mod cluster;
mod datasets;
mod db;
mod entries;
mod groups;
mod host;
mod import;
mod job;
mod listing;
mod migrate;
mod module;
mod notification;
mod retired;
mod schedule;
mod secret;
mod spec;
mod surroundings;
mod task;
mod tokens;
mod users;
mod write;

use gristmill_expression::values::plain;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Model, Work, excerpt};
use gristmill_store::JobResult;
use serde_json::{Value as Json, json};

pub use self::analysis::{Arrival, Departure, arrival, departures, help_of_run, local_files};
pub(crate) use self::channels::check_may_use;
pub(crate) use self::db::{Backup, Occasion};
pub(crate) use self::entries::{
    MANAGERS as CONFIG_MANAGERS, MAX_VALUE_BYTES, READERS as CONFIG_READERS, Stored,
};
pub use self::host::{Hosts, StoredHost};
pub use self::import::{create_rejects_file, local_import_files};
pub(crate) use self::import::{is_spread, may_run};
pub(crate) use self::job::{abort_call, job_id, visible_job, was_running};
pub use self::module::pack_module;
pub(crate) use self::module::{render_specs, write_specs};
pub use self::notification::notice_job;
pub(crate) use self::notification::{
    NOTICE_COMMAND, NoticeRules, asked_notices, begins, notices_for,
};
pub(crate) use self::schedule::{check_schedules, schedule_command};
pub(crate) use self::task::{as_option, perform as perform_task};
use crate::options::Options;
use crate::output::counted;
use crate::tree::{Command, Effect, Handler, Parameter, Permission, handler};
use crate::{Event, Report, Session};

const MAX_NAME_CHARS: usize = 256;

pub(crate) fn describe(model: Option<&Model>) -> Vec<Command> {
    let version = Command::new(
        &["version"],
        "Show Gristmill's version",
        Permission::SignedIn,
        Effect::Reads,
        handler!(version),
    );
    let readers = Permission::roles(&["module-admin", "module-auditor"]);
    let info = Command::new(
        &["info"],
        "Show the version, the database and the modules",
        readers,
        Effect::Reads,
        handler!(info),
    );
    let first = vec![
        check::describe(),
        import::describe(Work::Import, model),
        import::describe(Work::Calculation, model),
        task::describe(model),
        write::describe(model),
        migrate::describe(),
    ];
    [
        first,
        crate::profile::describe(model),
        analysis::describe(),
        automation::describe(),
        channels::describe(),
        datasets::describe(),
        module::describe(),
        db::describe(),
        job::describe(),
        schedule::describe(),
        notification::describe(),
        cluster::describe(),
        users::describe(),
        groups::describe(),
        tokens::describe(),
        entries::describe(),
        host::describe(),
        secret::describe(),
        spec::describe(),
        vec![info, version],
        retired::describe(),
    ]
    .concat()
}

/// Specs that do not compile may be ones that take a built-in group's word for a type of their own.
pub(crate) async fn check_word_is_free(session: &Session, command: &Command) -> Result<()> {
    let word = &command.words[0];
    if command.words.len() == 1 || word == "core" || session.modules.errors().next().is_none() {
        return Ok(());
    }
    let hint = format!(
        "correct what is shown above, or use the built-in command as `gristmill core {word}`"
    );
    session.model().await.map(drop).map_err(|error| Error { hint, ..error })
}

/// Refuses an import, calculation, profile, task or channel that the model lacks, with no need of a caller or a database.
pub(crate) fn check_names(model: &Model, command: &Command, options: &Options) -> Result<()> {
    match command.words.last().map(String::as_str).filter(|_| command.gather.is_some()) {
        Some("import") => import::check_names(Work::Import, model, options),
        Some("calculate") => import::check_names(Work::Calculation, model, options),
        Some("run" | "destroy") if command.has_parameter(crate::profile::PROFILE) => {
            crate::profile::check_names(model, options)
        }
        Some("task") => task::check(Some(model), options).map(drop),
        None if matches!(command.handler, Handler::Builtin(_)) => {
            channels::check_name(model, options)
        }
        _ => Ok(()),
    }
}

/// By way of text, since exact JSON numbers are no YAML numbers.
fn as_yaml(json: &Json) -> Result<String> {
    let yaml = serde_yaml::from_str::<serde_yaml::Value>(&json.to_string())
        .and_then(|value| serde_yaml::to_string(&value));
    yaml.map(|text| text.trim_end().to_owned()).map_err(Error::internal)
}

fn moment(moment: chrono::DateTime<chrono::Utc>) -> String {
    gristmill_spec_compiler::Value::DateTime(moment).to_string()
}

async fn version(session: &Session, _: &Options) -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    session
        .output
        .report(
            Report::of_object(json!({"version": version}))
                .with_text(format!("gristmill {version}")),
        )
        .await;
    Ok(())
}

async fn info(session: &Session, _: &Options) -> Result<()> {
    let modules = session
        .modules
        .model
        .iter()
        .flat_map(|model| &model.modules)
        .filter(|_| !session.modules.is_empty());
    let database = if session.has_database() {
        Some(session.database().await?.describe().await?)
    } else {
        None
    };
    session
        .show_one(json!({
            "version": env!("CARGO_PKG_VERSION"), "user": session.caller.name, "database": database,
            "is_cluster": session.is_cluster(), "modules": modules.map(|module| &module.name).collect::<Vec<_>>(),
        }))
        .await;
    Ok(())
}

/// Gives commands that share their first word its summary.
fn group<const N: usize>(summary: &str, commands: [(Command, Vec<Parameter>); N]) -> Vec<Command> {
    commands
        .map(|(command, parameters)| Command {
            group_summary: summary.to_owned(),
            parameters,
            ..command
        })
        .into()
}

/// The name of a user, group or entry.
pub(crate) fn checked_name<'n>(name: &'n str, what: &str) -> Result<&'n str> {
    if name.is_empty()
        || name.chars().count() > MAX_NAME_CHARS
        || name.contains(char::is_control)
        || name != name.trim()
    {
        let hint = format!(
            "use 1 to {MAX_NAME_CHARS} characters, with no control character and no space at either end"
        );
        return Err(Error::new(
            Code::Usage,
            format!("`{}` cannot name a {what}", excerpt(name)),
            hint,
        ));
    }
    Ok(name)
}

fn not_found(what: &str, name: &str) -> Error {
    Error::new(
        Code::RowNotFound,
        format!("there is no {what} `{}`", excerpt(name)),
        format!("`gristmill {what} list` shows them"),
    )
}

impl Session {
    /// `items` are objects, of which a table shows `names`.
    pub(crate) async fn show_list(&self, items: Vec<Json>, names: &[&str]) {
        self.output.report(Report::new(items.clone().into(), names, &items)).await;
    }

    async fn show_one(&self, object: Json) {
        let Report { columns, rows, .. } = Report::of_object(object);
        self.output.send(Event::Record { columns, row: rows.concat() }).await;
    }

    /// Whatever a module's code has given.
    pub(crate) async fn show_result(&self, value: Json) {
        const MAX_RECORDED_BYTES: usize = 64 << 10;
        let value = self.output.mask_json(value);
        match &value {
            Json::Null => {}
            Json::Object(_) => self.show_one(value.clone()).await,
            Json::Array(items) if items.iter().all(Json::is_object) => {
                let names = items
                    .iter()
                    .take(1)
                    .filter_map(Json::as_object)
                    .flatten()
                    .map(|(name, _)| name.as_str());
                self.show_list(items.clone(), &names.collect::<Vec<_>>()).await;
            }
            other => {
                self.output
                    .report(
                        Report::new(other.clone(), &["result"], &[json!({"result": other})])
                            .with_text(plain(other)),
                    )
                    .await
            }
        }
        let is_short = value.to_string().len() <= MAX_RECORDED_BYTES;
        self.conclude(JobResult {
            exit_status: 0,
            value: if is_short { value } else { Json::Null },
        });
    }

    async fn show_removed(&self, count: u64, what: &str) {
        let value = json!({"removed": count});
        self.output.info(format!("removed {}", counted(count, what, &format!("{what}s")))).await;
        self.output.report(Report::of_object(value.clone()).with_text("")).await;
        self.conclude(JobResult { exit_status: 0, value });
    }
}

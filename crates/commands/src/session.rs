//! The one path that every command takes: check the specs, bring the tables up to date, record
//! the job, run it.

use std::sync::Arc;

use gristmill_access::Caller;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::Model;
use gristmill_store::{Database, DatabaseOptions, JobResult, Migration, RunningJob};
use serde_json::Value as Json;
use tokio::sync::{OnceCell, mpsc, watch};

use crate::output::Output;
use crate::tree::Handler;
use crate::{Event, Invocation, Modules, resource};

pub struct Session {
    pub(crate) settings: Settings,
    pub(crate) modules: Modules,
    pub(crate) caller: Caller,
    pub(crate) output: Output,
    pub(crate) cancelled: watch::Receiver<bool>,
    database: OnceCell<Database>,
}

impl Session {
    /// Opens nothing yet. When `cancelled` turns true, a running job is undone.
    pub fn new(
        settings: Settings,
        modules: Modules,
        caller: Caller,
        events: mpsc::Sender<Event>,
        cancelled: watch::Receiver<bool>,
    ) -> Self {
        Self {
            settings,
            modules,
            caller,
            output: Output(events),
            cancelled,
            database: OnceCell::new(),
        }
    }

    /// Returns the exit status of a command that did its work.
    pub async fn execute(&self, invocation: &Invocation) -> Result<u8> {
        if invocation.needs_consent() {
            let cause = format!(
                "`{}` removes rows for good, and was not confirmed",
                invocation.words.join(" ")
            );
            return Err(Error::new(Code::NotConfirmed, cause, "add `--force`"));
        }
        match &invocation.handler {
            Handler::Builtin(builtin) => builtin.run(self, invocation).await,
            Handler::Resource { data, base_name, verb } => {
                resource::run(self, invocation, *data, base_name, *verb).await.map(|()| 0)
            }
            Handler::Custom => {
                let cause = format!(
                    "`{}` is written in its module's own code, which this version cannot run",
                    invocation.words.join(" ")
                );
                Err(Error::new(
                    Code::NotSupported,
                    cause,
                    "the generated `list`, `get`, `save`, `remove` and `clear` do work",
                ))
            }
        }
    }

    /// The model, and a database whose tables match it.
    pub async fn prepared(&self) -> Result<(&Arc<Model>, &Database)> {
        let (model, database) = (self.model().await?, self.database().await?);
        let planned = database.plan_migration(model).await?;
        planned.check()?;
        if !planned.is_empty() {
            let changes = self.migrate(model, database).await?.changes;
            if !changes.is_empty() {
                let count = crate::output::counted(changes.len() as u64, "change", "changes");
                self.output
                    .info(format!("brought the tables up to date with the specs ({count})"))
                    .await;
            }
        }
        Ok((model, database))
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Sends a message, in order with those of the session's commands.
    pub async fn announce(&self, text: String) {
        self.output.info(text).await;
    }

    /// Does not wait long for a connection that is still in use.
    pub async fn close(self) {
        if let Some(database) = self.database.get() {
            let _ = tokio::time::timeout(std::time::Duration::from_secs(5), database.close()).await;
        }
    }

    pub(crate) async fn model(&self) -> Result<&Arc<Model>> {
        self.output.diagnostics(self.modules.errors()).await;
        self.modules.usable_model()
    }

    pub(crate) async fn database(&self) -> Result<&Database> {
        let Settings { home, database_url, database_connections, write_wait, .. } = &self.settings;
        let options = DatabaseOptions {
            url: database_url.clone(),
            home: home.clone(),
            connections: *database_connections,
            write_wait: *write_wait,
        };
        self.database.get_or_try_init(|| Database::open(&options)).await
    }

    pub(crate) async fn migrate(&self, model: &Model, database: &Database) -> Result<Migration> {
        let mut applied = None;
        self.as_job("migrate", Json::Object(Default::default()), async |job| {
            let migration =
                applied.insert(self.unless_cancelled(database.migrate(model, job)).await?);
            let value =
                migration.changes.iter().map(|change| change.description.as_str()).collect();
            Ok(JobResult { exit_status: 0, value })
        })
        .await?;
        match applied {
            Some(migration) => Ok(migration),
            None => database.plan_migration(model).await,
        }
    }

    /// Records `work` as a job, however it ends.
    pub(crate) async fn as_job(
        &self,
        command: &str,
        options: Json,
        work: impl AsyncFnOnce(&Arc<RunningJob>) -> Result<JobResult>,
    ) -> Result<JobResult> {
        let database = self.database().await?;
        let job = Arc::new(database.start_job(self.caller.name(), command, &options).await?);
        let outcome = work(&job).await;
        database.finish_job(&job, outcome).await
    }

    /// Dropping `work` drops its transaction, which undoes it.
    pub(crate) async fn unless_cancelled<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut cancelled = self.cancelled.clone();
        tokio::select! {
            biased;
            outcome = work => outcome,
            Ok(_) = cancelled.wait_for(|cancelled| *cancelled) => {
                Err(Error::new(Code::Cancelled, "the command was cancelled", "run it again when you are ready"))
            }
        }
    }
}

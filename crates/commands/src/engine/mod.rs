//! What all of a process's commands share: the specs, the database, the keys, and the running jobs.

mod call;
mod follow;
mod run;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use gristmill_access::{Caller, Keyring, RateLimiter};
use gristmill_proto::{Error, ErrorKind, Result, v1};
use gristmill_runtime::Settings;
use gristmill_spec_compiler::Model;
use gristmill_store::{Database, DatabaseOptions, JobResult, Migration, NewJob, RunningJob};
use tokio::sync::{OnceCell, watch};

pub use self::call::{Call, Canceller, Origin, Run, Upload, Words};
pub use self::follow::Follower;
use crate::tree::Permission;
use crate::{CommandTree, Modules};

/// How many refusals a second are recorded for one address or user, and how many at once.
const REFUSAL_RATE: (u32, u32) = (10, 1000);
/// How long cancelled jobs, and then connections, are waited for when the process ends.
const LAST_WAIT: Duration = Duration::from_secs(5);

pub struct Engine {
    pub(crate) settings: Settings,
    pub(crate) modules: Modules,
    tree: CommandTree,
    database: OnceCell<Database>,
    keyring: OnceCell<Arc<Keyring>>,
    /// Set once the tables match the model.
    prepared: OnceCell<()>,
    running: watch::Sender<HashMap<i64, Canceller>>,
    tails: Mutex<follow::Tails>,
    refusals: RateLimiter,
}

impl Engine {
    /// Opens nothing yet.
    pub fn new(settings: Settings, modules: Modules) -> Arc<Self> {
        Arc::new(Self {
            tree: CommandTree::new(modules.model.as_deref()),
            settings,
            modules,
            database: OnceCell::new(),
            keyring: OnceCell::new(),
            prepared: OnceCell::new(),
            running: watch::Sender::default(),
            tails: Mutex::default(),
            refusals: RateLimiter::new(REFUSAL_RATE.0, REFUSAL_RATE.1),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn modules(&self) -> &Modules {
        &self.modules
    }

    pub fn tree(&self) -> &CommandTree {
        &self.tree
    }

    pub async fn database(&self) -> Result<&Database> {
        let open = || async {
            let Settings { home, database_url, database_connections, write_wait, .. } =
                self.settings.clone();
            Database::open(&DatabaseOptions {
                url: database_url,
                home,
                connections: database_connections,
                write_wait,
            })
            .await
        };
        self.database.get_or_try_init(open).await
    }

    pub async fn keyring(&self) -> Result<&Arc<Keyring>> {
        let open = || async {
            let database = self.database().await?;
            let keyring = Keyring::open(&self.settings, database).await?;
            database.use_cipher(keyring.clone());
            Ok(keyring)
        };
        self.keyring.get_or_try_init(open).await
    }

    /// Brings the tables up to date, as a job of its own. Returns what to tell the caller, if anything changed.
    pub async fn prepare(&self, caller: &Caller, origin: &Origin) -> Result<Option<String>> {
        let mut changes = 0;
        let prepare = async {
            let (model, database) = (self.modules.usable_model()?, self.database().await?);
            if model.types.iter().flat_map(|data| &data.fields).any(|field| field.encrypted) {
                self.keyring().await?;
            }
            let planned = database.plan_migration(model).await?;
            planned.check()?;
            if !planned.is_empty() {
                let job = database
                    .start_job(&origin.new_job(caller, "migrate"), watch::Sender::default())
                    .await?;
                let outcome = migrate(model, database, &job).await;
                changes =
                    outcome.as_ref().map_or(0, |(migration, _)| migration.changes.len() as u64);
                database.finish_job(&job, outcome.map(|(_, result)| result), &[]).await?;
            }
            Ok::<_, Error>(())
        };
        self.prepared.get_or_try_init(|| Box::pin(prepare)).await?;
        Ok((changes > 0).then(|| {
            format!(
                "brought the tables up to date with the specs ({})",
                crate::output::counted(changes, "change", "changes")
            )
        }))
    }

    /// The commands that are offered remotely.
    pub fn describe(&self, caller: &Caller) -> v1::DescribeResponse {
        let offered = self.tree.commands.iter().filter(|command| command.is_remote);
        let commands = offered
            .map(|command| command.describe(caller, self.modules.model.as_deref()))
            .collect();
        v1::DescribeResponse {
            commands,
            user: caller.name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
        }
    }

    pub fn describe_one(&self, caller: &Caller, words: &[String]) -> Option<v1::Command> {
        let command = self
            .tree
            .commands
            .iter()
            .find(|command| command.is_remote && command.words == words)?;
        Some(command.describe(caller, self.modules.model.as_deref()))
    }

    pub fn check_may_import(&self, caller: &Caller) -> Result<()> {
        Permission::Import.check(caller, self.modules.model.as_deref(), "import")
    }

    /// Puts an attempt on record if `error` refuses it for want of a token or a role, and gives the error back.
    pub async fn refuse(
        &self,
        caller: &Caller,
        origin: &Origin,
        attempted: &[String],
        error: Error,
    ) -> Error {
        // Only known words are kept: the rest may hold a secret.
        let known = self.tree.commands.iter().find(|command| attempted.starts_with(&command.words));
        let command = known.map_or_else(
            || if attempted.is_empty() { "help" } else { "unknown" }.to_owned(),
            |command| command.words.join(" "),
        );
        self.record_refusal(&origin.new_job(caller, &command), &error).await;
        error
    }

    async fn record_refusal(&self, attempt: &NewJob, error: &Error) {
        if !matches!(error.code.kind(), ErrorKind::Unauthenticated | ErrorKind::Forbidden) {
            return;
        }
        // A flood must not fill the database.
        let recorded = match self
            .refusals
            .allows(&format!("{} {}", attempt.user, attempt.origin), Instant::now())
        {
            true => async {
                self.database()
                    .await?
                    .record_refusal(&NewJob { retry: None, ..attempt.clone() }, error)
                    .await
            }
            .await
            .is_ok(),
            false => false,
        };
        if !recorded {
            tracing::warn!(
                user = attempt.user,
                from = attempt.origin,
                command = attempt.command,
                code = error.code.as_str(),
                "refused, and not recorded"
            );
        }
    }

    /// Gives running jobs the grace time to end, and then cancels them.
    pub async fn drain(&self) {
        let mut running = self.running.subscribe();
        if tokio::time::timeout(self.settings.grace, running.wait_for(HashMap::is_empty))
            .await
            .is_err()
        {
            self.running.borrow().values().for_each(Canceller::cancel);
            let _ =
                tokio::time::timeout(LAST_WAIT, running.wait_for(HashMap::is_empty)).await.is_ok();
        }
    }

    /// Stops a job at once if this process runs it. Any other learns of it from the database.
    pub(crate) fn cancel_here(&self, job: i64) {
        self.running.borrow().get(&job).into_iter().for_each(Canceller::cancel);
    }

    pub(crate) fn register(&self, job: i64, canceller: Canceller) {
        self.running.send_modify(|running| drop(running.insert(job, canceller)));
    }

    /// Does not wait long for a connection that is still in use.
    pub async fn close(&self) {
        if let Some(database) = self.database.get() {
            let _ = tokio::time::timeout(LAST_WAIT, database.close()).await;
        }
    }

    fn tails(&self) -> MutexGuard<'_, follow::Tails> {
        self.tails.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) async fn migrate(
    model: &Model,
    database: &Database,
    job: &RunningJob,
) -> Result<(Migration, JobResult)> {
    let migration = database.migrate(model, job).await?;
    let value = migration.changes.iter().map(|change| change.description.as_str()).collect();
    Ok((migration, JobResult { exit_status: 0, value }))
}

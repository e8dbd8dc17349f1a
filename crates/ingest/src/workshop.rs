//! What the work of one job can reach: the database, stored configuration and state, and the network.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

use gristmill_plugin::Host;
use gristmill_proto::{Code, Error, Result};
use gristmill_runtime::trace::Span;
use gristmill_spec_compiler::{Model, TypeId, excerpt};
use gristmill_store::{Database, EntryKind, RunningJob, Transaction};
use serde_json::{Value as Json, json};
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::{Places, Progress};

const RETRY_GAP: Duration = Duration::from_millis(100);
const MAX_STATE_NAME_CHARS: usize = 256;
const MAX_STATE_BYTES: usize = 1 << 20;
const MAX_STATE_CHANGES: usize = 10_000;

/// What the work needs from the process around it.
#[derive(Clone)]
pub struct Surroundings {
    pub model: Arc<Model>,
    /// With the secret key loaded, if the work may need configuration or state.
    pub database: Database,
    pub job: RunningJob,
    pub host: Host,
    /// Who signs the servers that it calls, beside the system's authorities, as PEM.
    pub authority: Option<Vec<u8>>,
    /// Whether other jobs load the same tables at this time, so that their foreign keys must stay.
    pub is_part: bool,
    /// For a part: the one context of its provider that it reads.
    pub context: Option<Json>,
    /// Whether to wait for the tables however long another job holds them.
    pub is_patient: bool,
    pub is_dry_run: bool,
    /// Whether to start afresh: past an import's cursor, or over a calculation's earlier results.
    pub resets: bool,
    pub places: Places,
    /// Where temporary files go. They have no names, so none outlives the process.
    pub scratch: PathBuf,
    pub progress: Arc<dyn Fn(Progress) + Send + Sync>,
    pub cancelled: watch::Receiver<bool>,
}

/// Its methods block, so it is used on threads of its own.
pub(crate) struct Workshop {
    surroundings: Surroundings,
    runtime: Handle,
    span: Span,
    /// What is to be stored with the rows. `None` removes.
    state: Mutex<BTreeMap<String, Option<Json>>>,
    pub first_download: Once,
    has_given_up: watch::Sender<bool>,
}

impl std::ops::Deref for Workshop {
    type Target = Surroundings;

    fn deref(&self) -> &Surroundings {
        &self.surroundings
    }
}

pub(crate) fn cancelled() -> Error {
    Error::new(
        Code::Cancelled,
        "the import was cancelled, and stored nothing",
        "run it again when you are ready",
    )
}

/// A value as the commands `config` and `state` store it.
pub fn state_of(value: Json) -> Json {
    let value_type = match &value {
        Json::Bool(_) => "bool",
        Json::Number(number) if number.is_i64() => "int",
        Json::Number(_) => "float",
        Json::Array(_) => "list",
        Json::Object(_) => "dict",
        Json::Null | Json::String(_) => "str",
    };
    json!({"value": value, "value_type": value_type, "secret": false})
}

impl Workshop {
    pub fn new(surroundings: Surroundings) -> Self {
        Self {
            surroundings,
            runtime: Handle::current(),
            span: Span::current(),
            state: Mutex::default(),
            first_download: Once::new(),
            has_given_up: watch::Sender::new(false),
        }
    }

    pub async fn run<T: Send + 'static>(
        surroundings: Surroundings,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let workshop = Self::new(surroundings);
        tokio::task::spawn_blocking(move || work(&workshop)).await.map_err(Error::internal)?
    }

    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(self.span.within(work))
    }

    /// Drops `work` if the job is cancelled.
    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.block_on(self.unless_cancelled(work))
    }

    pub async fn unless_cancelled<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (mut stop, mut failure) = (self.cancelled.clone(), self.has_given_up.subscribe());
        tokio::select! {
            biased;
            Ok(_) = stop.wait_for(|stop| *stop) => Err(cancelled()),
            Ok(_) = failure.wait_for(|has_failed| *has_failed) => Err(cancelled()),
            outcome = work => outcome,
        }
    }

    /// Ends what its other threads are waiting for, once one of them has failed.
    pub fn give_up(&self) {
        self.has_given_up.send_replace(true);
    }

    /// Called between batches.
    pub fn advance(&self, progress: Progress) -> Result<()> {
        (self.progress)(progress);
        if *self.cancelled.borrow() { Err(cancelled()) } else { Ok(()) }
    }

    pub async fn begin(&self, types: &[TypeId]) -> Result<Transaction> {
        self.advance(Progress {
            activity: "waiting for the tables".to_owned(),
            done: 0,
            total: 0,
            in_bytes: false,
        })?;
        self.unless_cancelled(async {
            loop {
                match self.database.begin(&self.model, types, &self.job).await {
                    Err(error) if error.code == Code::DatabaseBusy && self.is_patient => {
                        tokio::time::sleep(RETRY_GAP).await
                    }
                    begun => return begun,
                }
            }
        })
        .await
    }

    /// With `value` and `secret`.
    pub fn config(&self, name: &str) -> Result<Option<Json>> {
        self.wait(self.database.entry_json(EntryKind::Config, name))
    }

    pub fn config_text(&self, name: &str) -> Result<String> {
        let entry = self.config(name)?.ok_or_else(|| {
            // A secret may have been written in place of its name.
            let name = if name.chars().all(|next| next.is_alphanumeric() || "_-.".contains(next)) { excerpt(name) } else { "NAME".to_owned() };
            let hint = format!("store the value with `gristmill config save {name} VALUE --secret`; the spec holds only its name");
            Error::new(Code::ConfigMissing, format!("there is no config `{name}`"), hint)
        })?;
        Ok(entry["value"].as_str().map_or_else(|| entry["value"].to_string(), str::to_owned))
    }

    /// As this job has left it so far.
    pub fn stored_state(&self, name: &str) -> Result<Option<Json>> {
        let changed = self.changes().get(name).cloned();
        changed.map_or_else(|| self.wait(self.database.entry_json(EntryKind::State, name)), Ok)
    }

    /// The error completes "it set state …".
    pub fn set_state(&self, name: String, stored: Option<Json>) -> Result<(), String> {
        let mut changes = self.changes();
        if name.is_empty() || name.chars().count() > MAX_STATE_NAME_CHARS {
            return Err(format!(
                "whose name is empty, or longer than {MAX_STATE_NAME_CHARS} characters"
            ));
        }
        if stored.as_ref().is_some_and(|stored| stored.to_string().len() > MAX_STATE_BYTES) {
            return Err(format!("of more than {} MiB", MAX_STATE_BYTES >> 20));
        }
        changes.insert(name, stored);
        if changes.len() > MAX_STATE_CHANGES {
            Err(format!("under more than {MAX_STATE_CHANGES} names"))
        } else {
            Ok(())
        }
    }

    pub async fn store_state(&self, transaction: &mut Transaction) -> Result<()> {
        let changes = std::mem::take(&mut *self.changes());
        for (name, stored) in changes {
            transaction.set_state(&name, stored.as_ref()).await?;
        }
        Ok(())
    }

    fn changes(&self) -> MutexGuard<'_, BTreeMap<String, Option<Json>>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

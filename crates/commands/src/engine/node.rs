//! What all of a process's commands share, whichever modules they run: the database, the keys, the queue.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use gristmill_access::{Caller, Keyring, RateLimiter, Warrant, random_id};
use gristmill_analysis::{Machine, collect};
use gristmill_blobs::{Area, Blobs};
use gristmill_proto::{Code, Error, ErrorKind, Result};
use gristmill_queue::{Halt, Leases, Peers, Submitter};
use gristmill_runtime::Settings;
use gristmill_runtime::host_name;
use gristmill_store::{Database, DatabaseOptions, NewJob, Pruned, User};
use tokio::sync::{OnceCell, watch};

use super::follow::Tails;
use crate::builtin::{Hosts, NoticeRules};
use crate::modules::private_paths;
use crate::standing::Standing;

/// How many refusals a second are recorded for one address or user, and how many at once.
const REFUSAL_RATE: (u32, u32) = (10, 1000);
/// How long halted jobs, and then connections, are waited for when the process ends.
const LAST_WAIT: Duration = Duration::from_secs(5);
/// A file that is younger may be for a job that is being submitted.
const UNUSED_BLOB_AGE: Duration = Duration::from_secs(86_400);
const MAX_HOST_CHARS: usize = 100;

pub struct Node {
    pub(crate) settings: Settings,
    name: String,
    database: OnceCell<Database>,
    keyring: OnceCell<Arc<Keyring>>,
    leases: OnceCell<Arc<Leases>>,
    queue: OnceCell<(Arc<Peers>, Submitter)>,
    blobs: OnceLock<Result<Blobs>>,
    machine: OnceLock<Arc<Machine>>,
    pub(super) tails: Tails,
    refusals: RateLimiter,
    users: Recent<Option<User>>,
    pub(crate) notice_rules: Recent<Arc<NoticeRules>>,
    pub(crate) triggers: Recent<Arc<Vec<Standing>>>,
    pub(crate) config_names: Recent<Arc<[String]>>,
    /// Whether a job has ended, by its number.
    pub(super) ended_jobs: Recent<bool>,
    /// Set once it is listed among the processes that serve.
    pub(super) serves: OnceLock<()>,
    pub(crate) hosts: OnceLock<Box<dyn Hosts>>,
    /// The last release that its gateways have taken up.
    pub(crate) taken_up: watch::Sender<Option<i64>>,
}

/// Answers from the database that may be reused for a moment.
pub(crate) struct Recent<T>(Mutex<HashMap<String, (T, Instant)>>);

impl<T: Clone> Recent<T> {
    const REUSE_FOR: Duration = Duration::from_secs(1);

    fn new() -> Self {
        Self(Mutex::default())
    }

    pub async fn get<F: Future<Output = Result<T>>>(
        &self,
        key: &str,
        read: impl FnOnce() -> F,
    ) -> Result<T> {
        let known = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((value, _)) =
            known().get(key).filter(|(_, when)| when.elapsed() < Self::REUSE_FOR)
        {
            return Ok(value.clone());
        }
        let (when, value) = (Instant::now(), Box::pin(read()).await?);
        let mut known = known();
        known.retain(|_, (_, when)| when.elapsed() < Self::REUSE_FOR);
        known.insert(key.to_owned(), (value.clone(), when));
        Ok(value)
    }

    pub fn forget(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
}

impl Node {
    /// Opens nothing yet.
    pub fn new(settings: Settings) -> Arc<Self> {
        let host: String = host_name().chars().take(MAX_HOST_CHARS).collect();
        Arc::new(Self {
            settings,
            name: format!("{host}-{}-{}", std::process::id(), random_id(4).unwrap_or_default()),
            database: OnceCell::new(),
            keyring: OnceCell::new(),
            leases: OnceCell::new(),
            queue: OnceCell::new(),
            blobs: OnceLock::new(),
            machine: OnceLock::new(),
            tails: Tails::default(),
            refusals: RateLimiter::new(REFUSAL_RATE.0, REFUSAL_RATE.1),
            users: Recent::new(),
            notice_rules: Recent::new(),
            triggers: Recent::new(),
            config_names: Recent::new(),
            ended_jobs: Recent::new(),
            serves: OnceLock::new(),
            hosts: OnceLock::new(),
            taken_up: watch::Sender::default(),
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// That of this process, and of no other ever.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether jobs may run on other machines, so that their files must travel with them.
    pub(crate) fn is_cluster(&self) -> bool {
        self.settings.cluster.redis_url.is_some()
    }

    pub async fn database(&self) -> Result<&Database> {
        let open = || {
            let Settings { home, database_url, database_connections, write_wait, .. } =
                self.settings.clone();
            let options = DatabaseOptions {
                url: database_url,
                home,
                connections: database_connections,
                write_wait,
            };
            async move { Database::open(&options).await }
        };
        opened(&self.database, open).await
    }

    pub async fn keyring(&self) -> Result<&Arc<Keyring>> {
        let open = || async {
            let database = self.database().await?;
            let keyring = Keyring::open(&self.settings, database).await?;
            database.use_cipher(keyring.clone());
            Ok(keyring)
        };
        opened(&self.keyring, open).await
    }

    pub async fn leases(&self) -> Result<&Arc<Leases>> {
        let start = || async {
            Ok(Leases::start(
                self.database().await?.clone(),
                &self.name,
                self.settings.cluster.lease,
            ))
        };
        opened(&self.leases, start).await
    }

    pub async fn peers(&self) -> Result<&Arc<Peers>> {
        Ok(&self.queue().await?.0)
    }

    pub(crate) async fn submitter(&self) -> Result<&Submitter> {
        Ok(&self.queue().await?.1)
    }

    async fn queue(&self) -> Result<&(Arc<Peers>, Submitter)> {
        let start = || async {
            let (database, keyring) = (self.database().await?, Arc::clone(self.keyring().await?));
            let peers = Peers::new(database.clone(), keyring, &self.name, &self.settings)?;
            Ok((Arc::clone(&peers), Submitter::start(database.clone(), peers)))
        };
        opened(&self.queue, start).await
    }

    pub fn blobs(&self) -> Result<&Blobs> {
        let open =
            || Blobs::open(self.settings.cluster.storage_url.as_deref(), &self.settings.home);
        self.blobs.get_or_init(open).as_ref().map_err(Clone::clone)
    }

    pub(crate) fn machine(&self) -> &Arc<Machine> {
        let Settings { apps, home, .. } = &self.settings;
        self.machine.get_or_init(|| {
            Machine::new(Arc::clone(apps), home.clone(), private_paths(&self.settings))
        })
    }

    /// Whoever a job runs as, with the rights that they have now.
    pub(crate) async fn caller_of(&self, warrant: &Warrant) -> Result<Caller> {
        let read = || async { self.database().await?.user(&warrant.user).await };
        let record = self.users.get(&warrant.user, read).await?;
        // A user who was made a moment ago must not be taken for one who was removed.
        match warrant.caller(record.as_ref()) {
            Err(_) => warrant.caller(Box::pin(read()).await?.as_ref()),
            caller => caller,
        }
    }

    /// Returns false if the job had ended.
    pub(crate) async fn cancel_job(&self, id: i64) -> Result<bool> {
        let database = self.database().await?;
        let was_unfinished = match database.request_cancel(id).await {
            // It may have met the leader releasing the same job, which locks in the other order.
            Err(error) if error.code == Code::DatabaseBusy => database.request_cancel(id).await,
            asked => asked,
        };
        if !was_unfinished? {
            return Ok(false);
        }
        self.tails.refresh(&[id]);
        if !self.leases().await?.halt(id, Halt::Asked) {
            let job = database.job(id).await?;
            if let (Some(holder), Some(_), None) = (&job.holder, &job.worker_type, job.finished) {
                self.peers().await?.cancel(holder, id).await;
            }
        }
        Ok(true)
    }

    /// Applies retention, to jobs, to the files that went with them, and to removed files.
    pub async fn prune(&self, messages: Duration, records: Duration) -> Result<Pruned> {
        let (database, blobs) = (self.database().await?, self.blobs()?);
        let pruned = database.prune_jobs(messages, records).await?;
        let mut in_use = database.parcels_in_use().await?;
        in_use.extend(database.processes().await?.into_iter().filter_map(|each| each.storage_mark));
        for area in [Area::Parcels, Area::Marks] {
            for hash in blobs.older_than(area, UNUSED_BLOB_AGE).await? {
                if !in_use.contains(&hash) {
                    blobs.remove(area, &hash).await?;
                }
            }
        }
        collect(database, blobs, self.settings.apps.keep_removed, None).await.map(|_| pruned)
    }

    pub(super) async fn record_refusal(&self, attempt: &NewJob, error: &Error) {
        if !matches!(error.code.kind(), ErrorKind::Unauthenticated | ErrorKind::Forbidden) {
            return;
        }
        // A flood must not fill the database.
        let record = async { self.database().await?.record_refusal(attempt, error).await };
        let is_allowed =
            self.refusals.allows(&format!("{} {}", attempt.user, attempt.origin), Instant::now());
        if !is_allowed || Box::pin(record).await.is_err() {
            tracing::warn!(
                user = attempt.user,
                from = attempt.origin,
                command = attempt.command,
                code = error.code.as_str(),
                "refused, and not recorded"
            );
        }
    }

    /// Gives running jobs the grace time to end, and then halts them. A task's processes get as long again.
    pub async fn drain(&self) {
        if let Some(leases) = self.leases.get() {
            leases.drain(self.settings.grace, self.settings.grace + LAST_WAIT).await;
        }
    }

    /// Does not wait long for a connection that is still in use.
    pub async fn close(&self) {
        self.machine.get().into_iter().for_each(|machine| machine.close());
        if let Some((peers, _)) = self.queue.get() {
            peers.settle().await;
        }
        if let Some(database) = self.database.get() {
            let _ = tokio::time::timeout(LAST_WAIT, database.close()).await;
        }
    }
}

/// The first use is boxed, so that the later ones do not carry its state.
pub(super) async fn opened<T, F: Future<Output = Result<T>>>(
    cell: &OnceCell<T>,
    open: impl FnOnce() -> F,
) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => Box::pin(cell.get_or_try_init(open)).await,
    }
}

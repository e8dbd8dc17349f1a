//! The record of every run that changes something, and of every attempt that was refused.
//!
//! A running job holds a lease that its process renews. When a lease lapses, the commit mark
//! beside the rows says whether the job's work was stored.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use sea_orm::ActiveValue::Set;
use sea_orm::{
    ColumnTrait, Condition, DatabaseConnection, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::task::JoinHandle;

pub use super::entities::job::{Model as Job, State as JobState};
use super::entities::{commit, job};
use super::ledger::clock;
use super::messages;
use crate::Database;
use crate::driver::orm_failure;

const LEASE: Duration = Duration::from_secs(15);
/// How often a lease is renewed, a request to cancel is looked for, and dead jobs are settled.
const TICK: Duration = Duration::from_secs(1);

/// Who asked for what.
#[derive(Debug, Clone, Default)]
pub struct NewJob {
    pub command: String,
    /// With its secrets masked.
    pub options: serde_json::Value,
    pub user: String,
    pub origin: String,
    pub request_id: Option<String>,
    /// The retry key and the fingerprint. A second job with the same key fails with [`Code::RowConflict`].
    pub retry: Option<(String, String)>,
}

#[derive(Debug, Clone, Default)]
pub struct JobFilter {
    pub user: Option<String>,
    pub state: Option<JobState>,
    /// Only those with a lower number.
    pub before: Option<i64>,
}

/// What a job that did its work reports.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct JobResult {
    pub exit_status: u8,
    pub value: serde_json::Value,
}

/// Keeps its job's lease until it is dropped.
pub struct RunningJob {
    id: i64,
    renewal: JoinHandle<()>,
}

impl RunningJob {
    pub fn id(&self) -> i64 {
        self.id
    }
}

impl Drop for RunningJob {
    fn drop(&mut self) {
        self.renewal.abort();
    }
}

impl JobState {
    pub fn name(self) -> String {
        sea_orm::ActiveEnum::to_value(&self)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        <Self as sea_orm::Iterable>::iter()
    }
}

impl Job {
    /// Its exit status or its error, once it has ended.
    pub fn outcome(&self) -> Option<Result<u8>> {
        let text = |text: &Option<String>| text.clone().unwrap_or_default();
        match self.state {
            JobState::Running => None,
            JobState::Succeeded => Some(Ok(self.exit_status.unwrap_or(0) as u8)),
            JobState::Failed | JobState::Cancelled => Some(Err(Error {
                code: Code::named(&text(&self.error_code)).unwrap_or(Code::Internal),
                cause: text(&self.error),
                hint: text(&self.error_hint),
                field: self.error_field.clone(),
            })),
        }
    }
}

impl Database {
    /// `cancel` is set when any process asks for the job to stop.
    pub async fn start_job(&self, new: &NewJob, cancel: watch::Sender<bool>) -> Result<RunningJob> {
        let ledger = self.settled_ledger().await?.clone();
        let running = job::ActiveModel {
            state: Set(JobState::Running),
            lease_until: Set(Some(clock() + LEASE)),
            ..Default::default()
        };
        let id = insert(&ledger, new, running).await?;
        let renewal = tokio::spawn(async move {
            loop {
                tokio::time::sleep(TICK).await;
                match renew(&ledger, id).await {
                    Ok(true) => drop(cancel.send_replace(true)),
                    Ok(false) => {}
                    Err(error) => tracing::warn!(job = id, %error, "cannot renew the job's lease"),
                }
            }
        });
        Ok(RunningJob { id, renewal })
    }

    pub async fn record_refusal(&self, new: &NewJob, error: &Error) -> Result<()> {
        insert(self.ledger().await?, new, ending(&Err(error.clone()))).await.map(drop)
    }

    /// Records how the job ended, with its last messages, and returns that. An error that came after its commit is overruled.
    pub async fn finish_job(
        &self,
        running: &RunningJob,
        outcome: Result<JobResult>,
        last_messages: &[(u64, Vec<u8>)],
    ) -> Result<JobResult> {
        let id = running.id;
        running.renewal.abort();
        let outcome = match outcome {
            Err(error) => match self.job(id).await {
                Ok(job) => self.committed(&job).await.ok().flatten().ok_or(error),
                Err(_) => Err(error),
            },
            done => done,
        };
        let record = async {
            let transaction = self.ledger_transaction().await?;
            messages::insert(&transaction, id, last_messages).await?;
            job::Entity::update_many()
                .set(ending(&outcome))
                .filter(job::Column::Id.eq(id))
                .exec(&transaction)
                .await
                .map_err(orm_failure)?;
            transaction.commit().await.map_err(orm_failure)
        };
        // The outcome stands either way: the lease will lapse, and the commit mark will settle it.
        if let Err(error) = record.await {
            tracing::warn!(job = id, cause = error.cause, "cannot record how the job ended");
        }
        outcome
    }

    /// Returns false if the job has ended.
    pub async fn request_cancel(&self, id: i64) -> Result<bool> {
        let request = job::Entity::update_many()
            .set(job::ActiveModel { cancel_requested: Set(true), ..Default::default() });
        Ok(request
            .filter(is_running(id))
            .exec(self.settled_ledger().await?)
            .await
            .map_err(orm_failure)?
            .rows_affected
            > 0)
    }

    /// The latest first.
    pub async fn jobs(&self, filter: &JobFilter, limit: u64) -> Result<Vec<Job>> {
        let wanted = Condition::all()
            .add_option(filter.user.as_ref().map(|user| job::Column::UserName.eq(user)))
            .add_option(filter.state.map(|state| job::Column::State.eq(state)))
            .add_option(filter.before.map(|id| job::Column::Id.lt(id)));
        let latest = job::Entity::find().filter(wanted).order_by_desc(job::Column::Id).limit(limit);
        latest.all(self.settled_ledger().await?).await.map_err(orm_failure)
    }

    pub async fn job(&self, id: i64) -> Result<Job> {
        job::Entity::find_by_id(id)
            .one(self.settled_ledger().await?)
            .await
            .map_err(orm_failure)?
            .ok_or_else(|| Job::not_found(id))
    }

    pub async fn job_by_retry_key(&self, key: &str) -> Result<Option<Job>> {
        job::Entity::find()
            .filter(job::Column::RetryKey.eq(key))
            .one(self.ledger().await?)
            .await
            .map_err(orm_failure)
    }

    /// The ledger, once every job whose process died has its outcome.
    async fn settled_ledger(&self) -> Result<&DatabaseConnection> {
        let ledger = self.ledger().await?;
        {
            let mut settled = self.0.ledger.settled.lock().unwrap_or_else(PoisonError::into_inner);
            if settled.is_some_and(|when| when.elapsed() < TICK) {
                return Ok(ledger);
            }
            *settled = Some(Instant::now());
        }
        let running = job::Entity::find()
            .filter(job::Column::State.eq(JobState::Running))
            .all(ledger)
            .await
            .map_err(orm_failure)?;
        for lapsed in
            running.iter().filter(|job| job.lease_until.is_none_or(|until| until < clock()))
        {
            let died =
                || Error::new(Code::Interrupted, "its process ended before it did", "run it again");
            let record = ending(&self.committed(lapsed).await?.ok_or_else(died));
            job::Entity::update_many()
                .set(record)
                .filter(is_running(lapsed.id))
                .exec(ledger)
                .await
                .map_err(orm_failure)?;
        }
        Ok(ledger)
    }

    async fn committed(&self, job: &Job) -> Result<Option<JobResult>> {
        let marks = commit::Entity::find()
            .filter(commit::Column::Job.eq(job.id))
            .all(&self.0.rows.orm())
            .await;
        // Numbers start again if SQLite's job file is deleted, so an older mark is another job's.
        let mark =
            marks.map_err(orm_failure)?.into_iter().find(|mark| mark.recorded >= job.started);
        Ok(mark.map(|mark| {
            mark.result.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default()
        }))
    }
}

impl Job {
    pub fn not_found(id: i64) -> Error {
        Error::new(
            Code::JobNotFound,
            format!("there is no job {id}"),
            "`gristmill job list` shows the jobs that you may see",
        )
    }
}

fn is_running(id: i64) -> Condition {
    Condition::all().add(job::Column::Id.eq(id)).add(job::Column::State.eq(JobState::Running))
}

/// PostgreSQL stores no NUL, and a caller may send anything.
fn storable(text: &str) -> String {
    text.replace('\0', "\\0")
}

async fn insert(ledger: &DatabaseConnection, new: &NewJob, state: job::ActiveModel) -> Result<i64> {
    let (retry_key, fingerprint) = new.retry.clone().unzip();
    let record = job::ActiveModel {
        command: Set(storable(&new.command)),
        options: Set(new.options.to_string()),
        user_name: Set(new.user.clone()),
        origin: Set(new.origin.clone()),
        request_id: Set(new.request_id.clone()),
        retry_key: Set(retry_key),
        fingerprint: Set(fingerprint),
        cancel_requested: Set(false),
        started: Set(state.finished.try_as_ref().copied().flatten().unwrap_or_else(clock)),
        ..state
    };
    Ok(job::Entity::insert(record).exec(ledger).await.map_err(orm_failure)?.last_insert_id)
}

/// Returns whether the job has been asked to stop.
async fn renew(ledger: &DatabaseConnection, id: i64) -> Result<bool, sea_orm::DbErr> {
    let lease = job::ActiveModel { lease_until: Set(Some(clock() + LEASE)), ..Default::default() };
    job::Entity::update_many().set(lease).filter(is_running(id)).exec(ledger).await?;
    let asked = job::Entity::find_by_id(id)
        .select_only()
        .column(job::Column::CancelRequested)
        .into_tuple()
        .one(ledger)
        .await?;
    Ok(asked == Some(true))
}

fn ending(outcome: &Result<JobResult>) -> job::ActiveModel {
    let (state, exit_status) = match outcome {
        Ok(result) => (JobState::Succeeded, result.exit_status),
        Err(error) if error.code == Code::Cancelled => {
            (JobState::Cancelled, error.code.kind().exit_status())
        }
        Err(error) => (JobState::Failed, error.code.kind().exit_status()),
    };
    let error = outcome.as_ref().err();
    job::ActiveModel {
        state: Set(state),
        finished: Set(Some(clock())),
        lease_until: Set(None),
        exit_status: Set(Some(exit_status.into())),
        result: Set(outcome.as_ref().ok().map(|result| result.value.to_string())),
        error_code: Set(error.map(|error| error.code.as_str().to_owned())),
        error: Set(error.map(|error| storable(&error.cause))),
        error_hint: Set(error.map(|error| storable(&error.hint))),
        error_field: Set(error.and_then(|error| error.field.as_deref()).map(storable)),
        ..Default::default()
    }
}

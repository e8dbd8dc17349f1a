//! The record of every run that changes something.
//!
//! A running job holds a lease that its process renews. When a lease lapses, the commit mark
//! beside the rows says whether the job's work was stored.

use std::time::Duration;

use chrono::{DateTime, SubsecRound, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use sea_orm::ActiveValue::Set;
use sea_orm::{ColumnTrait, DatabaseConnection, EntityTrait, QueryFilter, QueryOrder, QuerySelect};
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;
use tokio::task::JoinHandle;

pub use super::entities::job::{Model as Job, State as JobState};
use super::entities::{commit, job};
use crate::Database;
use crate::driver::{Pool, orm_failure, sqlite};

const LEASE: Duration = Duration::from_secs(15);
const RENEW_EVERY: Duration = Duration::from_secs(3);

/// Opened on first use, which commands that only read never make.
pub(crate) struct Ledger {
    pub pool: Pool,
    prepared: OnceCell<DatabaseConnection>,
}

impl Ledger {
    pub fn new(pool: Pool) -> Self {
        Self { pool, prepared: OnceCell::new() }
    }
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
}

fn clock() -> DateTime<Utc> {
    Utc::now().trunc_subsecs(6)
}

impl Database {
    async fn ledger(&self) -> Result<&DatabaseConnection> {
        let ledger = &self.0.ledger;
        let prepare = async || {
            if self.dialect() == Dialect::Sqlite {
                sqlite::first_use(&ledger.pool).await?;
                super::prepare(self, &ledger.pool, vec![super::job_table()]).await?;
            }
            Ok(ledger.pool.orm())
        };
        ledger.prepared.get_or_try_init(prepare).await
    }

    pub async fn start_job(
        &self,
        user: &str,
        command: &str,
        options: &serde_json::Value,
    ) -> Result<RunningJob> {
        let ledger = self.settled_ledger().await?.clone();
        let record = job::ActiveModel {
            command: Set(command.to_owned()),
            options: Set(options.to_string()),
            user_name: Set(user.to_owned()),
            state: Set(JobState::Running),
            started: Set(clock()),
            lease_until: Set(Some(clock() + LEASE)),
            ..Default::default()
        };
        let id =
            job::Entity::insert(record).exec(&ledger).await.map_err(orm_failure)?.last_insert_id;
        let renewal = tokio::spawn(async move {
            loop {
                tokio::time::sleep(RENEW_EVERY).await;
                let lease = job::ActiveModel {
                    lease_until: Set(Some(clock() + LEASE)),
                    ..Default::default()
                };
                let renew = job::Entity::update_many().set(lease).filter(job::Column::Id.eq(id));
                if let Err(error) =
                    renew.filter(job::Column::State.eq(JobState::Running)).exec(&ledger).await
                {
                    tracing::warn!(job = id, %error, "cannot renew the job's lease");
                }
            }
        });
        Ok(RunningJob { id, renewal })
    }

    /// Records how the job ended, and returns that. An error that came after its commit is overruled.
    pub async fn finish_job(
        &self,
        running: &RunningJob,
        outcome: Result<JobResult>,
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
        let record =
            job::Entity::update_many().set(ending(&outcome)).filter(job::Column::Id.eq(id));
        // The outcome stands either way: the lease will lapse, and the commit mark will settle it.
        if let Err(error) = record.exec(self.ledger().await?).await {
            tracing::warn!(job = id, %error, "cannot record how the job ended");
        }
        outcome
    }

    /// The latest first.
    pub async fn jobs(&self, limit: Option<u64>) -> Result<Vec<Job>> {
        let latest = job::Entity::find()
            .order_by_desc(job::Column::Id)
            .limit(limit.map(|limit| limit.min(i64::MAX as u64)));
        latest.all(self.settled_ledger().await?).await.map_err(orm_failure)
    }

    pub async fn job(&self, id: i64) -> Result<Job> {
        let found = job::Entity::find_by_id(id)
            .one(self.settled_ledger().await?)
            .await
            .map_err(orm_failure)?;
        found.ok_or_else(|| {
            Error::new(
                Code::JobNotFound,
                format!("there is no job {id}"),
                "`gristmill job list` shows the jobs",
            )
        })
    }

    /// The ledger, once every job whose process died has its outcome.
    async fn settled_ledger(&self) -> Result<&DatabaseConnection> {
        let ledger = self.ledger().await?;
        let is_running = || job::Column::State.eq(JobState::Running);
        let running =
            job::Entity::find().filter(is_running()).all(ledger).await.map_err(orm_failure)?;
        for lapsed in
            running.iter().filter(|job| job.lease_until.is_none_or(|until| until < clock()))
        {
            let died =
                || Error::new(Code::Interrupted, "its process ended before it did", "run it again");
            let record = ending(&self.committed(lapsed).await?.ok_or_else(died));
            let settle = job::Entity::update_many()
                .set(record)
                .filter(job::Column::Id.eq(lapsed.id))
                .filter(is_running());
            settle.exec(ledger).await.map_err(orm_failure)?;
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
        // PostgreSQL stores no NUL, and a cause may quote anything.
        error: Set(error.map(|error| error.cause.replace('\0', "\\0"))),
        ..Default::default()
    }
}

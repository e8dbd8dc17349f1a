//! Reads the record of every run that changes something, and of every attempt that was refused.

use gristmill_proto::{Code, Error, Result};
use sea_orm::{
    ColumnTrait, Condition, DatabaseConnection, EntityTrait, QueryFilter, QueryOrder, QuerySelect,
};

use super::entities::job;
pub use super::entities::job::{Model as Job, State as JobState};
use crate::Database;
use crate::driver::orm_failure;

#[derive(Debug, Clone, Default)]
pub struct JobFilter {
    pub user: Option<String>,
    pub state: Option<JobState>,
    pub parent: Option<i64>,
    /// Its words, whether or not `core` stands before them.
    pub command: Option<String>,
    /// Only these.
    pub ids: Option<Vec<i64>>,
    /// Only those with a lower number.
    pub before: Option<i64>,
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
        let error = [&self.error_code, &self.error, &self.error_hint, &self.error_field];
        Self::read_outcome(self.exit_status.map(i64::from), error.map(Clone::clone))
    }

    pub(super) fn read_outcome(
        exit_status: Option<i64>,
        [code, cause, hint, field]: [Option<String>; 4],
    ) -> Option<Result<u8>> {
        let exit_status = exit_status? as u8;
        Some(code.map_or(Ok(exit_status), |code| {
            let code = Code::named(&code).unwrap_or(Code::Internal);
            let error = Error::new(code, cause.unwrap_or_default(), hint.unwrap_or_default());
            Err(Error { field, ..error })
        }))
    }

    pub fn not_found(id: i64) -> Error {
        Error::new(
            Code::JobNotFound,
            format!("there is no job {id}"),
            "`gristmill job list` shows the jobs that you may see",
        )
    }
}

impl Database {
    /// The latest first.
    pub async fn jobs(&self, filter: &JobFilter, limit: u64) -> Result<Vec<Job>> {
        let wanted =
            Condition::all()
                .add_option(filter.user.as_ref().map(|user| job::Column::UserName.eq(user)))
                .add_option(filter.state.map(|state| job::Column::State.eq(state)))
                .add_option(filter.parent.map(|id| job::Column::Parent.eq(id)))
                .add_option(filter.command.as_ref().map(|words| {
                    job::Column::Command.is_in([words.clone(), format!("core {words}")])
                }))
                .add_option(filter.ids.clone().map(|ids| job::Column::Id.is_in(ids)))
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

    async fn settled_ledger(&self) -> Result<&DatabaseConnection> {
        self.settle_abandoned_jobs().await?;
        self.ledger().await
    }
}

//! Jobs whose lease has lapsed. The commit mark beside the rows says whether their work was stored.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::Kind::{self, Boolean, Integer, Text};
use gristmill_spec_compiler::Value;
use sea_orm::{ColumnTrait, EntityTrait, QueryFilter};

use super::sql::{Cells, listed};
use super::{JobResult, Setback, outcomes};
use crate::Database;
use crate::driver::orm_failure;
use crate::system::entities::commit;

/// A job that takes its worker down with it must not do so for ever.
pub const MAX_INTERRUPTIONS: i64 = 20;
const SETTLE_EVERY: Duration = Duration::from_secs(1);
const JOBS_AT_ONCE: usize = 500;

impl Database {
    /// Gives an outcome to each job that died with the process where it was asked for. Whoever
    /// reads jobs does this, since there may be no scheduler.
    pub(in crate::system) async fn settle_abandoned_jobs(&self) -> Result<()> {
        {
            let mut settled = self.0.ledger.settled.lock().unwrap_or_else(PoisonError::into_inner);
            if settled.is_some_and(|when| when.elapsed() < SETTLE_EVERY) {
                return Ok(());
            }
            *settled = Some(Instant::now());
        }
        Box::pin(self.recover("AND worker_type IS NULL")).await.map(drop)
    }

    /// The same for every job, of which those that came through a queue go back to it. Returns their ids.
    pub async fn recover_lapsed_jobs(&self) -> Result<Vec<i64>> {
        self.recover("").await
    }

    async fn recover(&self, only: &str) -> Result<Vec<i64>> {
        let sql = format!(
            "SELECT id, attempt FROM gristmill_job WHERE state = 'running' AND deadline < NOW_MS {only} LIMIT {JOBS_AT_ONCE}"
        );
        let mut lapsed = Vec::new();
        for mut cells in self.ask(&sql, &[], &[Integer, Integer]).await?.into_iter().map(Cells::of)
        {
            let (id, attempt) = (cells.integer(), cells.integer());
            // The fence holds either way, as when the session is another database user's.
            if let Err(error) = self.cut_off(id, attempt).await {
                tracing::warn!(
                    job = id,
                    cause = error.cause,
                    "cannot end the transaction of a lapsed attempt"
                );
            }
            lapsed.push(id);
        }
        if lapsed.is_empty() {
            return Ok(lapsed);
        }
        // A holder locks the row to commit its rows, so from here on no mark can appear.
        let (mut desk, mut recovered) = (self.desk_transaction().await?, Vec::new());
        let sql = format!(
            "SELECT created, id, worker_type, cancel_requested, interruptions FROM gristmill_job \
             WHERE id IN {} AND STATE_IS 'running' AND deadline < NOW_MS FOR UPDATE SKIP LOCKED",
            listed(lapsed)
        );
        for mut row in
            desk.query(&sql, &[], &[Kind::DateTime, Integer, Text, Boolean, Integer]).await?
        {
            let Value::DateTime(created) = row.remove(0) else { continue };
            let mut cells = Cells::of(row);
            let (id, is_queued) = (cells.integer(), cells.optional_text().is_some());
            let (is_cancelled, interruptions) = (cells.flag(), cells.integer());
            let failure = |code, cause: &str| Err(Error::new(code, cause, "run it again"));
            recovered.push(id);
            let outcome = match self.committed(id, created).await? {
                Some(result) => Ok(result),
                None if !is_queued => failure(Code::Interrupted, "its process ended before it did"),
                None if is_cancelled => {
                    failure(Code::Cancelled, "the job was cancelled, and its worker is gone")
                }
                None if interruptions >= MAX_INTERRUPTIONS => failure(
                    Code::Interrupted,
                    &format!(
                        "it was interrupted more than {MAX_INTERRUPTIONS} times, as when a job uses up its worker's memory"
                    ),
                ),
                None => {
                    outcomes::requeue(&mut desk, id, Setback::Interrupted, Duration::ZERO).await?;
                    continue;
                }
            };
            outcomes::end(&mut desk, id, "running", &outcome).await?;
        }
        desk.commit().await.map(|()| recovered)
    }

    /// What a job that has committed all its work reports.
    pub async fn committed(&self, job: i64, created: DateTime<Utc>) -> Result<Option<JobResult>> {
        let marks = commit::Entity::find().filter(commit::Column::Job.eq(job));
        let marks = marks.all(&self.0.rows.orm()).await.map_err(orm_failure)?;
        // Numbers start again if SQLite's job file is deleted, so there an older mark is another job's.
        let is_own =
            |mark: &commit::Model| self.dialect() != Dialect::Sqlite || mark.recorded >= created;
        Ok(marks.into_iter().find(is_own).map(|mark| {
            mark.result.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default()
        }))
    }
}

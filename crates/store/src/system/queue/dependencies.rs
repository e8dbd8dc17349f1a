//! What follows from a job's end: jobs that waited for it, notices, and events.
//!
//! `follow_up` marks a job whose end has such consequences, so that other jobs cost nothing here.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::Kind::{Boolean, Integer, Text};
use gristmill_spec_compiler::Value;

use super::sql::{Cells, Desk, integers, listed};
use super::{NewJob, Queued, events, outcomes, submit};
use crate::Database;

const JOBS_AT_ONCE: usize = 200;
/// This locks the job, so its end is followed up either before the commit, and again, or after.
const MARK: &str = "UPDATE gristmill_job SET follow_up = TRUE WHERE id = ?";

pub(super) async fn add(desk: &mut Desk, job: i64, queued: &Queued) -> Result<()> {
    let needs = queued.needs.iter().map(|&earlier| (earlier, true));
    let mut all: Vec<(i64, bool)> = needs.chain(queued.follows.map(|id| (id, false))).collect();
    all.sort_unstable();
    for (earlier, must_succeed) in all {
        if desk.change(MARK, &[Value::Integer(earlier)]).await? == 0 {
            return Err(crate::Job::not_found(earlier));
        }
        let sql = "INSERT INTO gristmill_dependency (job, needs, must_succeed) VALUES (?, ?, ?)";
        let values = [Value::Integer(job), Value::Integer(earlier), Value::Boolean(must_succeed)];
        desk.insert_if_absent(sql, "job", &values).await?;
    }
    Ok(())
}

/// Takes a scheduled job out of its line, so that those behind it wait for the one that it waited for.
pub(super) async fn leave_line(desk: &mut Desk, job: i64) -> Result<()> {
    let (job, in_line) = (Value::Integer(job), "must_succeed = FALSE");
    let sql = format!("SELECT needs FROM gristmill_dependency WHERE job = ? AND {in_line}");
    for earlier in desk.ids(&sql, std::slice::from_ref(&job)).await? {
        let pair = [Value::Integer(earlier), job.clone()];
        desk.change(MARK, &pair[..1]).await?;
        desk.change("DELETE FROM gristmill_dependency WHERE needs = ? AND job = ?", &pair).await?;
        let sql =
            format!("UPDATE gristmill_dependency SET needs = ? WHERE needs = ? AND {in_line}");
        desk.change(&sql, &pair).await?;
        let sql =
            "UPDATE gristmill_schedule SET last_job = ?, version = version + 1 WHERE last_job = ?";
        desk.change(sql, &pair).await?;
    }
    Ok(())
}

impl Database {
    /// Follows up some of the jobs that have ended, and returns how many. `notice` makes the job that tells of one.
    pub async fn follow_up(
        &self,
        notice: impl Fn(i64, &serde_json::Value) -> NewJob,
    ) -> Result<usize> {
        let ended = format!(
            "SELECT id FROM gristmill_job WHERE follow_up = TRUE AND finished IS NOT NULL LIMIT {JOBS_AT_ONCE}"
        );
        let ids = integers(self.ask(&ended, &[], &[Integer]).await?);
        if ids.is_empty() {
            return Ok(0);
        }
        let mut desk = self.desk_transaction().await?;
        let sql = format!(
            "SELECT id, state, notices, follow_up FROM gristmill_job WHERE id IN {} FOR UPDATE SKIP LOCKED",
            listed(ids)
        );
        let mut count = 0;
        for row in desk.query(&sql, &[], &[Integer, Text, Text, Boolean]).await? {
            let mut cells = Cells::of(row);
            let (id, state) = (cells.integer(), cells.text());
            let notices = cells.optional_text();
            if !cells.flag() {
                continue;
            }
            count += 1;
            release_dependents(&mut desk, id, &state).await?;
            let notices: serde_json::Value =
                notices.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
            let targets = &notices[if state == "succeeded" { "succeeded" } else { "failed" }];
            if targets.as_array().is_some_and(|targets| !targets.is_empty()) {
                submit::insert(&mut desk, &notice(id, targets)).await?;
            }
            for trigger in notices["triggers"][&state].as_array().into_iter().flatten() {
                events::add(&mut desk, trigger.as_str().unwrap_or_default(), id, "{}").await?;
            }
            let sql = "UPDATE gristmill_job SET follow_up = NULL, notices = NULL WHERE id = ?";
            desk.change(sql, &[Value::Integer(id)]).await?;
        }
        desk.commit().await.map(|()| count)
    }

    /// Queues the jobs whose wait before a retry is over.
    pub async fn queue_rested_jobs(&self) -> Result<u64> {
        let rested = "state = 'waiting' AND deadline <= NOW_MS";
        // Asking first spares an idle SQLite file a write lock.
        let sql = format!("SELECT 1 FROM gristmill_job WHERE {rested} LIMIT 1");
        if self.ask(&sql, &[], &[]).await?.is_empty() {
            return Ok(0);
        }
        self.tell(&format!("UPDATE gristmill_job SET state = 'queued' WHERE {rested}"), &[]).await
    }
}

async fn release_dependents(desk: &mut Desk, ended: i64, state: &str) -> Result<()> {
    let key = [Value::Integer(ended)];
    let sql = "SELECT job, must_succeed FROM gristmill_dependency WHERE needs = ? ORDER BY job";
    let dependents = desk.query(sql, &key, &[Integer, Boolean]).await?;
    desk.change("DELETE FROM gristmill_dependency WHERE needs = ?", &key).await?;
    for mut cells in dependents.into_iter().map(Cells::of) {
        let job = cells.integer();
        if cells.flag() && state != "succeeded" {
            let how = if state == "cancelled" { "was cancelled" } else { "failed" };
            let cause = format!("job {ended}, which this job depends on, {how}");
            let hint =
                format!("`gristmill job get {ended}` says why; rerun that job, and then this one");
            outcomes::end(
                desk,
                job,
                "waiting",
                &Err(Error::new(Code::DependencyFailed, cause, hint)),
            )
            .await?;
            continue;
        }
        // Locked first, so that of two leaders who each remove a last dependency, one sees both gone.
        let key = [Value::Integer(job)];
        desk.ids("SELECT id FROM gristmill_job WHERE id = ? FOR UPDATE", &key).await?;
        let sql = "SELECT needs FROM gristmill_dependency WHERE job = ? LIMIT 1";
        if desk.ids(sql, &key).await?.is_empty() {
            let sql = "UPDATE gristmill_job SET state = 'queued', deadline = NOW_MS \
                       WHERE id = ? AND STATE_IS 'waiting' AND deadline IS NULL";
            desk.change(sql, &key).await?;
        }
    }
    Ok(())
}

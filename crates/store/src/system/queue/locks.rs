//! Named locks. A lock is held for as long as its attempt holds its job, so it shares that lease
//! and needs no release.

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind::{Boolean, Integer, Text};
use gristmill_spec_compiler::Value;

use super::RunningJob;
use super::sql::{Cells, text};
use crate::{Database, Row};

#[derive(Debug, Clone)]
pub struct Lock {
    pub name: String,
    /// The job that last took it.
    pub job: i64,
    attempt: i64,
    pub is_held: bool,
    /// The job that was to run once under it, and succeeded.
    pub done_by: Option<i64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockAnswer {
    Taken,
    HeldBy(i64),
    DoneBy(i64),
}

const LOCKS: &str = "SELECT name, job, l.attempt, once, done_by, j.attempt, j.state \
    FROM gristmill_lock l LEFT JOIN gristmill_job j ON j.id = l.job";

fn read(row: Row) -> Lock {
    let mut cells = Cells::of(row);
    let (name, job, attempt) = (cells.text(), cells.integer(), cells.integer());
    let (is_once, done_by) = (cells.flag(), cells.optional_integer());
    let (current, state) = (cells.integer(), cells.text());
    Lock {
        name,
        job,
        attempt,
        is_held: state == "running" && current == attempt,
        done_by: done_by.or((is_once && state == "succeeded").then_some(job)),
    }
}

impl Database {
    /// With `once`, the job's success is remembered under the name.
    pub async fn take_lock(&self, name: &str, job: &RunningJob, once: bool) -> Result<LockAnswer> {
        self.settle_abandoned_jobs().await?;
        let own =
            [Value::Integer(job.id), Value::Integer(job.attempt), Value::Boolean(once), text(name)];
        loop {
            match self.read_locks("WHERE name = ?", &[text(name)]).await?.pop() {
                None => {
                    let mut desk = self.desk().await?;
                    let sql =
                        "INSERT INTO gristmill_lock (job, attempt, once, name) VALUES (?, ?, ?, ?)";
                    desk.insert_if_absent(sql, "name", &own).await?;
                }
                Some(lock) if (lock.job, lock.attempt) == (job.id, job.attempt) => {
                    return Ok(LockAnswer::Taken);
                }
                Some(Lock { done_by: Some(earlier), .. }) if once => {
                    return Ok(LockAnswer::DoneBy(earlier));
                }
                Some(lock) if lock.is_held => return Ok(LockAnswer::HeldBy(lock.job)),
                Some(lock) => {
                    let sql = "UPDATE gristmill_lock SET done_by = ?, job = ?, attempt = ?, once = ? \
                               WHERE name = ? AND job = ? AND attempt = ?";
                    let done_by = [super::sql::optional_integer(lock.done_by)];
                    let seen = [lock.job, lock.attempt].map(Value::Integer);
                    self.tell(sql, &[&done_by[..], &own, &seen].concat()).await?;
                }
            }
        }
    }

    /// Those that are held or remember a run, by name.
    pub async fn locks(&self) -> Result<Vec<Lock>> {
        self.settle_abandoned_jobs().await?;
        let mut locks = self.read_locks("ORDER BY name", &[]).await?;
        locks.retain(|lock| lock.is_held || lock.done_by.is_some());
        Ok(locks)
    }

    /// Removes a lock, unless it has been taken since it was read.
    pub async fn forget_lock(&self, lock: &Lock) -> Result<u64> {
        let sql = "DELETE FROM gristmill_lock WHERE name = ? AND job = ? AND attempt = ?";
        self.tell(sql, &[text(&lock.name), Value::Integer(lock.job), Value::Integer(lock.attempt)])
            .await
    }

    /// Removes those that say nothing, and makes the others independent of their jobs' records.
    pub(super) async fn prune_locks(&self) -> Result<()> {
        for lock in self.read_locks("WHERE done_by IS NULL", &[]).await? {
            match lock.done_by {
                None if lock.is_held => 0,
                None => self.forget_lock(&lock).await?,
                Some(job) => {
                    let sql = "UPDATE gristmill_lock SET done_by = ? WHERE name = ?";
                    self.tell(sql, &[Value::Integer(job), text(&lock.name)]).await?
                }
            };
        }
        Ok(())
    }

    async fn read_locks(&self, rest: &str, values: &[Value]) -> Result<Vec<Lock>> {
        let kinds = [Text, Integer, Integer, Boolean, Integer, Integer, Text];
        Ok(self
            .ask(&format!("{LOCKS} {rest}"), values, &kinds)
            .await?
            .into_iter()
            .map(read)
            .collect())
    }
}

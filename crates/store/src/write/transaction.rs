//! A write transaction and its locks.

use std::sync::Arc;

use gristmill_proto::{Error, Result};
use gristmill_query::{Dialect, Plan};
use gristmill_spec_compiler::{Kind, Model, TypeId, Value};
use xxhash_rust::xxh3::xxh3_64;

use super::changes::Changes;
use crate::driver::{Connection, Pool, busy};
use crate::read::check_patterns;
use crate::system::queue::check_still_held;
use crate::system::{COMMIT_TABLE, now};
use crate::{Database, IdSet, JobResult, Row, RunningJob, Viewer};

/// Named locks are shared by all of a server's databases.
pub(crate) const MYSQL_LOCK: &str = "SHA2(CONCAT(DATABASE(), '.', ?), 224)";

pub(crate) fn postgres_lock(name: &str) -> i64 {
    (xxh3_64(name.as_bytes()) >> 1) as i64
}

/// What an attempt's transaction is known by: in PostgreSQL its name, and in MySQL a lock that it holds.
fn session_label(job: i64, attempt: i64) -> String {
    format!("gristmill job {job} attempt {attempt}")
}

/// Dropping it uncommitted closes its connection, which undoes it.
pub struct Transaction {
    pub(crate) connection: Connection,
    pub(crate) database: Database,
    pub(crate) dialect: Dialect,
    /// What `created` and `updated` are set to.
    pub(super) moment: Value,
    pub(super) job: Value,
    /// The attempt that must still hold its job for this to commit.
    attempt: Option<RunningJob>,
    /// Statements that put back what a load into empty tables dropped.
    pub(super) before_commit: Vec<String>,
    pub(super) changes: Option<Changes>,
    changes_at_restart_point: Option<Changes>,
}

impl Database {
    /// Waits until no other Gristmill process is writing rows of these types.
    pub async fn begin(
        &self,
        model: &Arc<Model>,
        types: &[TypeId],
        job: &RunningJob,
    ) -> Result<Transaction> {
        let mut tables: Vec<&str> =
            types.iter().map(|&data| model[model.root(data)].table.as_str()).collect();
        // In one order, so that two writers cannot each hold what the other waits for.
        tables.sort_unstable();
        tables.dedup();
        let mut transaction = Transaction::begin(self, &self.0.rows, &tables, Some(job)).await?;
        self.check_fit(&mut transaction.connection, model, types).await?;
        (transaction.job, transaction.attempt) = (Value::Integer(job.id()), Some(job.clone()));
        transaction.changes = Changes::of(model);
        Ok(transaction)
    }

    /// Ends the transaction of an attempt whose lease has lapsed. A process that is frozen, or whose
    /// machine has vanished, would otherwise keep its tables from every other writer.
    pub(crate) async fn cut_off(&self, job: i64, attempt: i64) -> Result<()> {
        let (mut connection, label) =
            (self.0.ledger.pool.acquire().await?, Value::Text(session_label(job, attempt)));
        match self.dialect() {
            Dialect::Sqlite => {}
            Dialect::Postgres => {
                let sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity \
                           WHERE datname = current_database() AND application_name = $1";
                connection.query(sql, &[&label], &[]).await?;
            }
            Dialect::MySql => {
                let sql = format!("SELECT CAST(IS_USED_LOCK({MYSQL_LOCK}) AS SIGNED)");
                if let [Value::Integer(id)] =
                    connection.query(&sql, &[&label], &[Kind::Integer]).await?.concat()[..]
                {
                    connection.run(&format!("KILL {id}")).await?;
                }
            }
        }
        connection.release();
        Ok(())
    }
}

impl Transaction {
    pub(super) fn viewer(&self) -> Viewer {
        self.attempt.as_ref().and_then(|job| job.viewer.get().cloned()).unwrap_or_default()
    }

    pub(crate) async fn for_schema(database: &Database, pool: &Pool) -> Result<Self> {
        Self::begin(database, pool, &["gristmill_schema"], None).await
    }

    pub(crate) async fn begin(
        database: &Database,
        pool: &Pool,
        locks: &[&str],
        job: Option<&RunningJob>,
    ) -> Result<Self> {
        let label = job.map(|job| session_label(job.id(), job.attempt()));
        let (dialect, wait) = (database.dialect(), database.0.write_wait);
        let mut connection = pool.acquire().await?;
        connection.set_reusable(false);
        match dialect {
            Dialect::Sqlite => connection.run("BEGIN IMMEDIATE").await?,
            Dialect::Postgres => {
                // Zero would mean no limit. Compiling a plan takes longer than any of these statements runs.
                let wait = wait.as_millis().max(1);
                let mut sql = format!(
                    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {wait}; SET LOCAL jit = off"
                );
                sql.extend(label.map(|label| format!("; SET LOCAL application_name = '{label}'")));
                sql.extend(locks.iter().map(|name| {
                    format!("; SELECT pg_advisory_xact_lock({})", postgres_lock(name))
                }));
                connection.run(&sql).await?;
            }
            Dialect::MySql => {
                let sql = &format!("SELECT GET_LOCK({MYSQL_LOCK}, ?)");
                for name in label.as_deref().iter().chain(locks) {
                    let values =
                        [&Value::Text((*name).to_owned()), &Value::Integer(wait.as_secs() as i64)];
                    if connection.query(sql, &values, &[Kind::Integer]).await?
                        != [[Value::Integer(1)]]
                    {
                        return Err(busy());
                    }
                }
                connection.run("BEGIN").await?;
            }
        }
        Ok(Self::around(database, connection))
    }

    /// For a caller that begins and ends transactions by itself.
    pub(crate) fn around(database: &Database, connection: Connection) -> Self {
        Self {
            connection,
            database: database.clone(),
            dialect: database.dialect(),
            moment: now(),
            job: Value::Null,
            attempt: None,
            before_commit: Vec::new(),
            changes: None,
            changes_at_restart_point: None,
        }
    }

    /// Commits, with the mark that the job has done all its work.
    pub async fn commit_job(mut self, job: &RunningJob, result: Option<&JobResult>) -> Result<()> {
        self.mark_job(job, result).await?;
        self.commit().await
    }

    pub(crate) async fn mark_job(
        &mut self,
        job: &RunningJob,
        result: Option<&JobResult>,
    ) -> Result<()> {
        let json = Value::Text(serde_json::to_string(&result).map_err(Error::internal)?);
        let placeholders = (1..=3)
            .map(|position| self.dialect.placeholder(position))
            .collect::<Vec<_>>()
            .join(", ");
        let sql =
            format!("INSERT INTO {COMMIT_TABLE} (job, recorded, result) VALUES ({placeholders})");
        self.connection.execute(&sql, &[&Value::Integer(job.id()), &now(), &json]).await.map(drop)
    }

    pub async fn commit(mut self) -> Result<()> {
        for sql in std::mem::take(&mut self.before_commit) {
            self.connection.run(&sql).await?;
        }
        if self.changes.is_some() {
            Box::pin(self.record_events()).await?;
        }
        if let Some(attempt) = &self.attempt {
            check_still_held(&self.database, &mut self.connection, attempt).await?;
        }
        self.end("COMMIT").await
    }

    pub async fn roll_back(self) -> Result<()> {
        self.end("ROLLBACK").await
    }

    /// Undoes the transaction because of `error`, and gives the error back.
    pub async fn abandon(self, error: Error) -> Error {
        // If this fails, closing the connection does the same.
        let _ = self.roll_back().await;
        error
    }

    async fn end(mut self, how: &str) -> Result<()> {
        self.connection.run(how).await?;
        let is_clean = self.dialect != Dialect::MySql
            || self.connection.run("DO RELEASE_ALL_LOCKS()").await.is_ok();
        if is_clean {
            self.connection.release();
        }
        Ok(())
    }

    /// Marks a point to which [`Self::restart`] returns.
    pub async fn set_restart_point(&mut self) -> Result<()> {
        self.changes_at_restart_point.clone_from(&self.changes);
        self.connection.run("SAVEPOINT restart_point").await
    }

    pub async fn restart(&mut self) -> Result<()> {
        self.changes.clone_from(&self.changes_at_restart_point);
        self.connection.run("ROLLBACK TO SAVEPOINT restart_point").await
    }

    /// Reads as [`Database::fetch`] does, seeing this transaction's changes.
    pub async fn fetch(&mut self, plan: &Plan<'_>) -> Result<Vec<Row>> {
        let statement = plan.rows(self.dialect)?;
        let mut rows = self.connection.fetch(&statement).await?;
        check_patterns(&mut self.connection, self.dialect, &statement).await?;
        rows.iter_mut().try_for_each(|row| self.database.finish_row(plan.columns(), row))?;
        Ok(rows)
    }

    /// The values of a plan's first column, which is `id`.
    pub async fn ids(&mut self, plan: &Plan<'_>) -> Result<IdSet> {
        let statement = plan.rows(self.dialect)?;
        let mut rows = self.connection.stream(&statement)?;
        let mut ids = IdSet::default();
        while let Some(row) = rows.next().await? {
            row[0].as_integer().into_iter().for_each(|id| ids.insert(id));
        }
        drop(rows);
        check_patterns(&mut self.connection, self.dialect, &statement).await?;
        Ok(ids)
    }

    pub(crate) async fn is_empty(&mut self, table: &str) -> Result<bool> {
        let sql = format!("SELECT 1 FROM {} LIMIT 1", self.dialect.quote(table));
        Ok(self.connection.query(&sql, &[], &[]).await?.is_empty())
    }

    /// Lets the planner see a large load at once. MySQL notices by itself.
    pub async fn refresh_statistics(&mut self, model: &Model, data: TypeId) -> Result<()> {
        for member in model.chain(data) {
            let table = self.dialect.quote(&model[member].table);
            match self.dialect {
                Dialect::Sqlite => {
                    self.connection
                        .run(&format!("PRAGMA analysis_limit = 1000; ANALYZE {table}"))
                        .await?
                }
                Dialect::Postgres => {
                    self.connection.run(&format!("ANALYZE (SKIP_LOCKED) {table}")).await?
                }
                Dialect::MySql => {}
            }
        }
        Ok(())
    }
}

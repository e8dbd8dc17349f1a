//! Runs a script so that, whenever its process dies, the old schema holds or the new can be finished.
//!
//! What must be taken back or finished is recorded first, and whoever next opens the database does it.
//! SQLite needs one transaction. PostgreSQL commits what it adds to tables in use, and then does the
//! rest in one. MySQL commits every statement, so its switch is recorded as it goes.

use std::time::{Duration, Instant};

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};
use serde::{Deserialize, Serialize};

use super::catalog::Catalog;
use super::history::Record;
use super::script::{Script, Task, Undo};
use crate::driver::Connection;
use crate::system::{MODEL_TABLE, has_table, now};
use crate::write::{MYSQL_LOCK, postgres_lock};
use crate::{Database, RunningJob, Transaction};

pub(crate) const MIGRATION_LOCK: &str = "gristmill_migration";
/// Whoever comes after a statement that waits for a lock waits too, so it gives way this soon.
const POSTGRES_LOCK_WAIT: &str = "SET lock_timeout = 200";
const RETRY_GAP: Duration = Duration::from_millis(250);
const PENDING: &str = "pending";
pub(super) const SWITCHING: &str = "switching";
pub(crate) const APPLIED: &str = "applied";

/// What an unfinished migration leaves to do.
#[derive(Default, Serialize, Deserialize)]
struct Work {
    undo: Vec<Undo>,
    statements: Vec<String>,
}

/// Puts the rows into the shadow tables.
pub(crate) trait Filler {
    fn fill(
        &mut self,
        session: &mut Session,
        change: usize,
    ) -> impl Future<Output = Result<()>> + Send;
}

/// A connection that holds the one lock for changing the schema. Dropping it frees the lock.
pub(crate) struct Session {
    pub transaction: Transaction,
    writer_locks: Vec<String>,
}

/// Takes a lock that lasts as long as the connection, if it is free.
pub(crate) async fn try_lock(
    connection: &mut Connection,
    dialect: Dialect,
    name: &str,
) -> Result<bool> {
    let (sql, value) = match dialect {
        Dialect::Sqlite => return Ok(true),
        Dialect::Postgres => {
            ("SELECT pg_try_advisory_lock($1)::int".to_owned(), Value::Integer(postgres_lock(name)))
        }
        Dialect::MySql => {
            (format!("SELECT GET_LOCK({MYSQL_LOCK}, 0)"), Value::Text(name.to_owned()))
        }
    };
    Ok(connection.query(&sql, &[&value], &[Kind::Integer]).await? == [[Value::Integer(1)]])
}

/// It asks again and again, since PostgreSQL builds no index beside a statement that is waiting.
pub(crate) async fn wait_for_lock(
    connection: &mut Connection,
    dialect: Dialect,
    name: &str,
) -> Result<()> {
    while !try_lock(connection, dialect, name).await? {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Ok(())
}

impl Database {
    /// Takes back or finishes what a process that died left, unless another is at work.
    pub(crate) async fn settle_migration(&self) -> Result<()> {
        let mut connection = self.connection().await?;
        let sql = format!("SELECT state FROM {MODEL_TABLE} WHERE work IS NOT NULL");
        let states = connection.query(&sql, &[], &[Kind::Text]).await?;
        if states.is_empty() {
            connection.release();
            return Ok(());
        }
        connection.set_reusable(false);
        if states[0][0].to_string() == SWITCHING {
            wait_for_lock(&mut connection, self.dialect(), MIGRATION_LOCK).await?;
        } else if !try_lock(&mut connection, self.dialect(), MIGRATION_LOCK).await? {
            return Ok(());
        }
        let mut session = Session::on(self, connection).await?;
        match session.settle(true).await {
            // The tables work as they are, and the next process tries again.
            Err(error)
                if states[0][0].to_string() == PENDING && error.code == Code::DatabaseBusy =>
            {
                Ok(())
            }
            outcome => outcome,
        }?;
        session.close().await
    }
}

impl Session {
    /// Waits for any other migration, however long that takes.
    pub async fn open(database: &Database) -> Result<Self> {
        let mut connection = database.connection().await?;
        connection.set_reusable(false);
        wait_for_lock(&mut connection, database.dialect(), MIGRATION_LOCK).await?;
        let mut session = Self::on(database, connection).await?;
        session.settle(true).await?;
        if database.dialect() == Dialect::Sqlite {
            session.connection().run("BEGIN IMMEDIATE").await?;
        }
        Ok(session)
    }

    async fn on(database: &Database, mut connection: Connection) -> Result<Self> {
        match database.dialect() {
            // A reference then stays with its table's name, which a copy takes over.
            Dialect::Sqlite => {
                connection.run("PRAGMA foreign_keys = OFF; PRAGMA legacy_alter_table = ON").await?
            }
            Dialect::Postgres => {
                connection
                    .run(&format!("{POSTGRES_LOCK_WAIT}; SET jit = off; SET statement_timeout = 0"))
                    .await?
            }
            Dialect::MySql => {
                connection.run("SET SESSION foreign_key_checks = 0, lock_wait_timeout = 1").await?;
                // MySQL asks for a privilege, and only a very wide table needs it.
                let _ = connection.run(crate::schema::ALLOW_WIDE_TABLES).await;
            }
        }
        Ok(Self {
            transaction: Transaction::around(database, connection),
            writer_locks: Vec::new(),
        })
    }

    pub fn connection(&mut self) -> &mut Connection {
        &mut self.transaction.connection
    }

    pub fn catalog(&mut self) -> Catalog<'_> {
        Catalog {
            engine: self.transaction.database.0.engine,
            connection: &mut self.transaction.connection,
        }
    }

    fn dialect(&self) -> Dialect {
        self.transaction.dialect
    }

    /// Whether to try again after `error`. It pauses, so that those who queued behind get through.
    async fn tries_again(&self, error: &Error, since: Instant) -> bool {
        let is_due = error.code == Code::DatabaseBusy
            && since.elapsed() < self.transaction.database.0.write_wait;
        if is_due {
            tokio::time::sleep(RETRY_GAP).await;
        }
        is_due
    }

    /// Keeps Gristmill's writers from these root tables. It holds none while it waits long for another.
    pub async fn lock_writers(&mut self, mut tables: Vec<String>) -> Result<()> {
        tables.sort_unstable();
        tables.dedup();
        let since = Instant::now();
        loop {
            let Err(error) = self.try_writer_locks(&tables).await else { return Ok(()) };
            self.unlock_writers().await?;
            if !self.tries_again(&error, since).await {
                return Err(error);
            }
        }
    }

    async fn try_writer_locks(&mut self, tables: &[String]) -> Result<()> {
        for table in tables {
            match self.dialect() {
                Dialect::Sqlite => continue,
                Dialect::Postgres => {
                    self.connection()
                        .run(&format!("SELECT pg_advisory_lock({})", postgres_lock(table)))
                        .await?
                }
                Dialect::MySql => {
                    let sql = format!("SELECT GET_LOCK({MYSQL_LOCK}, 1)");
                    if self
                        .connection()
                        .query(&sql, &[&Value::Text(table.clone())], &[Kind::Integer])
                        .await?
                        != [[Value::Integer(1)]]
                    {
                        return Err(crate::driver::busy());
                    }
                }
            }
            self.writer_locks.push(table.clone());
        }
        Ok(())
    }

    async fn unlock_writers(&mut self) -> Result<()> {
        for table in std::mem::take(&mut self.writer_locks) {
            match self.dialect() {
                Dialect::Postgres => {
                    self.connection()
                        .run(&format!("SELECT pg_advisory_unlock({})", postgres_lock(&table)))
                        .await?
                }
                _ => drop(
                    self.connection()
                        .execute(&format!("DO RELEASE_LOCK({MYSQL_LOCK})"), &[&Value::Text(table)])
                        .await?,
                ),
            }
        }
        Ok(())
    }

    /// Frees its locks at once, and not only when the server sees the connection go.
    pub async fn close(mut self) -> Result<()> {
        match self.dialect() {
            // There may be no transaction to end.
            Dialect::Sqlite => drop(self.connection().run("ROLLBACK").await),
            Dialect::Postgres => self.connection().run("SELECT pg_advisory_unlock_all()").await?,
            Dialect::MySql => self.connection().run("DO RELEASE_ALL_LOCKS()").await?,
        }
        Ok(())
    }

    pub async fn run(
        mut self,
        script: &Script,
        record: &Record,
        job: Option<&RunningJob>,
        filler: &mut impl Filler,
    ) -> Result<()> {
        let work = |undo: &[Undo], statements: Vec<String>| {
            serde_json::to_string(&Work { undo: undo.to_vec(), statements })
                .map(Value::Text)
                .map_err(Error::internal)
        };
        let [model, summary] = record.to_values()?;
        let marks: Vec<String> = (1..=5).map(|at| self.dialect().placeholder(at)).collect();
        let sql = format!(
            "INSERT INTO {MODEL_TABLE} (state, done, model, summary, job, recorded, work) VALUES ('{PENDING}', 0, {})",
            marks.join(", ")
        );
        let number = Value::Integer(job.map_or(0, RunningJob::id));
        self.connection()
            .execute(&sql, &[&model, &summary, &number, &now(), &work(&script.undo, Vec::new())?])
            .await?;

        let (state, left) = match self.dialect() {
            Dialect::MySql => (SWITCHING, [&script.switch[..], &script.after].concat()),
            _ => (APPLIED, script.after.clone()),
        };
        let decide = async {
            self.prepare(script, filler).await?;
            let (state, work) =
                if left.is_empty() { (APPLIED, Value::Null) } else { (state, work(&[], left)?) };
            let work = crate::schema::ddl::literal(self.dialect(), &work);
            self.step(&format!("UPDATE {MODEL_TABLE} SET state = '{state}', work = {work} WHERE state = '{PENDING}'")).await?;
            if let Some(job) = job {
                self.transaction.mark_job(job, None).await?;
            }
            self.step("COMMIT").await
        };
        if let Err(error) = decide.await {
            // If this fails too, the record stays for the next process.
            if self.connection().run("ROLLBACK").await.is_ok() && self.settle(false).await.is_ok() {
                let _ = self.close().await;
            }
            return Err(error);
        }
        if self.dialect() == Dialect::Postgres {
            self.unlock_writers().await?;
        }
        self.settle(false).await?;
        self.close().await
    }

    /// All that comes before the point from which there is no way back.
    async fn prepare(&mut self, script: &Script, filler: &mut impl Filler) -> Result<()> {
        let dialect = self.dialect();
        let list = |tables: &[String], mode: &str| {
            tables
                .iter()
                .map(|name| format!("{}{mode}", dialect.quote(name)))
                .collect::<Vec<_>>()
                .join(", ")
        };
        for task in &script.early {
            self.task(task, filler).await?;
        }
        let mut freezer = None;
        match dialect {
            Dialect::Postgres => {
                self.step("BEGIN").await?;
                if !script.frozen.is_empty() {
                    self.together(&[format!(
                        "LOCK TABLE {} IN SHARE MODE",
                        list(&script.frozen, "")
                    )])
                    .await?;
                }
            }
            // A session that locks tables can use no others.
            Dialect::MySql if !script.frozen.is_empty() => {
                let mut connection = self.transaction.database.connection().await?;
                connection.set_reusable(false);
                let mut other = Self::on(&self.transaction.database, connection).await?;
                other.patiently(&format!("LOCK TABLES {}", list(&script.frozen, " READ"))).await?;
                freezer = Some(other);
            }
            _ => {}
        }
        for task in &script.build {
            self.task(task, filler).await?;
        }
        if let Some(mut other) = freezer {
            other.connection().run("UNLOCK TABLES").await?;
        }
        match dialect {
            // Once the switch has begun it cannot give up, so it first sees that the tables can be had.
            Dialect::MySql if !script.switched.is_empty() => {
                self.patiently(&format!("LOCK TABLES {}", list(&script.switched, " WRITE")))
                    .await?;
                self.step("UNLOCK TABLES").await
            }
            Dialect::MySql => Ok(()),
            _ => self.together(&script.switch).await,
        }
    }

    async fn task(&mut self, task: &Task, filler: &mut impl Filler) -> Result<()> {
        match task {
            Task::Sql(sql) => self.patiently(sql).await,
            Task::Patient(sql) => {
                self.connection().run("SET lock_timeout = 0").await?;
                let outcome = self.step(sql).await;
                outcome.and(self.connection().run(POSTGRES_LOCK_WAIT).await)
            }
            Task::Fill(change) => filler.fill(self, *change).await,
        }
    }

    async fn step(&mut self, sql: &str) -> Result<()> {
        crash_point();
        self.connection().run(sql).await
    }

    async fn patiently(&mut self, sql: &str) -> Result<()> {
        let since = Instant::now();
        loop {
            match self.step(sql).await {
                Err(error) if self.tries_again(&error, since).await => {}
                outcome => return outcome,
            }
        }
    }

    /// Within a transaction. If one cannot have its lock, all give theirs up for a moment.
    async fn together(&mut self, statements: &[String]) -> Result<()> {
        let since = Instant::now();
        self.connection().run("SAVEPOINT together").await?;
        loop {
            let all = async {
                for sql in statements {
                    self.step(sql).await?;
                }
                Result::<()>::Ok(())
            };
            let Err(error) = all.await else { return Ok(()) };
            let _ = self.connection().run("ROLLBACK TO SAVEPOINT together").await;
            if !self.tries_again(&error, since).await {
                return Err(error);
            }
        }
    }

    /// Does what the journal has left, outside any transaction. A process that died may have `begun` it.
    async fn settle(&mut self, begun: bool) -> Result<()> {
        let sql = format!(
            "SELECT id, state, work, done FROM {MODEL_TABLE} WHERE work IS NOT NULL ORDER BY id"
        );
        for row in self
            .connection()
            .query(&sql, &[], &[Kind::Integer, Kind::Text, Kind::Text, Kind::Integer])
            .await?
        {
            let (id, done) = (&row[0], row[3].as_integer().unwrap_or(0) as usize);
            let work: Work = serde_json::from_str(&row[2].to_string()).map_err(Error::internal)?;
            if row[1].to_string() == PENDING {
                self.take_back(&work.undo).await?;
                self.step(&format!("DELETE FROM {MODEL_TABLE} WHERE id = {id}")).await?;
                continue;
            }
            if self.dialect() == Dialect::Sqlite {
                self.attach_ledger().await?;
            }
            for (at, sql) in work.statements.iter().enumerate().skip(done) {
                if let Err(error) = self.run_to_end(sql, begun && at == done).await {
                    self.mark_as_not_done(id, &work.statements[at..]).await;
                    return Err(Error {
                        cause: format!(
                            "a migration cannot be finished: {}, in: {sql}",
                            error.cause
                        ),
                        hint:
                            "put right what stands in its way; the next command goes on from there"
                                .to_owned(),
                        ..error
                    });
                }
                self.step(&format!("UPDATE {MODEL_TABLE} SET done = {} WHERE id = {id}", at + 1))
                    .await?;
            }
            self.step(&format!(
                "UPDATE {MODEL_TABLE} SET state = '{APPLIED}', work = NULL WHERE id = {id}"
            ))
            .await?;
        }
        Ok(())
    }

    /// Only the first statement that is left is taken as perhaps done, so one that does nothing goes there.
    async fn mark_as_not_done(&mut self, id: &Value, left: &[String]) {
        if self.dialect() == Dialect::MySql {
            let work = Work { undo: Vec::new(), statements: [&["DO 0".to_owned()], left].concat() };
            let sql = format!("UPDATE {MODEL_TABLE} SET done = 0, work = ? WHERE id = {id}");
            if let Ok(json) = serde_json::to_string(&work) {
                // If the connection has broken, the statement may well be done.
                let _ = self.connection().execute(&sql, &[&Value::Text(json)]).await;
            }
        }
    }

    /// A statement `may_be_done` if a process died between it and its record.
    async fn run_to_end(&mut self, sql: &str, may_be_done: bool) -> Result<()> {
        loop {
            crash_point();
            match self.connection().run_unless_done(sql, may_be_done).await {
                Err(error) if self.tries_again(&error, Instant::now()).await => {}
                // Rows that lacked their target before are kept, and the key holds for new ones.
                Err(error) if error.code == Code::RowInUse && sql.contains(" VALIDATE ") => {
                    return Ok(());
                }
                outcome => return outcome,
            }
        }
    }

    async fn take_back(&mut self, undo: &[Undo]) -> Result<()> {
        let (dialect, since) = (self.dialect(), Instant::now());
        for Undo { sql, unless_filled } in undo.iter().rev() {
            if let Some(table) = unless_filled
                && has_table(self.connection(), dialect, table).await?
                && !self.transaction.is_empty(table).await?
            {
                continue;
            }
            crash_point();
            while let Err(error) = self.connection().run_unless_done(sql, true).await {
                if !self.tries_again(&error, since).await {
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// SQLite's second file, as `ledger`.
    async fn attach_ledger(&mut self) -> Result<()> {
        let file = Value::Text(self.transaction.database.ledger_file().await?);
        let attached = self
            .connection()
            .query("SELECT 1 FROM pragma_database_list WHERE name = 'ledger'", &[], &[])
            .await?;
        if attached.is_empty() {
            self.connection().execute("ATTACH ? AS ledger", &[&file]).await?;
        }
        Ok(())
    }
}

/// In a debug build, `GRISTMILL_TEST_CRASH_AT=N` ends the process as it comes here for the Nth time.
pub(crate) fn crash_point() {
    #[cfg(debug_assertions)]
    {
        use std::sync::atomic::{AtomicU64, Ordering};
        static PASSED: AtomicU64 = AtomicU64::new(0);
        let count = (PASSED.fetch_add(1, Ordering::Relaxed) + 1).to_string();
        if std::env::var("GRISTMILL_TEST_CRASH_AT").is_ok_and(|wanted| wanted == count) {
            std::process::exit(137);
        }
    }
}

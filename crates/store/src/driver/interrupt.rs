//! Stops a statement whose reader has left.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Kind, Value};

use super::pool::Turn;
use super::{Connection, Link, failure};
use crate::{Database, Row};

/// A statement that ends within this is left to, which saves its connection.
const GRACE: Duration = Duration::from_millis(25);
const SQLITE_STEPS_BETWEEN_CHECKS: i32 = 10_000;

/// How a connection's statement is reached from outside.
pub(super) enum Interrupt {
    Sqlite(Arc<AtomicBool>),
    /// The session's process and when it began, since after a failover the number may be another's.
    Postgres(Row),
    MySql(i64),
}

impl Connection {
    /// From here on, dropping it without [`Self::release`] stops what it runs.
    pub async fn stop_if_dropped(&mut self, database: &Database) -> Result<()> {
        if self.interrupt.is_none() {
            self.interrupt = Some(Box::pin(self.find_interrupt()).await?);
        }
        self.stopper = Some(database.clone());
        Ok(())
    }

    async fn find_interrupt(&mut self) -> Result<Interrupt> {
        match self.link() {
            Link::Sqlite(link) => {
                let flag = Arc::new(AtomicBool::new(false));
                let is_raised = Arc::clone(&flag);
                let mut handle = link.lock_handle().await.map_err(failure)?;
                handle.set_progress_handler(SQLITE_STEPS_BETWEEN_CHECKS, move || {
                    !is_raised.load(Ordering::Relaxed)
                });
                Ok(Interrupt::Sqlite(flag))
            }
            Link::Postgres(_) => {
                let sql = "SELECT pid, backend_start FROM pg_stat_get_activity(pg_backend_pid())";
                Ok(Interrupt::Postgres(
                    self.query(sql, &[], &[Kind::Integer, Kind::DateTime]).await?.concat(),
                ))
            }
            Link::MySql(_) => match self
                .query("SELECT CAST(CONNECTION_ID() AS SIGNED)", &[], &[Kind::Integer])
                .await?
                .concat()[..]
            {
                [Value::Integer(id)] => Ok(Interrupt::MySql(id)),
                _ => Err(Error::internal("a connection has no id")),
            },
        }
    }
}

/// The turn is kept until the statement has stopped, so callers who leave cannot pile work on the database.
pub(super) async fn stop(mut link: Link, turn: Turn, interrupt: Interrupt, database: Database) {
    let ended =
        async { each_driver!(Link, &mut link, link => sqlx::Connection::ping(&mut **link).await) };
    let ended = tokio::time::timeout(GRACE, ended).await;
    if let Ok(Ok(())) = ended {
        return;
    }
    each_driver!(Link, &mut link, link => link.close_on_drop());
    if ended.is_err()
        && let Err(error) = end_session(interrupt, &database).await
    {
        tracing::debug!(cause = error.cause, "cannot stop a statement");
    }
    drop((link, turn));
}

/// A request to cancel would be lost if it came before the statement began, and this is not.
async fn end_session(interrupt: Interrupt, database: &Database) -> Result<()> {
    let (sql, values) = match interrupt {
        Interrupt::Sqlite(flag) => {
            flag.store(true, Ordering::Relaxed);
            return Ok(());
        }
        Interrupt::Postgres(session) => {
            ("SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity($1::integer) WHERE backend_start = $2".to_owned(), session)
        }
        Interrupt::MySql(id) => (format!("KILL {id}"), Vec::new()),
    };
    let mut connection = database.0.ledger.pool.acquire().await?;
    if values.is_empty() {
        connection.run(&sql).await?
    } else {
        connection.change(&sql, &values).await.map(drop)?
    }
    connection.release();
    Ok(())
}

//! Runs checked plans. Dropping a read stops its statement in the database.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Column, Dialect, Page, Plan, Seek, Statement};
use gristmill_runtime::trace::Span;
use gristmill_spec_compiler::{Kind, Value};
use tokio::sync::mpsc;

use crate::driver::Connection;
use crate::{Database, Row};

const BATCH_ROWS: usize = 1000;
const BATCH_BYTES: usize = 1 << 20;

/// The rows of one statement, in batches. The database runs only as far ahead as its reader.
pub struct RowStream(mpsc::Receiver<Result<Vec<Row>>>);

impl RowStream {
    /// Rows from elsewhere than a statement. They are drawn on a thread that may block.
    pub fn of(mut rows: impl Iterator<Item = Result<Row>> + Send + 'static) -> Self {
        let (sender, receiver) = mpsc::channel(1);
        tokio::task::spawn_blocking(move || {
            loop {
                let batch: Result<Vec<Row>> = rows.by_ref().take(BATCH_ROWS).collect();
                let is_last = !batch.as_ref().is_ok_and(|batch| batch.len() == BATCH_ROWS);
                if sender.blocking_send(batch).is_err() || is_last {
                    return;
                }
            }
        });
        Self(receiver)
    }

    pub async fn next(&mut self) -> Option<Result<Vec<Row>>> {
        self.0.recv().await
    }
}

impl Database {
    /// All the rows at once, for a plan with a small limit.
    pub async fn fetch(&self, plan: &Plan<'_>) -> Result<Vec<Row>> {
        self.fetch_statement(&plan.rows(self.dialect())?, plan.columns()).await
    }

    /// The same, for a statement that was kept from a plan with these columns.
    pub async fn fetch_statement(
        &self,
        statement: &Statement,
        columns: &[Column],
    ) -> Result<Vec<Row>> {
        let mut rows = self.fetch_checked(statement).await?;
        rows.iter_mut().try_for_each(|row| self.finish_row(columns, row))?;
        Ok(rows)
    }

    pub async fn fetch_page(&self, seek: &Seek<'_>) -> Result<Page> {
        let mut rows = Vec::new();
        for plan in seek.plans() {
            if !seek.is_full(&rows) {
                rows.extend(self.fetch(&plan).await?);
            }
        }
        Ok(seek.page(rows))
    }

    pub fn stream(&self, plan: &Plan<'_>) -> Result<RowStream> {
        Ok(self.spawn_stream(plan.rows(self.dialect())?, plan.columns().to_vec()))
    }

    pub fn stream_distinct(&self, plan: &Plan<'_>) -> Result<RowStream> {
        Ok(self.spawn_stream(plan.distinct_values(self.dialect())?, Vec::new()))
    }

    pub async fn count(&self, plan: &Plan<'_>) -> Result<u64> {
        self.fetch_count(&plan.count(self.dialect())?).await
    }

    pub async fn count_distinct(&self, plan: &Plan<'_>) -> Result<u64> {
        self.fetch_count(&plan.distinct_count(self.dialect())?).await
    }

    async fn fetch_count(&self, statement: &Statement) -> Result<u64> {
        let rows = self.fetch_checked(statement).await?;
        Ok(rows.first().and_then(|row| row[0].as_integer()).unwrap_or(0) as u64)
    }

    async fn fetch_checked(&self, statement: &Statement) -> Result<Vec<Row>> {
        let mut connection = self.connection().await?;
        connection.stop_if_dropped(self).await?;
        let rows = connection.fetch(statement).await?;
        check_patterns(&mut connection, self.dialect(), statement).await?;
        connection.release();
        Ok(rows)
    }

    fn spawn_stream(&self, statement: Statement, columns: Vec<Column>) -> RowStream {
        let (sender, receiver) = mpsc::channel(1);
        let database = self.clone();
        tokio::spawn(Span::current().within(async move {
            tokio::select! {
                sent = database.send_batches(&statement, &columns, &sender) => {
                    if let Err(error) = sent {
                        let _ = sender.send(Err(error)).await;
                    }
                }
                () = sender.closed() => {}
            }
        }));
        RowStream(receiver)
    }

    async fn send_batches(
        &self,
        statement: &Statement,
        columns: &[Column],
        sender: &mpsc::Sender<Result<Vec<Row>>>,
    ) -> Result<()> {
        let mut connection = self.connection().await?;
        connection.stop_if_dropped(self).await?;
        let mut rows = connection.stream(statement)?;
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(mut row) = rows.next().await? {
            self.finish_row(columns, &mut row)?;
            bytes += row.iter().map(Value::variable_bytes).sum::<usize>();
            batch.push(row);
            if batch.len() >= BATCH_ROWS || bytes >= BATCH_BYTES {
                bytes = 0;
                if sender.send(Ok(std::mem::take(&mut batch))).await.is_err() {
                    return Ok(());
                }
            }
        }
        drop(rows);
        check_patterns(&mut connection, self.dialect(), statement).await?;
        connection.release();
        let _ = sender.send(Ok(batch)).await;
        Ok(())
    }
}

/// MariaDB gives up on a pattern that backtracks too far, calls that no match, and only warns.
/// So this follows each statement that was made from a plan.
pub(crate) async fn check_patterns(
    connection: &mut Connection,
    dialect: Dialect,
    statement: &Statement,
) -> Result<()> {
    const REGEX_ERROR: Value = Value::Integer(1139);
    // No name holds a space, and values are bound.
    if dialect != Dialect::MySql || !statement.sql.contains(" REGEXP ") {
        return Ok(());
    }
    let warnings = connection.query("SHOW WARNINGS", &[], &[Kind::Text, Kind::Integer]).await?;
    if warnings.iter().any(|warning| warning[1] == REGEX_ERROR) {
        let cause = "the database gave up on a regular expression that has too many ways to match";
        return Err(Error::new(
            Code::QueryTooLarge,
            cause,
            "avoid a repeat within a repeat, as in `(a+)+`",
        ));
    }
    Ok(())
}

impl Database {
    /// Turns the cells that the database gives in another form into their values.
    pub(crate) fn finish_row(&self, columns: &[Column], row: &mut Row) -> Result<()> {
        for (column, value) in columns.iter().zip(row) {
            match &column.sealed {
                Some(sealed) => *value = self.unseal(sealed, column.kind(), value)?,
                None if column.many => *value = column.gather(value)?,
                None => {}
            }
        }
        Ok(())
    }
}

//! One interface over the three drivers. Values are bound and decoded by their declared kind.

/// Runs the same expression on whichever driver `$value` holds.
macro_rules! each_driver {
    ($enum:ident, $value:expr, $inner:ident => $body:expr) => {
        match $value {
            $enum::Sqlite($inner) => $body,
            $enum::Postgres($inner) => $body,
            $enum::MySql($inner) => $body,
        }
    };
}

mod failure;
mod interrupt;
mod mysql;
mod pool;
pub(crate) mod postgres;
pub(crate) mod sqlite;

use std::borrow::Cow;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::{Dialect, Statement};
use gristmill_runtime::trace::{Span, SpanKind};
use gristmill_spec_compiler::{Kind, Value};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, MySql, Postgres, Sqlite};

pub(crate) use self::failure::{busy, failure, orm_failure};
use self::interrupt::Interrupt;
pub(crate) use self::pool::Pool;
use self::pool::{Driver, Turn};
use crate::{Database, Row};

/// Job bookkeeping has connections of its own, so that no amount of row work can starve it.
const LEDGER_CONNECTIONS: u32 = 4;
/// A frozen process is cut off after this many seconds in a transaction on the ledger, which frees its locks.
const LEDGER_IDLE_SECONDS: u32 = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Engine {
    Sqlite,
    Postgres,
    MariaDb,
    MySql,
}

impl Engine {
    pub fn dialect(self) -> Dialect {
        match self {
            Self::Sqlite => Dialect::Sqlite,
            Self::Postgres => Dialect::Postgres,
            Self::MariaDb | Self::MySql => Dialect::MySql,
        }
    }
}

/// The URL is not repeated, since it may hold a password.
fn bad_url(why: impl std::fmt::Display) -> Error {
    Error::new(
        Code::BadSetting,
        format!("the setting `database_url` cannot be used: {why}"),
        "write postgres://USER:PASSWORD@HOST/NAME, mysql://USER:PASSWORD@HOST/NAME or sqlite://PATH",
    )
}

fn undecodable(index: usize, kind: Kind, why: impl std::fmt::Display) -> Error {
    let cause = format!("column {} of a stored row is no valid {}: {why}", index + 1, kind.name());
    Error::new(
        Code::DatabaseFailed,
        cause,
        "the table was changed by another program; correct the value there",
    )
}

pub(crate) enum Link {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PoolConnection<Postgres>),
    MySql(PoolConnection<MySql>),
}

pub(crate) struct Connection {
    /// `None` only while it is being given back.
    held: Option<(Link, Turn)>,
    reusable: bool,
    /// Known once a read has used it.
    interrupt: Option<Interrupt>,
    /// Set while dropping it is to stop its statement.
    stopper: Option<Database>,
}

impl Connection {
    fn new(link: Link, turn: Turn, interrupt: Option<Interrupt>) -> Self {
        Self { held: Some((link, turn)), reusable: true, interrupt, stopper: None }
    }

    pub fn link(&mut self) -> &mut Link {
        &mut self.held.as_mut().expect("only giving a connection back takes its link").0
    }

    /// Gives it back untested. Its last statement must have been read to its end.
    pub fn release(mut self) {
        if let Some((link, turn)) = self.held.take() {
            turn.set_aside(link, self.interrupt.take());
        }
    }

    /// A statement's span, if the work at hand is being traced. Its values are bound, and so stay out.
    pub fn span(&self, sql: &str) -> Option<Span> {
        const MAX_TRACED_BYTES: usize = 2000;
        let span = Span::child("sql", SpanKind::Client)?;
        let system = match self.held.as_ref()?.0 {
            Link::Sqlite(_) => "sqlite",
            Link::Postgres(_) => "postgresql",
            Link::MySql(_) => "mysql",
        };
        span.rename(sql.split_whitespace().next().unwrap_or_default().to_owned());
        span.set("db.system.name", system);
        span.set("db.query.text", sql[..sql.floor_char_boundary(MAX_TRACED_BYTES)].to_owned());
        Some(span)
    }

    /// A connection that is dropped while not reusable is closed, which ends its transaction and locks.
    pub fn set_reusable(&mut self, reusable: bool) {
        self.reusable = reusable;
    }

    /// Runs SQL that has no values.
    pub async fn run(&mut self, sql: &str) -> Result<()> {
        let _span = self.span(sql);
        each_driver!(Link, self.link(), link => sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut **link).await.map(drop))
            .map_err(failure)
    }

    /// The same. It is no failure that what it drops is gone, nor, if it `may_be_done`, that what it makes is there.
    pub async fn run_unless_done(&mut self, sql: &str, may_be_done: bool) -> Result<()> {
        let Link::MySql(link) = self.link() else { return self.run(sql).await };
        match sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut **link).await {
            Err(error) if !failure::says_done(&error, may_be_done) => Err(failure(error)),
            _ => Ok(()),
        }
    }

    /// Returns the id that the database made: SQLite's last, or MySQL's first.
    pub async fn execute(&mut self, sql: &str, values: &[&Value]) -> Result<i64> {
        self.outcome(sql, values.iter().copied()).await.map(|(_, id)| id)
    }

    async fn outcome<'v>(
        &mut self,
        sql: &str,
        values: impl ExactSizeIterator<Item = &'v Value>,
    ) -> Result<(u64, i64)> {
        let (_span, sql) = (self.span(sql), AssertSqlSafe(sql));
        match self.link() {
            Link::Sqlite(link) => sqlx::query_with(sql, sqlite::arguments(values)?)
                .execute(&mut **link)
                .await
                .map(|done| (done.rows_affected(), done.last_insert_rowid())),
            Link::Postgres(link) => sqlx::query_with(sql, postgres::arguments(values, &[])?)
                .execute(&mut **link)
                .await
                .map(|done| (done.rows_affected(), 0)),
            Link::MySql(link) => sqlx::query_with(sql, mysql::arguments(values)?)
                .execute(&mut **link)
                .await
                .map(|done| (done.rows_affected(), done.last_insert_id() as i64)),
        }
        .map_err(failure)
    }

    /// Returns how many rows matched.
    pub async fn change(&mut self, sql: &str, values: &[Value]) -> Result<u64> {
        self.outcome(sql, values.iter()).await.map(|(matched, _)| matched)
    }

    /// PostgreSQL only. The plan is kept, so the session must make one that suits a table of any size.
    pub async fn query_arrays(
        &mut self,
        sql: &str,
        values: &[Value],
        arrays: &[(Kind, Vec<&Value>)],
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        let _span = self.span(sql);
        let Link::Postgres(link) = self.link() else {
            return Err(Error::internal("only PostgreSQL takes arrays"));
        };
        let query =
            sqlx::query_with(AssertSqlSafe(sql), postgres::arguments(values.iter(), arrays)?);
        Rows { source: RowSource::Postgres(query.fetch(&mut **link)), kinds, _span }.collect().await
    }

    pub fn stream<'c>(&'c mut self, statement: &'c Statement) -> Result<Rows<'c>> {
        let values: Vec<&Value> = statement.values.iter().collect();
        // The driver keeps a statement by its text, with the types that its values had before a migration.
        let sql = match self.link() {
            Link::Postgres(_) if !values.is_empty() => {
                let kinds = values
                    .iter()
                    .map(|value| value.kind().map_or('_', |kind| char::from(b'a' + kind as u8)));
                let mut sql = format!("{} --", statement.sql);
                sql.extend(kinds);
                Cow::Owned(sql)
            }
            _ => Cow::Borrowed(statement.sql.as_str()),
        };
        self.stream_with(&sql, &Bindings { values, arrays: Vec::new() }, &statement.kinds)
    }

    pub fn stream_with<'c>(
        &'c mut self,
        sql: &str,
        bindings: &Bindings,
        kinds: &'c [Kind],
    ) -> Result<Rows<'c>> {
        let _span = self.span(sql);
        let (sql, values) = (AssertSqlSafe(sql), bindings.values.iter().copied());
        let source = match self.link() {
            Link::Sqlite(link) => RowSource::Sqlite(
                sqlx::query_with(sql, sqlite::arguments(values)?).fetch(&mut **link),
            ),
            // A plan for a batch is not kept: one made while the table was small would scan it as it grows.
            Link::Postgres(link) => RowSource::Postgres(
                sqlx::query_with(sql, postgres::arguments(values, &bindings.arrays)?)
                    .persistent(bindings.arrays.is_empty())
                    .fetch(&mut **link),
            ),
            Link::MySql(link) => RowSource::MySql(
                sqlx::query_with(sql, mysql::arguments(values)?).fetch(&mut **link),
            ),
        };
        Ok(Rows { source, kinds, _span })
    }

    pub async fn fetch(&mut self, statement: &Statement) -> Result<Vec<Row>> {
        self.stream(statement)?.collect().await
    }

    pub async fn query(
        &mut self,
        sql: &str,
        values: &[&Value],
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        self.stream_with(sql, &Bindings { values: values.to_vec(), arrays: Vec::new() }, kinds)?
            .collect()
            .await
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let (Some(database), Some(interrupt)) = (self.stopper.take(), self.interrupt.take())
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
            && let Some((link, turn)) = self.held.take()
        {
            runtime.spawn(interrupt::stop(link, turn, interrupt, database));
        }
        if let Some((link, _)) = self.held.as_mut().filter(|_| !self.reusable) {
            each_driver!(Link, link, link => link.close_on_drop());
        }
    }
}

#[derive(Default)]
pub(crate) struct Bindings<'v> {
    pub values: Vec<&'v Value>,
    /// PostgreSQL only. Their placeholders come after those of `values`.
    pub arrays: Vec<(Kind, Vec<&'v Value>)>,
}

enum RowSource<'c> {
    Sqlite(BoxStream<'c, sqlx::Result<sqlx::sqlite::SqliteRow>>),
    Postgres(BoxStream<'c, sqlx::Result<sqlx::postgres::PgRow>>),
    MySql(BoxStream<'c, sqlx::Result<sqlx::mysql::MySqlRow>>),
}

pub(crate) struct Rows<'c> {
    source: RowSource<'c>,
    kinds: &'c [Kind],
    _span: Option<Span>,
}

impl Rows<'_> {
    pub async fn next(&mut self) -> Result<Option<Row>> {
        let kinds = self.kinds;
        match &mut self.source {
            RowSource::Sqlite(rows) => decode_row(rows.try_next().await, kinds, sqlite::decode),
            RowSource::Postgres(rows) => decode_row(rows.try_next().await, kinds, postgres::decode),
            RowSource::MySql(rows) => decode_row(rows.try_next().await, kinds, mysql::decode),
        }
    }

    pub async fn collect(mut self) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        while let Some(row) = self.next().await? {
            rows.push(row);
        }
        Ok(rows)
    }
}

type Decoded = Result<Value, sqlx::error::BoxDynError>;

fn decode_row<R>(
    row: sqlx::Result<Option<R>>,
    kinds: &[Kind],
    decode: impl Fn(&R, usize, Kind) -> Decoded,
) -> Result<Option<Row>> {
    let Some(row) = row.map_err(failure)? else { return Ok(None) };
    let mut values = Vec::with_capacity(kinds.len());
    for (index, &kind) in kinds.iter().enumerate() {
        values.push(decode(&row, index, kind).map_err(|why| undecodable(index, kind, why))?);
    }
    Ok(Some(values))
}

/// Other programs can store NaN and infinities, which JSON cannot hold.
fn float(number: f64) -> Value {
    if number.is_finite() { Value::Float(number + 0.0) } else { Value::Null }
}

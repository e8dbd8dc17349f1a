//! Runs the queue's statements, which are written once for all three databases.
//!
//! In their text, `?` is a value, `NOW_MS` is the database's clock, `FOR UPDATE` is left out where
//! there is only one writer, and `STATE_IS` compares `state` without drawing the planner to its index.

use chrono::{DateTime, Utc};
use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};

use crate::driver::Connection;
use crate::{Database, Row};

pub(super) const UNFINISHED: &str = "('waiting', 'queued', 'running')";

/// A connection of the ledger. Dropping it in a transaction undoes that.
pub(super) struct Desk {
    connection: Connection,
    pub dialect: Dialect,
}

impl Database {
    pub(super) async fn desk(&self) -> Result<Desk> {
        self.ledger().await?;
        Ok(Desk { connection: self.0.ledger.pool.acquire().await?, dialect: self.dialect() })
    }

    /// For what lives beside the rows.
    pub(super) async fn row_desk(&self) -> Result<Desk> {
        Ok(Desk { connection: self.connection().await?, dialect: self.dialect() })
    }

    pub(super) async fn desk_transaction(&self) -> Result<Desk> {
        let mut desk = self.desk().await?;
        desk.connection.set_reusable(false);
        let begin = match desk.dialect {
            Dialect::Sqlite => "BEGIN IMMEDIATE",
            Dialect::Postgres | Dialect::MySql => "BEGIN",
        };
        desk.connection.run(begin).await.map(|()| desk)
    }

    /// One statement that gives rows.
    pub(super) async fn ask(
        &self,
        sql: &str,
        values: &[Value],
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        let mut desk = self.desk().await?;
        desk.query(sql, values, kinds).await.inspect(|_| desk.release())
    }

    /// One statement that changes rows. Returns how many matched.
    pub(super) async fn tell(&self, sql: &str, values: &[Value]) -> Result<u64> {
        let mut desk = self.desk().await?;
        desk.change(sql, values).await.inspect(|_| desk.release())
    }

    /// One PostgreSQL statement, whose last values are `arrays`.
    pub(super) async fn ask_with_arrays(
        &self,
        sql: &str,
        values: &[Value],
        arrays: Vec<(Kind, Vec<&Value>)>,
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        let (mut desk, sql) = (self.desk().await?, spelt(Dialect::Postgres, sql));
        desk.connection.query_arrays(&sql, values, &arrays, kinds).await.inspect(|_| desk.release())
    }

    /// The database's clock.
    pub async fn now(&self) -> Result<DateTime<Utc>> {
        let rows = self.ask("SELECT NOW_MS", &[], &[Kind::Integer]).await?;
        Ok(moment(integers(rows).first().copied().unwrap_or(0)))
    }
}

impl Desk {
    pub async fn query(&mut self, sql: &str, values: &[Value], kinds: &[Kind]) -> Result<Vec<Row>> {
        let values: Vec<&Value> = values.iter().collect();
        self.connection.query(&spelt(self.dialect, sql), &values, kinds).await
    }

    pub async fn ids(&mut self, sql: &str, values: &[Value]) -> Result<Vec<i64>> {
        self.query(sql, values, &[Kind::Integer]).await.map(integers)
    }

    /// Returns how many rows matched.
    pub async fn change(&mut self, sql: &str, values: &[Value]) -> Result<u64> {
        self.connection.change(&spelt(self.dialect, sql), values).await
    }

    /// Returns the id that the database made.
    pub async fn insert(&mut self, sql: &str, values: &[Value]) -> Result<i64> {
        if self.dialect == Dialect::Postgres {
            let ids = self.ids(&format!("{sql} RETURNING id"), values).await?;
            return Ok(ids.first().copied().unwrap_or(0));
        }
        self.connection.execute(&spelt(self.dialect, sql), &values.iter().collect::<Vec<_>>()).await
    }

    /// An `INSERT` that leaves a row with the same key as it is. `column` is any of the table's.
    pub async fn insert_if_absent(
        &mut self,
        sql: &str,
        column: &str,
        values: &[Value],
    ) -> Result<()> {
        let sql = match self.dialect {
            Dialect::MySql => format!("{sql} ON DUPLICATE KEY UPDATE {column} = {column}"),
            Dialect::Sqlite | Dialect::Postgres => format!("{sql} ON CONFLICT DO NOTHING"),
        };
        self.change(&sql, values).await.map(drop)
    }

    pub async fn commit(mut self) -> Result<()> {
        self.connection.run("COMMIT").await.map(|()| self.release())
    }

    pub fn release(self) {
        self.connection.release();
    }
}

pub(crate) fn spelt(dialect: Dialect, sql: &str) -> String {
    let (now, state_is) = match dialect {
        Dialect::Sqlite => ("CAST(unixepoch('subsec') * 1000 AS INTEGER)", "+state ="),
        Dialect::Postgres => (
            "(date_part('epoch', statement_timestamp()) * 1000)::bigint",
            "state IS NOT DISTINCT FROM",
        ),
        Dialect::MySql => ("CAST(UNIX_TIMESTAMP(NOW(3)) * 1000 AS SIGNED)", "state ="),
    };
    let sql = sql.replace("NOW_MS", now).replace("STATE_IS", state_is);
    match dialect {
        Dialect::Sqlite => sql.replace(" SKIP LOCKED", "").replace(" FOR UPDATE", ""),
        Dialect::MySql => sql,
        Dialect::Postgres => {
            let pieces = sql.split('?').enumerate();
            pieces
                .map(|(at, piece)| if at == 0 { piece.into() } else { format!("${at}{piece}") })
                .collect()
        }
    }
}

/// Such as `(1, 2)`. With no ids, it matches nothing.
pub(super) fn listed(ids: impl IntoIterator<Item = i64>) -> String {
    let ids: Vec<String> = ids.into_iter().map(|id| id.to_string()).collect();
    if ids.is_empty() { "(NULL)".to_owned() } else { format!("({})", ids.join(", ")) }
}

pub(super) fn placeholders(count: usize) -> String {
    vec!["?"; count].join(", ")
}

/// Rows turned on their side, for PostgreSQL's `unnest`.
pub(super) fn arrays<'r>(kinds: &[Kind], rows: &'r [Row]) -> Vec<(Kind, Vec<&'r Value>)> {
    let column = |(at, &kind)| (kind, rows.iter().map(|row: &Row| &row[at]).collect());
    kinds.iter().enumerate().map(column).collect()
}

pub(super) fn integers(rows: Vec<Row>) -> Vec<i64> {
    rows.iter().filter_map(|row| row[0].as_integer()).collect()
}

/// PostgreSQL stores no NUL, and a caller may send anything.
pub(super) fn text(text: &str) -> Value {
    Value::Text(text.replace('\0', "\\0"))
}

pub(super) fn optional_text(value: &Option<String>) -> Value {
    value.as_deref().map_or(Value::Null, text)
}

pub(super) fn optional_integer(value: Option<i64>) -> Value {
    value.map_or(Value::Null, Value::Integer)
}

pub(super) fn millis(length: std::time::Duration) -> Value {
    Value::Integer(length.as_millis().min(1 << 50) as i64)
}

pub(super) fn moment(millis: i64) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(millis).unwrap_or_default()
}

/// Reads a row's values in order.
pub(super) struct Cells(std::vec::IntoIter<Value>);

impl Cells {
    pub fn of(row: Row) -> Self {
        Self(row.into_iter())
    }

    pub fn optional_integer(&mut self) -> Option<i64> {
        self.0.next()?.as_integer()
    }

    pub fn integer(&mut self) -> i64 {
        self.optional_integer().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.0.next() == Some(Value::Boolean(true))
    }

    pub fn optional_text(&mut self) -> Option<String> {
        match self.0.next()? {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn text(&mut self) -> String {
        self.optional_text().unwrap_or_default()
    }

    pub fn bytes(&mut self) -> Option<Vec<u8>> {
        match self.0.next()? {
            Value::Binary(bytes) => Some(bytes),
            _ => None,
        }
    }
}

//! Runs the queue's statements, which are written once for all three databases.
//!
//! In their text, `?` is a value, `NOW_MS` is the database's clock, `FOR UPDATE` is left out where
//! there is only one writer, and `STATE_IS` compares `state` without drawing the planner to its index.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};

use crate::driver::Connection;
use crate::{Database, Row};

pub(in crate::system) const UNFINISHED: &str = "('waiting', 'queued', 'running')";

const ROWS_AT_ONCE: usize = 50;
const VALUES_AT_ONCE: usize = 500;

/// A connection of the ledger. Dropping it in a transaction undoes that.
pub(in crate::system) struct Desk {
    connection: Connection,
    pub dialect: Dialect,
}

impl Database {
    pub(in crate::system) async fn desk(&self) -> Result<Desk> {
        self.ledger().await?;
        Ok(Desk { connection: self.0.ledger.pool.acquire().await?, dialect: self.dialect() })
    }

    /// For what lives beside the rows.
    pub(in crate::system) async fn row_desk(&self) -> Result<Desk> {
        Ok(Desk { connection: self.connection().await?, dialect: self.dialect() })
    }

    pub(in crate::system) async fn desk_transaction(&self) -> Result<Desk> {
        let mut desk = self.desk().await?;
        desk.connection.set_reusable(false);
        let begin = match desk.dialect {
            Dialect::Sqlite => "BEGIN IMMEDIATE",
            Dialect::Postgres | Dialect::MySql => "BEGIN",
        };
        desk.connection.run(begin).await.map(|()| desk)
    }

    /// One statement that gives rows.
    pub(in crate::system) async fn ask(
        &self,
        sql: &str,
        values: &[Value],
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        let mut desk = self.desk().await?;
        desk.query(sql, values, kinds).await.inspect(|_| desk.release())
    }

    /// The same for some of `values` at a time, which stand in place of `(*)`, after the values `first`.
    pub(in crate::system) async fn ask_among(
        &self,
        sql: &str,
        first: &[Value],
        values: &[Value],
        kinds: &[Kind],
    ) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for some in values.chunks(VALUES_AT_ONCE) {
            rows.extend(self.ask(&among(sql, some), &[first, some].concat(), kinds).await?);
        }
        Ok(rows)
    }

    /// One statement that changes rows. Returns how many matched.
    pub(in crate::system) async fn tell(&self, sql: &str, values: &[Value]) -> Result<u64> {
        let mut desk = self.desk().await?;
        desk.change(sql, values).await.inspect(|_| desk.release())
    }

    /// One PostgreSQL statement, whose last values are `arrays`.
    pub(in crate::system) async fn ask_with_arrays(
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
        self.change(&format!("{sql}{}", self.unless_present(column)), values).await.map(drop)
    }

    /// `into` is a table with its columns.
    pub async fn insert_rows(&mut self, into: &str, rows: &[Row], ending: &str) -> Result<()> {
        for some in rows.chunks(ROWS_AT_ONCE) {
            let values = vec![format!("({})", placeholders(some[0].len())); some.len()].join(", ");
            self.change(&format!("INSERT INTO {into} VALUES {values}{ending}"), &some.concat())
                .await?;
        }
        Ok(())
    }

    /// What makes an `INSERT` leave a row with the same key as it is. `column` is any of the table's.
    pub fn unless_present(&self, column: &str) -> String {
        match self.dialect {
            Dialect::MySql => format!(" ON DUPLICATE KEY UPDATE {column} = {column}"),
            Dialect::Sqlite | Dialect::Postgres => " ON CONFLICT DO NOTHING".to_owned(),
        }
    }

    /// Runs `sql` for some of `values` at a time. They stand in place of `(*)`, after the values `first`.
    pub async fn change_among(
        &mut self,
        sql: &str,
        first: &[Value],
        values: &[Value],
    ) -> Result<u64> {
        let mut matched = 0;
        for some in values.chunks(VALUES_AT_ONCE) {
            matched += self.change(&among(sql, some), &[first, some].concat()).await?;
        }
        Ok(matched)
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
pub(in crate::system) fn listed(ids: impl IntoIterator<Item = i64>) -> String {
    let ids: Vec<String> = ids.into_iter().map(|id| id.to_string()).collect();
    if ids.is_empty() { "(NULL)".to_owned() } else { format!("({})", ids.join(", ")) }
}

pub(in crate::system) fn placeholders(count: usize) -> String {
    vec!["?"; count].join(", ")
}

fn among(sql: &str, values: &[Value]) -> String {
    sql.replace("(*)", &format!("({})", placeholders(values.len())))
}

/// Sorted, and each once.
pub(in crate::system) fn texts<'t>(all: impl IntoIterator<Item = &'t str>) -> Vec<Value> {
    all.into_iter().collect::<BTreeSet<_>>().into_iter().map(text).collect()
}

/// Rows turned on their side, for PostgreSQL's `unnest`.
pub(in crate::system) fn arrays<'r>(
    kinds: &[Kind],
    rows: &'r [Row],
) -> Vec<(Kind, Vec<&'r Value>)> {
    let column = |(at, &kind)| (kind, rows.iter().map(|row: &Row| &row[at]).collect());
    kinds.iter().enumerate().map(column).collect()
}

pub(in crate::system) fn integers(rows: Vec<Row>) -> Vec<i64> {
    rows.iter().filter_map(|row| row[0].as_integer()).collect()
}

/// PostgreSQL stores no NUL, and a caller may send anything.
pub(in crate::system) fn text(text: &str) -> Value {
    Value::Text(text.replace('\0', "\\0"))
}

pub(in crate::system) fn optional_text(value: &Option<String>) -> Value {
    value.as_deref().map_or(Value::Null, text)
}

pub(in crate::system) fn optional_integer(value: Option<i64>) -> Value {
    value.map_or(Value::Null, Value::Integer)
}

pub(in crate::system) fn millis(length: std::time::Duration) -> Value {
    Value::Integer(length.as_millis().min(1 << 50) as i64)
}

pub(in crate::system) fn moment(millis: i64) -> DateTime<Utc> {
    DateTime::from_timestamp_millis(millis).unwrap_or_default()
}

/// Reads a row's values in order.
pub(in crate::system) struct Cells(std::vec::IntoIter<Value>);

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

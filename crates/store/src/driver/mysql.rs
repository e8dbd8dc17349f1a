//! MariaDB and MySQL. Each session fixes every server default that could change an answer.

use chrono::NaiveDateTime;
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Kind, Value};
use sqlx::mysql::{MySqlArguments, MySqlConnectOptions, MySqlRow};
use sqlx::{Arguments, AssertSqlSafe, ConnectOptions, Connection, Decode, MySql, Row, ValueRef};

use super::failure::first_connection;
use super::{
    Decoded, Driver, Engine, LEDGER_CONNECTIONS, LEDGER_IDLE_SECONDS, Pool, bad_url, failure, float,
};
use crate::DatabaseOptions;

/// A sort fails unless 15 rows fit, each with up to 32 keys of `max_sort_length`.
const SORT_BUFFER_BYTES: u32 = 8 << 20;

pub(super) async fn open(url: &str, options: &DatabaseOptions) -> Result<(Engine, Pool, Pool)> {
    let connect: MySqlConnectOptions = url.parse().map_err(bad_url)?;
    if connect.get_database().is_none() {
        return Err(bad_url("it names no database"));
    }
    let connect = connect.charset("utf8mb4").timezone(Some("+00:00".to_owned()));
    let mut probe = first_connection(connect.connect()).await?;
    let version: String =
        sqlx::query_scalar("SELECT VERSION()").fetch_one(&mut probe).await.map_err(failure)?;
    probe.close().await.map_err(failure)?;
    let engine = if version.contains("MariaDB") { Engine::MariaDb } else { Engine::MySql };

    let wait = options.write_wait.as_secs().max(1);
    let mariadb = ", default_regex_flags = '', in_predicate_conversion_threshold = 0";
    let session = format!(
        "SET SESSION sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION', autocommit = 1, foreign_key_checks = 1, \
         max_sort_length = 16384, group_concat_max_len = 1073741824, net_write_timeout = 3600, \
         sort_buffer_size = GREATEST(@@sort_buffer_size, {SORT_BUFFER_BYTES}), \
         innodb_lock_wait_timeout = {wait}, lock_wait_timeout = {wait}{}; \
         SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
        if engine == Engine::MariaDb { mariadb } else { "" }
    );
    let ledger_session = match engine {
        Engine::MariaDb => {
            format!("{session}; SET SESSION idle_transaction_timeout = {LEDGER_IDLE_SECONDS}")
        }
        _ => session.clone(),
    };
    let pool = |connections, connect, session: String| {
        Pool::new::<MySql>(connections, |pool| {
            let pool = pool.after_connect(move |connection, _| {
                let session = AssertSqlSafe(session.clone());
                Box::pin(async move { sqlx::raw_sql(session).execute(connection).await.map(drop) })
            });
            Driver::MySql(pool.connect_lazy_with(connect))
        })
    };
    let rows = pool(options.connections, connect.clone(), session);
    Ok((
        engine,
        rows,
        pool(LEDGER_CONNECTIONS, connect.disable_statement_logging(), ledger_session),
    ))
}

pub(super) fn arguments<'v>(values: impl Iterator<Item = &'v Value>) -> Result<MySqlArguments> {
    let mut arguments = MySqlArguments::default();
    for value in values {
        match value {
            Value::Null => arguments.add(None::<&str>),
            Value::Text(text) | Value::Json(text) => arguments.add(text.as_str()),
            Value::Integer(number) | Value::Duration(number) => arguments.add(*number),
            Value::Float(number) => arguments.add(*number),
            // With a negative scale it would be sent with an exponent.
            Value::Decimal(number) => {
                arguments.add(number.with_scale(number.fractional_digit_count().max(0)))
            }
            Value::Boolean(flag) => arguments.add(*flag),
            Value::Date(date) => arguments.add(*date),
            Value::DateTime(moment) => arguments.add(moment.naive_utc()),
            Value::Time(time) => arguments.add(*time),
            Value::Uuid(uuid) => arguments.add(uuid.to_string()),
            Value::Binary(bytes) => arguments.add(bytes.as_slice()),
        }
        .map_err(Error::internal)?;
    }
    Ok(arguments)
}

pub(super) fn decode(row: &MySqlRow, index: usize, kind: Kind) -> Decoded {
    let raw = row.try_get_raw(index)?;
    if raw.is_null() {
        return Ok(Value::Null);
    }
    Ok(match kind {
        Kind::Text => Value::Text(Decode::<MySql>::decode(raw)?),
        Kind::Integer => Value::Integer(Decode::<MySql>::decode(raw)?),
        Kind::Duration => Value::Duration(Decode::<MySql>::decode(raw)?),
        Kind::Float => float(Decode::<MySql>::decode(raw)?),
        Kind::Boolean => Value::Boolean(Decode::<MySql>::decode(raw)?),
        Kind::Date => Value::Date(Decode::<MySql>::decode(raw)?),
        Kind::DateTime => Value::DateTime(<NaiveDateTime as Decode<MySql>>::decode(raw)?.and_utc()),
        Kind::Time => Value::Time(Decode::<MySql>::decode(raw)?),
        Kind::Binary => Value::Binary(Decode::<MySql>::decode(raw)?),
        Kind::Decimal | Kind::Uuid | Kind::Json => kind.parse(Decode::<MySql>::decode(raw)?)?,
    })
}

//! SQLite. Dates and times are ISO text of a fixed width, so that they sort as they should.

mod functions;

use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::{Duration, Instant};

use chrono::{NaiveTime, Timelike};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::sql::sqlite::DECIMAL_COLLATION;
use gristmill_spec_compiler::{Kind, Value};
use sqlx::sqlite::{
    SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteRow, SqliteSynchronous,
};
use sqlx::{Arguments, AssertSqlSafe, ConnectOptions, Decode, Row, Sqlite, ValueRef};

use super::{Decoded, Driver, Engine, LEDGER_CONNECTIONS, Pool, bad_url, failure, float};
use crate::DatabaseOptions;

/// The file that follows `sqlite:` in a URL.
pub(super) fn path_of(rest: &str) -> Result<PathBuf> {
    let options: SqliteConnectOptions = format!("sqlite:{rest}").parse().map_err(bad_url)?;
    if rest.trim_start_matches('/').is_empty()
        || rest.contains(":memory:")
        || rest.contains("mode=memory")
    {
        return Err(bad_url("SQLite needs a file, or nothing would be kept"));
    }
    Ok(options.get_filename().to_owned())
}

/// SQLite has one writer, so jobs live in a second file and an import never holds them up.
pub(super) async fn open(path: &Path, options: &DatabaseOptions) -> Result<(Engine, Pool, Pool)> {
    stop_counting_memory();
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)
            .map_err(|error| Error::io(format_args!("make {}", folder.display()), &error))?;
    }
    let connect = |path: &Path| {
        SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .foreign_keys(true)
            // A connection that is closing locks the file for a moment, and that is no write.
            .busy_timeout(failure::CONNECT_LIMIT)
            .pragma("journal_size_limit", "67108864")
            .row_buffer_size(1024)
            .collation(DECIMAL_COLLATION, compare_decimals)
            .with_regexp()
    };
    let rows = Pool::new(options.connections, |pool| {
        let wait = options.write_wait.as_millis().min(i32::MAX as u128);
        let pool = pool.after_connect(move |connection, _| {
            Box::pin(async move {
                // Once it has read, it shares the file, and no other can lock it to close.
                let sql =
                    format!("SELECT 1 FROM sqlite_schema LIMIT 1; PRAGMA busy_timeout = {wait}");
                sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut *connection).await?;
                functions::add_to(connection).await
            })
        });
        Driver::Sqlite(pool.connect_lazy_with(connect(path)))
    });
    let jobs = connect(&path.with_extension("jobs.db"));
    let jobs = Pool::new(LEDGER_CONNECTIONS, |pool| {
        Driver::Sqlite(pool.connect_lazy_with(jobs.disable_statement_logging()))
    });
    first_use(&rows).await.map_err(|error| Error {
        cause: format!("{} ({})", error.cause, path.display()),
        ..error
    })?;
    Ok((Engine::Sqlite, rows, jobs))
}

/// Counting takes one lock for the whole process at every allocation, and nothing reads the count.
fn stop_counting_memory() {
    static ONCE: Once = Once::new();
    // SAFETY: it runs before the first database is opened. Were SQLite in use, it would only refuse.
    #[allow(unsafe_code, reason = "the driver has no interface for it")]
    ONCE.call_once(|| unsafe {
        rusqlite::ffi::sqlite3_config(rusqlite::ffi::SQLITE_CONFIG_MEMSTATUS, 0);
    });
}

/// Turning a new file to WAL needs a lock for which SQLite does not wait, so processes that start together retry.
pub(crate) async fn first_use(pool: &Pool) -> Result<()> {
    let started = Instant::now();
    loop {
        match pool.acquire().await {
            Err(error)
                if error.code == Code::DatabaseBusy
                    && started.elapsed() < failure::CONNECT_LIMIT =>
            {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            outcome => return outcome.map(super::Connection::release),
        }
    }
}

/// Orders decimals in their canonical text: no exponent, and no leading or trailing zeros.
fn compare_decimals(left: &str, right: &str) -> Ordering {
    fn magnitude(text: &str) -> (usize, &str) {
        // Another program may have written zeros at the end.
        text.find('.').map_or((text.len(), text), |point| {
            (point, text.trim_end_matches('0').trim_end_matches('.'))
        })
    }
    match (left.strip_prefix('-'), right.strip_prefix('-')) {
        (None, None) => magnitude(left).cmp(&magnitude(right)),
        (Some(left), Some(right)) => magnitude(right).cmp(&magnitude(left)),
        (Some(_), None) => Ordering::Less,
        (None, Some(_)) => Ordering::Greater,
    }
}

/// How a value that is kept as text is spelt. MySQL reads the same spelling.
pub(crate) fn stored_text(value: &Value) -> String {
    let clock = |time: NaiveTime| {
        format!(
            "{:02}:{:02}:{:02}.{:06}",
            time.hour(),
            time.minute(),
            time.second(),
            time.nanosecond() / 1000
        )
    };
    match value {
        Value::DateTime(moment) => format!("{} {}", moment.date_naive(), clock(moment.time())),
        Value::Time(time) => clock(*time),
        other => other.to_string(),
    }
}

pub(super) fn arguments<'v>(
    values: impl ExactSizeIterator<Item = &'v Value>,
) -> Result<SqliteArguments> {
    let mut arguments = SqliteArguments::default();
    arguments.reserve(values.len(), 0);
    for value in values {
        match value {
            Value::Null => arguments.add(None::<i64>),
            Value::Integer(number) | Value::Duration(number) => arguments.add(*number),
            Value::Float(number) => arguments.add(*number),
            Value::Boolean(flag) => arguments.add(*flag),
            Value::Binary(bytes) => arguments.add(bytes.clone()),
            Value::Text(text) => arguments.add(text.as_str()),
            other => arguments.add(stored_text(other)),
        }
        .map_err(Error::internal)?;
    }
    Ok(arguments)
}

pub(super) fn decode(row: &SqliteRow, index: usize, kind: Kind) -> Decoded {
    let raw = row.try_get_raw(index)?;
    if raw.is_null() {
        return Ok(Value::Null);
    }
    Ok(match kind {
        Kind::Text => Value::Text(Decode::<Sqlite>::decode(raw)?),
        Kind::Integer => Value::Integer(Decode::<Sqlite>::decode(raw)?),
        Kind::Duration => Value::Duration(Decode::<Sqlite>::decode(raw)?),
        Kind::Float => float(Decode::<Sqlite>::decode(raw)?),
        Kind::Boolean => Value::Boolean(Decode::<Sqlite>::decode(raw)?),
        Kind::Binary => Value::Binary(Decode::<Sqlite>::decode(raw)?),
        _ => kind.parse(Decode::<Sqlite>::decode(raw)?)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_sort_by_value() {
        let sorted = ["-10", "-9.5", "-9", "-0.01", "0", "0.009", "0.01", "9", "9.5", "10", "100"];
        for (left_at, left) in sorted.iter().enumerate() {
            for (right_at, right) in sorted.iter().enumerate() {
                assert_eq!(
                    compare_decimals(left, right),
                    left_at.cmp(&right_at),
                    "{left} and {right}"
                );
            }
        }
    }
}

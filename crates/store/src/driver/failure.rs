//! Turns the drivers' errors into ours.

use std::time::Duration;

use gristmill_proto::{Code, Error};
use sea_orm::{DbErr, RuntimeErr};
use sqlx::error::{DatabaseError, ErrorKind};
use sqlx::mysql::MySqlDatabaseError;
use sqlx::sqlite::SqliteError;

pub(super) const CONNECT_LIMIT: Duration = Duration::from_secs(15);
/// What SQLite's `sum` says, and so what the functions that are added to it say.
pub(super) const OUT_OF_RANGE: &str = "integer overflow";

pub(crate) fn failure(error: sqlx::Error) -> Error {
    classify(&error)
}

pub(crate) fn orm_failure(error: DbErr) -> Error {
    match &error {
        DbErr::Conn(RuntimeErr::SqlxError(inner))
        | DbErr::Exec(RuntimeErr::SqlxError(inner))
        | DbErr::Query(RuntimeErr::SqlxError(inner)) => classify(inner),
        DbErr::ConnectionAcquire(_) => unavailable(&error),
        _ => failed(&error),
    }
}

/// Connects once outside the pool, which would retry a refusal and then report only a timeout.
pub(super) async fn first_connection<C>(
    connect: impl Future<Output = sqlx::Result<C>>,
) -> Result<C, Error> {
    match tokio::time::timeout(CONNECT_LIMIT, connect).await {
        Ok(connected) => connected.map_err(|error| match error {
            sqlx::Error::Database(error) => unavailable(&error.message()),
            sqlx::Error::Io(error) => unavailable(&error),
            other => unavailable(&other),
        }),
        Err(_) => Err(unavailable(&format!("no answer in {} seconds", CONNECT_LIMIT.as_secs()))),
    }
}

pub(crate) fn busy() -> Error {
    Error::new(
        Code::DatabaseBusy,
        "another write, such as an import, held the tables for too long",
        "try again when it has ended, or raise the setting `write_wait`",
    )
}

/// MySQL has no `IF EXISTS` for most of these.
pub(super) fn says_done(error: &sqlx::Error, may_be_done: bool) -> bool {
    const NOTHING_TO_DROP: u16 = 1091;
    let Some(error) =
        error.as_database_error().and_then(|error| error.try_downcast_ref::<MySqlDatabaseError>())
    else {
        return false;
    };
    match error.number() {
        NOTHING_TO_DROP => true,
        // A table, column, index or foreign key has its new name, or lacks its old one.
        1017 | 1050 | 1054 | 1060 | 1061 | 1146 | 1176 | 1823 | 1826 => may_be_done,
        1005 | 1025 => may_be_done && error.message().contains("errno: 121"),
        _ => false,
    }
}

fn classify(error: &sqlx::Error) -> Error {
    match error {
        sqlx::Error::Database(error) if is_busy(error.as_ref()) => busy(),
        sqlx::Error::Database(error) if is_outage(error.as_ref()) => unavailable(&error.message()),
        sqlx::Error::Database(error) if is_out_of_range(error.as_ref()) => Error::new(
            Code::BadQueryValue,
            "the result of an expression or an aggregate is out of range, or no real number",
            "filter out the rows that cause it, or compute in floats by multiplying by 1.0",
        ),
        sqlx::Error::Database(error) => match kind(error.as_ref()) {
            ErrorKind::ForeignKeyViolation => Error::new(
                Code::RowInUse,
                format!(
                    "the change would leave a relation without its target ({})",
                    error.message()
                ),
                "remove the rows that refer to it first",
            ),
            ErrorKind::UniqueViolation => Error::new(
                Code::RowConflict,
                format!("the change would make two rows the same ({})", error.message()),
                "change or remove the other row first",
            ),
            ErrorKind::NotNullViolation => Error {
                hint: "if another module added that field, give it too, with `--module DIR`"
                    .to_owned(),
                ..failed(&error.message())
            },
            _ => failed(&error.message()),
        },
        sqlx::Error::Io(_)
        | sqlx::Error::Tls(_)
        | sqlx::Error::PoolTimedOut
        | sqlx::Error::PoolClosed => unavailable(error),
        _ => failed(error),
    }
}

fn kind(error: &dyn DatabaseError) -> ErrorKind {
    match error.try_downcast_ref::<MySqlDatabaseError>().map(MySqlDatabaseError::number) {
        // A duplicate that `ON DELETE SET NULL` would make.
        Some(1761 | 1762) => ErrorKind::UniqueViolation,
        _ => error.kind(),
    }
}

fn is_out_of_range(error: &dyn DatabaseError) -> bool {
    match error.try_downcast_ref::<MySqlDatabaseError>() {
        Some(error) => error.number() == 1690,
        None => {
            error.message() == OUT_OF_RANGE
                || matches!(error.code().as_deref(), Some("22003" | "2201F"))
        }
    }
}

/// The server is starting, stopping, full or a standby, or it has ended this connection.
fn is_outage(error: &dyn DatabaseError) -> bool {
    if let Some(error) = error.try_downcast_ref::<MySqlDatabaseError>() {
        return matches!(error.number(), 1040 | 1053 | 1290 | 1927 | 4031);
    }
    let code = error.code().unwrap_or_default();
    error.try_downcast_ref::<SqliteError>().is_none()
        && (code.starts_with("57P")
            || code.starts_with("080")
            || matches!(&*code, "53300" | "25006" | "25P03"))
}

/// A lock that was not had in time, or a deadlock.
fn is_busy(error: &dyn DatabaseError) -> bool {
    const SQLITE_BUSY: u32 = 5;
    if let Some(error) = error.try_downcast_ref::<MySqlDatabaseError>() {
        return matches!(error.number(), 1205 | 1213);
    }
    let code = error.code().unwrap_or_default();
    match error.try_downcast_ref::<SqliteError>() {
        Some(_) => code.parse::<u32>().is_ok_and(|extended| extended & 0xff == SQLITE_BUSY),
        None => matches!(&*code, "55P03" | "40P01"),
    }
}

pub(super) fn unavailable(why: &dyn std::fmt::Display) -> Error {
    let hint = "check that the database is running, and the setting `database_url`";
    Error::new(Code::DatabaseUnavailable, format!("cannot use the database: {why}"), hint)
}

fn failed(why: &dyn std::fmt::Display) -> Error {
    let hint =
        "check the database's log, its free space, and that its tables were not changed by hand";
    Error::new(Code::DatabaseFailed, format!("the database reported: {why}"), hint)
}

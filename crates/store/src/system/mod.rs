//! Gristmill's own tables, and the format version that covers all that it stores.

pub(crate) mod analysis;
mod entities;
mod entries;
mod identity;
mod jobs;
mod ledger;
pub(crate) mod queue;
mod tables;

use chrono::Utc;
pub use entries::{Entry, EntryKind};
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};
pub use identity::{Group, Names, Token, User, UserChange};
pub use jobs::{Job, JobFilter, JobState};
pub(crate) use ledger::Ledger;
pub(crate) use tables::{beside_rows, lasting_ledger};

use crate::driver::{Connection, Pool};
use crate::schema::{Table, ddl};
use crate::{Database, Transaction};

pub(crate) const FORMAT_VERSION: i64 = 1;
const FORMAT_TABLE: &str = "gristmill_format";
/// One row for each migration. The last that is `applied` describes the spec tables.
pub(crate) const MODEL_TABLE: &str = "gristmill_model";
/// Written in a job's last transaction, so that it says whether a job that died had committed.
pub(crate) const COMMIT_TABLE: &str = "gristmill_commit";

/// The events that wait for their triggers: of changed rows, and of all else.
pub(crate) const CHANGE_TABLE: &str = "gristmill_change";
const EVENT_TABLE: &str = "gristmill_event";

pub(crate) fn now() -> Value {
    Value::date_time(Utc::now()).unwrap_or_default()
}

pub(crate) async fn prepare_row_tables(database: &Database) -> Result<()> {
    let mut tables = beside_rows();
    if database.dialect() != Dialect::Sqlite {
        tables.extend(tables::ledger());
    }
    prepare(database, &database.0.rows, tables).await
}

/// The format row is written last, so that where it stands, so do the tables.
async fn prepare(database: &Database, pool: &Pool, mut tables: Vec<Table>) -> Result<()> {
    let dialect = database.dialect();
    let mut connection = pool.acquire().await?;
    if has_format(&mut connection, dialect).await.inspect(|_| connection.release())? {
        return Ok(());
    }
    let mut transaction = Transaction::for_schema(database, pool).await?;
    let connection = &mut transaction.connection;
    if !has_format(connection, dialect).await? {
        tables.push(tables::format());
        for table in &tables {
            if !has_table(connection, dialect, &table.name).await? {
                let engine = database.0.engine;
                let parts = table
                    .indexes
                    .iter()
                    .flat_map(|index| ddl::index_parts(engine, table, &table.name, index));
                let statements = [
                    vec![ddl::create_table(engine, table, &table.name)],
                    parts.map(|part| part.create).collect(),
                    tables::sparse_indexes(dialect, table),
                ];
                for sql in statements.concat() {
                    connection.run(&sql).await?;
                }
            }
        }
        connection
            .run(&format!("INSERT INTO {FORMAT_TABLE} (version) VALUES ({FORMAT_VERSION})"))
            .await?;
    }
    transaction.commit().await
}

async fn has_format(connection: &mut Connection, dialect: Dialect) -> Result<bool> {
    if !has_table(connection, dialect, FORMAT_TABLE).await? {
        return Ok(false);
    }
    let rows = connection
        .query(&format!("SELECT max(version) FROM {FORMAT_TABLE}"), &[], &[Kind::Integer])
        .await?;
    let version = rows.first().and_then(|row| row[0].as_integer());
    version.map_or(Ok(false), |version| check_format("the database", version).map(|()| true))
}

pub(crate) fn check_format(what: &str, version: i64) -> Result<()> {
    if version <= FORMAT_VERSION {
        return Ok(());
    }
    let cause = format!(
        "{what} is in format {version}, and this Gristmill reads up to format {FORMAT_VERSION}"
    );
    Err(Error::new(Code::NewerFormat, cause, "upgrade Gristmill"))
}

/// Views and indexes count too, where they share the names of tables.
pub(crate) async fn has_table(
    connection: &mut Connection,
    dialect: Dialect,
    name: &str,
) -> Result<bool> {
    let sql = match dialect {
        Dialect::Sqlite => "SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE",
        Dialect::Postgres => {
            "SELECT 1 FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)"
        }
        Dialect::MySql => {
            "SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = ?"
        }
    };
    Ok(!connection.query(sql, &[&Value::Text(name.to_owned())], &[]).await?.is_empty())
}

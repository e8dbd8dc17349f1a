//! Runs a query on another database, as an import's source. It can only read.

use futures::TryStreamExt;
use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;
use gristmill_spec_compiler::Value;
use serde_json::{Map, Value as Json};
use sqlx::mysql::MySqlTypeInfo;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{
    AssertSqlSafe, Column, ConnectOptions, Connection, Executor, MySqlConnection, PgConnection,
    Row, SqlSafeStr, Statement, TypeInfo, ValueRef,
};

const CONNECT_LIMIT: std::time::Duration = std::time::Duration::from_secs(30);

pub struct ForeignQuery<'q> {
    pub url: &'q str,
    pub query: &'q str,
    pub since: Option<Since<'q>>,
}

/// Orders the rows by a column, and leaves out those below a value.
pub struct Since<'q> {
    pub column: &'q str,
    pub least: Option<&'q Json>,
}

type Record = Map<String, Json>;

impl ForeignQuery<'_> {
    /// Gives `check` the columns' names, and then `each` the rows.
    pub async fn run(
        &self,
        check: impl FnOnce(&[String]) -> Result<()>,
        each: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        match self.url.split_once(':').unwrap_or_default().0 {
            "postgres" | "postgresql" => self.on_postgres(check, each).await,
            "mysql" | "mariadb" => self.on_mysql(check, each).await,
            "sqlite" => self.on_sqlite(check, each).await,
            _ => Err(failure("its URL begins with none of postgres://, mysql:// and sqlite://")),
        }
    }

    /// It ends a line, since the query may end in a comment.
    fn bare(&self) -> String {
        format!("{}\n", self.query.trim_end().trim_end_matches(';'))
    }

    /// `value` spells the least value.
    fn wrapped(&self, dialect: Dialect, selected: &str, value: impl Fn(&Json) -> String) -> String {
        let mut sql = format!("SELECT {selected} FROM ({}) gristmill_source", self.bare());
        if let Some(Since { column, least }) = &self.since {
            let column = format!("gristmill_source.{}", dialect.quote(column));
            sql.extend(least.map(|least| format!(" WHERE {column} >= {}", value(least))));
            sql += &format!(" ORDER BY {column}");
        }
        sql
    }

    async fn on_postgres(
        &self,
        check: impl FnOnce(&[String]) -> Result<()>,
        mut each: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let mut link = connected(PgConnection::connect(self.url)).await?;
        let session = "BEGIN READ ONLY; SET LOCAL timezone = 'UTC'; SET LOCAL intervalstyle = 'iso_8601'; \
                       SET LOCAL bytea_output = 'hex'; SET LOCAL extra_float_digits = 3";
        link.execute(session).await.map_err(explain)?;
        let statement =
            link.prepare(AssertSqlSafe(self.bare()).into_sql_str()).await.map_err(explain)?;
        check(&names(statement.columns()))?;
        let binary =
            statement.columns().iter().filter(|column| column.type_info().name() == "BYTEA");
        let binary: Vec<String> = binary.map(|column| column.name().to_owned()).collect();
        // A literal takes the column's type, whatever that is. A bound value would have to name one.
        let literal =
            |least: &Json| format!("E'{}'", plain(least).replace('\\', "\\\\").replace('\'', "''"));
        let sql = self.wrapped(Dialect::Postgres, "row_to_json(gristmill_source.*)::text", literal);
        let mut rows = sqlx::query_scalar::<_, String>(AssertSqlSafe(sql)).fetch(&mut link);
        while let Some(text) = rows.try_next().await.map_err(explain)? {
            let mut record: Record = serde_json::from_str(&text).map_err(failure)?;
            for name in &binary {
                if let Some(hex) = record[name].as_str() {
                    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
                    record[name] = base64((2..hex.len()).step_by(2).filter_map(byte).collect());
                }
            }
            each(record)?;
        }
        Ok(())
    }

    async fn on_mysql(
        &self,
        check: impl FnOnce(&[String]) -> Result<()>,
        mut each: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let mut link = connected(MySqlConnection::connect(self.url)).await?;
        link.execute("SET SESSION net_write_timeout = 3600; START TRANSACTION READ ONLY")
            .await
            .map_err(explain)?;
        let statement =
            link.prepare(AssertSqlSafe(self.bare()).into_sql_str()).await.map_err(explain)?;
        let columns = names(statement.columns());
        check(&columns)?;
        let literal = |least: &Json| match least {
            Json::Number(number) => number.to_string(),
            other => format!(
                "_utf8mb4 X'{}'",
                plain(other).bytes().map(|byte| format!("{byte:02x}")).collect::<String>()
            ),
        };
        // Without bound values, every cell comes as text.
        let sql = if self.since.is_some() {
            self.wrapped(Dialect::MySql, "*", literal)
        } else {
            self.bare()
        };
        let mut rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch(&mut link);
        while let Some(row) = rows.try_next().await.map_err(explain)? {
            let cell = |(at, name): (usize, &String)| {
                let bytes: Option<&[u8]> = row.try_get_unchecked(at).map_err(explain)?;
                let value = bytes.map(|bytes| mysql_cell(row.column(at).type_info(), bytes));
                Ok((name.clone(), value.unwrap_or_default()))
            };
            each(columns.iter().enumerate().map(cell).collect::<Result<_>>()?)?;
        }
        Ok(())
    }

    async fn on_sqlite(
        &self,
        check: impl FnOnce(&[String]) -> Result<()>,
        mut each: impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let options: SqliteConnectOptions = self.url.parse().map_err(explain)?;
        let mut link =
            connected(options.create_if_missing(false).read_only(true).connect()).await?;
        let statement =
            link.prepare(AssertSqlSafe(self.bare()).into_sql_str()).await.map_err(explain)?;
        let columns = names(statement.columns());
        check(&columns)?;
        let query =
            sqlx::query(AssertSqlSafe(self.wrapped(Dialect::Sqlite, "*", |_| "?".to_owned())));
        let query = match self.since.as_ref().and_then(|since| since.least) {
            Some(Json::Number(number)) if number.is_i64() => query.bind(number.as_i64()),
            Some(Json::Number(number)) => query.bind(number.as_f64()),
            Some(other) => query.bind(plain(other)),
            None => query,
        };
        let mut rows = query.fetch(&mut link);
        while let Some(row) = rows.try_next().await.map_err(explain)? {
            let cell = |(at, name): (usize, &String)| {
                let raw = row.try_get_raw(at)?;
                let value = match raw.type_info().name() {
                    _ if raw.is_null() => Json::Null,
                    "INTEGER" => row.try_get_unchecked::<i64, _>(at)?.into(),
                    "REAL" => number(&format!("{:?}", row.try_get_unchecked::<f64, _>(at)?)),
                    "BLOB" => base64(row.try_get_unchecked(at)?),
                    _ => row.try_get_unchecked::<String, _>(at)?.into(),
                };
                Ok((name.clone(), value))
            };
            each(
                columns
                    .iter()
                    .enumerate()
                    .map(cell)
                    .collect::<sqlx::Result<_>>()
                    .map_err(explain)?,
            )?;
        }
        Ok(())
    }
}

fn mysql_cell(column: &MySqlTypeInfo, bytes: &[u8]) -> Json {
    // Text with a `_bin` collation has the name of a binary type.
    let (type_name, is_text) =
        (column.name(), <str as sqlx::Type<sqlx::MySql>>::compatible(column));
    let is_any = |words: &[&str]| words.iter().any(|word| type_name.contains(word));
    match str::from_utf8(bytes) {
        _ if type_name == "BIT" => {
            bytes.iter().fold(0_u64, |number, &byte| number << 8 | u64::from(byte)).into()
        }
        Ok(text) if is_any(&["INT", "DECIMAL", "FLOAT", "DOUBLE", "BOOLEAN", "YEAR"]) => {
            number(text)
        }
        Ok(text) if is_text || !is_any(&["BLOB", "BINARY", "GEOMETRY"]) => text.into(),
        _ => base64(bytes.to_vec()),
    }
}

fn number(text: &str) -> Json {
    text.parse().map_or_else(|_| text.into(), Json::Number)
}

fn base64(bytes: Vec<u8>) -> Json {
    Value::Binary(bytes).to_string().into()
}

fn plain(json: &Json) -> String {
    json.as_str().map_or_else(|| json.to_string(), str::to_owned)
}

fn names(columns: &[impl Column]) -> Vec<String> {
    columns.iter().map(|column| column.name().to_owned()).collect()
}

async fn connected<C>(connect: impl Future<Output = sqlx::Result<C>>) -> Result<C> {
    let silence = |_| failure(format!("it gave no answer in {} seconds", CONNECT_LIMIT.as_secs()));
    tokio::time::timeout(CONNECT_LIMIT, connect).await.map_err(silence)?.map_err(explain)
}

fn explain(error: sqlx::Error) -> Error {
    match error {
        sqlx::Error::Database(error) => failure(error.message()),
        other => failure(other),
    }
}

fn failure(why: impl std::fmt::Display) -> Error {
    let cause = format!("the source's database failed: {why}");
    Error::new(
        Code::SourceFailed,
        cause,
        "check the import's `query`, and the URL that its `connection` holds",
    )
}

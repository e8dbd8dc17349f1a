//! Inserts, updates and deletes many rows in few statements.

use gristmill_proto::Result;
use gristmill_query::Dialect;
use gristmill_spec_compiler::{Kind, Value};

use crate::driver::{Bindings, Link, postgres};
use crate::schema::{Column, ColumnType, JOB_COLUMN, Table, ddl};
use crate::{Row, RunningJob, Transaction};

/// For the databases that take rows as placeholders. Larger statements are no faster.
const MAX_STATEMENT_ROWS: usize = 500;
const MAX_STATEMENT_VALUES: usize = 30_000;
/// Well within MySQL's default packet size.
const MAX_STATEMENT_BYTES: usize = 2 << 20;

/// Rows for one table, stored one after another.
pub(super) struct Block<'v> {
    pub table: String,
    pub columns: Vec<(String, ColumnType)>,
    /// Whether the table has `created`, `updated` and the job's number, which are set here.
    pub stamped: bool,
    pub cells: Vec<&'v Value>,
    pub rows: usize,
}

impl<'v> Block<'v> {
    pub fn new(table: &str, columns: Vec<(String, ColumnType)>, stamped: bool) -> Self {
        Self { table: table.to_owned(), columns, stamped, cells: Vec::new(), rows: 0 }
    }

    fn of(table: &str, columns: &[Column], rows: &'v [Row], stamped: bool) -> Self {
        let mut block = Self::new(
            table,
            columns.iter().map(|column| (column.name.clone(), column.column_type)).collect(),
            stamped,
        );
        rows.iter().for_each(|row| block.push(row));
        block
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = &'v Value>) {
        self.cells.extend(row);
        self.rows += 1;
    }

    fn rows(&self) -> Vec<&[&'v Value]> {
        let width = self.columns.len();
        (0..self.rows).map(|row| &self.cells[row * width..][..width]).collect()
    }
}

/// Splits rows into runs that each fit one statement.
pub(super) fn statement_runs<R>(
    dialect: Dialect,
    rows: &[R],
    size: impl Fn(&R) -> (usize, usize),
) -> Vec<&[R]> {
    if dialect == Dialect::Postgres {
        return if rows.is_empty() { Vec::new() } else { vec![rows] };
    }
    let (mut runs, mut start, mut values, mut bytes) = (Vec::new(), 0, 0, 0);
    for (at, row) in rows.iter().enumerate() {
        let (row_values, row_bytes) = size(row);
        let is_full = at - start == MAX_STATEMENT_ROWS
            || values + row_values > MAX_STATEMENT_VALUES
            || bytes + row_bytes > MAX_STATEMENT_BYTES;
        if is_full && at > start {
            runs.push(&rows[start..at]);
            (start, values, bytes) = (at, 0, 0);
        }
        values += row_values;
        bytes += row_bytes;
    }
    runs.extend((start < rows.len()).then(|| &rows[start..]));
    runs
}

fn row_size(row: &&[&Value]) -> (usize, usize) {
    (row.len(), row.iter().map(|value| value.variable_bytes()).sum())
}

pub(super) fn repeated(item: &str, count: usize, separator: &str) -> String {
    vec![item; count].join(separator)
}

/// A subquery of PostgreSQL's, whose columns are `count` bound arrays. In a select list, unlike
/// in `FROM`, `unnest` does not first copy its rows. The inner `SELECT` hides their number from the
/// planner, which would otherwise read the whole table for each large batch.
pub(super) fn unnest(count: usize) -> String {
    let columns: Vec<String> =
        (1..=count).map(|at| format!("unnest((SELECT ${at})) AS column{at}")).collect();
    format!("SELECT {}", columns.join(", "))
}

impl Transaction {
    /// Rows as they are to be stored, ids and all.
    pub(crate) async fn insert_rows(
        &mut self,
        table: &str,
        columns: &[Column],
        rows: &[Row],
    ) -> Result<()> {
        self.insert(&Block::of(table, columns, rows, false), false).await.map(drop)
    }

    /// The first column is `id`.
    pub(crate) async fn update_rows(
        &mut self,
        table: &Table,
        columns: &[Column],
        rows: &[Row],
        job: &RunningJob,
    ) -> Result<()> {
        self.job = Value::Integer(job.id());
        self.update(&Block::of(&table.name, columns, rows, table.column(JOB_COLUMN).is_some()))
            .await
    }

    /// Returns the new rows' ids, if `want_ids`.
    pub(super) async fn insert(&mut self, block: &Block<'_>, want_ids: bool) -> Result<Vec<i64>> {
        if block.rows == 0 {
            return Ok(Vec::new());
        }
        let dialect = self.dialect;
        let stamps = [
            ("created", self.moment.clone()),
            ("updated", self.moment.clone()),
            (JOB_COLUMN, self.job.clone()),
        ];
        let stamps = if block.stamped { stamps.as_slice() } else { &[] };
        let names = block
            .columns
            .iter()
            .map(|(name, _)| name.as_str())
            .chain(stamps.iter().map(|(name, _)| *name));
        let names = names.map(|name| dialect.quote(name)).collect::<Vec<_>>().join(", ");
        if dialect == Dialect::Postgres {
            let stamps: Vec<&Value> = stamps.iter().map(|(_, value)| value).collect();
            return self.copy(block, &names, &stamps, want_ids).await;
        }

        let placeholders = block.columns.iter().map(|_| "?".to_owned());
        let row = placeholders
            .chain(stamps.iter().map(|(_, value)| ddl::literal(dialect, value)))
            .collect::<Vec<_>>()
            .join(", ");
        let (table, row) = (dialect.quote(&block.table), format!("({row})"));
        let step =
            if want_ids && dialect == Dialect::MySql { self.mysql_id_step().await? } else { 1 };
        let (rows, mut ids) = (block.rows(), Vec::new());
        for run in statement_runs(dialect, &rows, row_size) {
            let sql =
                format!("INSERT INTO {table} ({names}) VALUES {}", repeated(&row, run.len(), ", "));
            let (id, count) =
                (self.connection.execute(&sql, &run.concat()).await?, run.len() as i64);
            // One statement's ids are consecutive: SQLite reports the last, and MySQL the first.
            let first = if dialect == Dialect::Sqlite { id - count + 1 } else { id };
            ids.extend((0..count).filter(|_| want_ids).map(|offset| first + offset * step));
        }
        Ok(ids)
    }

    /// Clustered servers space their ids apart.
    async fn mysql_id_step(&mut self) -> Result<i64> {
        let rows = self
            .connection
            .query("SELECT CAST(@@auto_increment_increment AS SIGNED)", &[], &[Kind::Integer])
            .await?;
        Ok(rows.first().and_then(|row| row[0].as_integer()).unwrap_or(1))
    }

    /// `COPY` returns no ids, so when they are wanted they are drawn first.
    async fn copy(
        &mut self,
        block: &Block<'_>,
        names: &str,
        stamps: &[&Value],
        want_ids: bool,
    ) -> Result<Vec<i64>> {
        let table = self.dialect.quote(&block.table);
        let mut ids = Vec::new();
        if want_ids {
            let sql = "SELECT nextval(s) FROM (SELECT pg_get_serial_sequence($1, 'id')::regclass s OFFSET 0) q, generate_series(1, $2)";
            let values = [&Value::Text(table.clone()), &Value::Integer(block.rows as i64)];
            ids = self.connection.query(sql, &values, &[Kind::Integer]).await?.concat();
        }
        let target = format!("{table} ({}{names})", if want_ids { "id, " } else { "" });
        let types = want_ids
            .then_some(ColumnType::ID)
            .into_iter()
            .chain(block.columns.iter().map(|(_, column_type)| *column_type));
        let types: Vec<ColumnType> = types.collect();
        let _span = self.connection.span(&format!("COPY {target} FROM STDIN"));
        if let Link::Postgres(link) = self.connection.link() {
            postgres::copy_in(link, &target, &types, &ids, &block.rows(), stamps).await?;
        }
        Ok(ids.iter().filter_map(Value::as_integer).collect())
    }

    /// The block's first column is `id`.
    pub(super) async fn update(&mut self, block: &Block<'_>) -> Result<()> {
        let (dialect, width) = (self.dialect, block.columns.len());
        let table = dialect.quote(&block.table);
        let qualifier = if dialect == Dialect::MySql { "t." } else { "" };
        let assign =
            |name: &str, value: String| format!("{qualifier}{} = {value}", dialect.quote(name));
        let mut assignments: Vec<String> = (block.columns.iter().enumerate().skip(1))
            .map(|(at, (name, _))| assign(name, format!("v.column{}", at + 1)))
            .collect();
        if block.stamped {
            assignments.push(assign("updated", ddl::literal(dialect, &self.moment)));
            assignments.push(assign(JOB_COLUMN, ddl::literal(dialect, &self.job)));
        }
        let assignments = assignments.join(", ");
        let labels =
            (1..=width).map(|at| format!("? AS column{at}")).collect::<Vec<_>>().join(", ");
        let placeholders = repeated("?", width, ", ");

        let rows = block.rows();
        for run in statement_runs(dialect, &rows, row_size) {
            let mut bindings = Bindings::default();
            let sql = match dialect {
                Dialect::Postgres => {
                    let array = |(at, (_, column_type)): (usize, &(String, ColumnType))| {
                        (column_type.kind(), run.iter().map(|row| row[at]).collect())
                    };
                    bindings.arrays = block.columns.iter().enumerate().map(array).collect();
                    format!(
                        "UPDATE {table} t SET {assignments} FROM ({}) v WHERE t.id = v.column1",
                        unnest(width)
                    )
                }
                Dialect::Sqlite => {
                    let values = repeated(&format!("({placeholders})"), run.len(), ", ");
                    format!(
                        "UPDATE {table} AS t SET {assignments} FROM (VALUES {values}) v WHERE t.id = v.column1"
                    )
                }
                Dialect::MySql => {
                    let others = format!(" UNION ALL SELECT {placeholders}").repeat(run.len() - 1);
                    format!(
                        "UPDATE (SELECT {labels}{others}) v STRAIGHT_JOIN {table} t ON t.id = v.column1 SET {assignments}"
                    )
                }
            };
            if dialect != Dialect::Postgres {
                bindings.values = run.concat();
            }
            self.connection.stream_with(&sql, &bindings, &[])?.collect().await?;
        }
        Ok(())
    }

    /// Runs `statement`, an `UPDATE` or `DELETE` that lacks its `WHERE`, on the rows whose columns hold one of `keys`.
    pub(super) async fn execute_for_keys(
        &mut self,
        statement: &str,
        columns: &[(String, Kind)],
        keys: &[&[Value]],
        suffix: &str,
    ) -> Result<()> {
        for (filter, bindings) in super::find::key_filters(self.dialect, columns, keys) {
            self.connection
                .stream_with(&format!("{statement} WHERE {filter}{suffix}"), &bindings, &[])?
                .collect()
                .await?;
        }
        Ok(())
    }
}

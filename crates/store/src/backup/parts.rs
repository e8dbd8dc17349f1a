//! Puts one field or one type back from a backup, and leaves all else as it is.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;

use super::{Contents, Pieces, Place, next_piece};
use crate::migrate::{Catalog, set_last_id};
use crate::schema::{Column, ColumnDefault, Table};
use crate::system::check_format;
use crate::{Database, Row, RunningJob, Transaction};

/// The table of `TYPE` or of a many-to-many field, or else the table and column of `TYPE.FIELD`.
fn find<'t>(
    mut tables: impl Iterator<Item = &'t Table> + Clone,
    name: &str,
) -> Option<(&'t Table, Option<&'t Column>)> {
    if let Some(table) = tables.clone().find(|table| table.subject == name) {
        return Some((table, None));
    }
    let (subject, field) = name.split_once('.')?;
    let table = tables.find(|table| table.subject == subject)?;
    let column = table
        .columns
        .iter()
        .find(|column| column.field_name() == field && !column.is_automatic())?;
    Some((table, Some(column)))
}

impl Database {
    /// A field's values go to the rows that still have their ids, and a type's rows into its empty table.
    /// Returns how many the backup had.
    pub async fn restore_part(
        &self,
        contents: &Contents,
        mut pieces: Pieces,
        name: &str,
        overwrites: bool,
        job: &RunningJob,
    ) -> Result<u64> {
        check_format("the backup", contents.format)?;
        let refuse = |cause: String, hint: &str| {
            Error::new(Code::MigrationRefused, format!("{cause}, so nothing was restored"), hint)
        };
        let specs = contents
            .tables
            .iter()
            .filter(|saved| saved.place == Place::Spec)
            .map(|saved| &saved.table);
        let (table, column) = find(specs, name).ok_or_else(|| {
            refuse(
                format!("the backup has no `{}`", excerpt(name)),
                "write TYPE or TYPE.FIELD, as it was named then",
            )
        })?;
        let schema = self.applied_schema().await?;
        let columns: Vec<usize> = (0..table.columns.len())
            .filter(|&at| {
                column.is_none_or(|column| at == 0 || table.columns[at].name == column.name)
            })
            .collect();
        let fits = |(present, _): &(&Table, _)| {
            columns
                .iter()
                .map(|&at| &table.columns[at])
                .all(|saved| present.column(&saved.name).is_some_and(|own| own.holds(saved)))
        };
        let (present, _) = find(schema.tables.iter(), name).filter(fits).ok_or_else(|| {
            refuse(
                format!("the tables have no `{name}` as the backup has it"),
                "put it back in the spec as it was, and run this again",
            )
        })?;
        let root =
            schema.root(present.owner().and_then(|owner| schema.table(owner)).unwrap_or(present));
        let mut transaction =
            Transaction::begin(self, &self.0.rows, &[&root.name], Some(job)).await?;
        let [quoted, filled] =
            [&present.name, column.map_or(&present.primary_key[0], |column| &column.name)]
                .map(|name| self.dialect().quote(name));
        let sql = format!("SELECT 1 FROM {quoted} WHERE {filled} IS NOT NULL LIMIT 1");
        let may_replace = overwrites && column.is_some();
        if !may_replace && !transaction.connection.query(&sql, &[], &[]).await?.is_empty() {
            let hint =
                if column.is_some() { "add `--force` to replace them" } else { "clear it first" };
            return Err(Error::new(
                Code::NotConfirmed,
                format!("`{name}` has values, so nothing was restored"),
                hint,
            ));
        }

        let targets: Vec<Column> = columns
            .iter()
            .filter_map(|&at| present.column(&table.columns[at].name).cloned())
            .collect();
        let (mut count, mut last_id) = (0, 0);
        while let Some(piece) = next_piece(&mut pieces).await? {
            let Some(saved) = contents
                .tables
                .get(piece.table as usize)
                .filter(|saved| std::ptr::eq(&saved.table, table))
            else {
                continue;
            };
            let cut =
                |mut row: Row| columns.iter().map(|&at| std::mem::take(&mut row[at])).collect();
            let mut rows: Vec<Row> =
                saved.sealed_rows(&piece, self.cipher()?)?.into_iter().map(cut).collect();
            if column.is_some() {
                rows.retain(|row| !row[1].is_null());
                transaction.update_rows(present, &targets, &rows, job).await?;
            } else {
                transaction.insert_rows(&present.name, &targets, &rows).await?;
                last_id = saved.last_id;
            }
            count += rows.len() as u64;
        }
        // MySQL's counter follows the rows by itself, and setting it would commit.
        if last_id > 0
            && present.columns[0].default == Some(ColumnDefault::NextId)
            && self.dialect() != gristmill_query::Dialect::MySql
        {
            let given = Catalog { connection: &mut transaction.connection, engine: self.0.engine }
                .last_id(&present.name)
                .await?;
            transaction
                .connection
                .run(&set_last_id(self.dialect(), "main", &present.name, last_id.max(given)))
                .await?;
        }
        transaction.commit_job(job, None).await.map(|()| count)
    }
}

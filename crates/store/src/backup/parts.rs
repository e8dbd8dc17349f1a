//! Puts one field or one type back from a backup, and leaves all else as it is.

use std::collections::HashMap;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Value, excerpt};

use super::{Contents, Piece, Pieces, Place, Saved, next_piece};
use crate::migrate::{Catalog, set_last_id};
use crate::schema::{Column, ColumnDefault, Schema, Table};
use crate::system::check_format;
use crate::{Database, IdSet, Row, RunningJob, Transaction};

const BATCH_ROWS: usize = 10_000;

/// What is to be put back, as the backup and the database have it.
pub struct Part<'c> {
    name: &'c str,
    contents: &'c Contents,
    saved: Schema,
    table: Table,
    present: Table,
    present_guard: Option<Table>,
    root: String,
    /// Places among the saved columns. For a field, they are the id and that field.
    columns: Vec<usize>,
    is_field: bool,
    /// For each table whose rows it names, those that are still there.
    survivors: HashMap<String, IdSet>,
}

#[derive(Default)]
pub struct Restored {
    pub rows: u64,
    /// Values and rows that were left out, since a row that they need is gone.
    pub orphans: u64,
}

/// The table of `TYPE` or of a many-to-many field, or else the table and column of `TYPE.FIELD`.
fn find<'t>(schema: &'t Schema, name: &str) -> Option<(&'t Table, Option<&'t Column>)> {
    let of = |subject: &str| schema.tables.iter().find(|table| table.subject == subject);
    if let Some(table) = of(name) {
        return Some((table, None));
    }
    let (subject, field) = name.split_once('.')?;
    let table = of(subject)?;
    let column = table
        .columns
        .iter()
        .find(|column| column.field_name() == field && !column.is_automatic())?;
    Some((table, Some(column)))
}

fn target_of<'t>(schema: &'t Schema, link: &Table) -> Option<&'t Table> {
    schema.table(&link.columns[1].references.as_ref()?.table)
}

impl Part<'_> {
    /// The many-to-many fields that lead from or to it, which are parts of their own.
    pub fn links(&self) -> Vec<&str> {
        let is_own = |column: &Column| {
            column.references.as_ref().is_some_and(|reference| reference.table == self.table.name)
        };
        let links =
            self.saved.tables.iter().filter(|link| !self.is_field && link.owner().is_some());
        let links = links.filter(|link| self.guard().is_none_or(|guard| guard.name != link.name));
        links.filter(|link| link.columns.iter().any(is_own)).map(|link| &*link.subject).collect()
    }

    /// The groups that hide a type's rows come back with them, or the rows would be open meanwhile.
    fn guard(&self) -> Option<&Table> {
        self.saved
            .link(&self.table.name, "groups")
            .filter(|link| !self.is_field && link.hides_rows())
    }

    fn has_survived(&self, table: &Table, id: i64) -> bool {
        self.survivors.get(&table.name).is_some_and(|ids| ids.contains(id))
    }

    /// Takes out a row's links to rows of its own type that are not back yet. Each is its column, and a row of two ids.
    fn put_off(&self, row: &mut Row, restored: &IdSet) -> Vec<(usize, Row)> {
        let is_own = |column: &Column| {
            column.nullable
                && column.references.as_ref().is_some_and(|to| to.table == self.table.name)
        };
        let mut links = Vec::new();
        for (at, _) in self.table.columns.iter().enumerate().filter(|(_, column)| is_own(column)) {
            if row[at].as_integer().is_some_and(|id| !restored.contains(id)) {
                links.push((at, vec![row[0].clone(), std::mem::take(&mut row[at])]));
            }
        }
        links
    }

    /// The saved table that has the row which a column names, unless that row comes back with it.
    fn target(&self, at: usize) -> Option<&Table> {
        match &self.table.columns[at].references {
            _ if self.is_field && at == 0 => Some(&self.table),
            reference => self
                .saved
                .table(&reference.as_ref()?.table)
                .filter(|target| self.is_field || target.name != self.table.name),
        }
    }

    fn holder(&self, piece: &Piece) -> Option<&Saved> {
        self.contents.tables.get(piece.table as usize).filter(|saved| saved.place == Place::Spec)
    }

    /// The wanted values of a saved row, and whether it has lost any. A row that needs what is gone has none.
    fn cut(&self, mut row: Row) -> (Option<Row>, bool) {
        let (mut values, mut is_orphan) = (Vec::with_capacity(self.columns.len()), false);
        if self.is_field && row[self.columns[1]].is_null() {
            return (None, false);
        }
        for &at in &self.columns {
            let is_gone = |(target, id)| !self.has_survived(target, id);
            if self.target(at).zip(row[at].as_integer()).is_some_and(is_gone) {
                if self.is_field || !self.table.columns[at].nullable {
                    return (None, true);
                }
                (row[at], is_orphan) = (Value::Null, true);
            }
            values.push(std::mem::take(&mut row[at]));
        }
        (Some(values), is_orphan)
    }
}

impl Database {
    /// Finds `TYPE` or `TYPE.FIELD`, and the rows that it needs. A row is the same only if its id and
    /// `created` are, since a table that was dropped or restored gives its ids out again.
    pub async fn find_part<'c>(
        &self,
        contents: &'c Contents,
        mut pieces: Pieces,
        name: &'c str,
    ) -> Result<Part<'c>> {
        check_format("the backup", contents.format)?;
        let schema = self.applied_schema().await?;
        let mut part = locate(contents, &schema, name)?;
        let groups = part.guard().and_then(|link| target_of(&part.saved, link));
        let targets: Vec<Table> =
            part.columns.iter().filter_map(|&at| part.target(at)).chain(groups).cloned().collect();
        let (mut connection, quote) = (self.connection().await?, |name| self.dialect().quote(name));
        while let Some(piece) = next_piece(&mut pieces).await? {
            for target in &targets {
                let root = part.saved.root(target);
                let saved = part.holder(&piece).filter(|saved| saved.table.name == root.name);
                let created = root.columns.iter().position(|column| column.name == "created");
                let (Some(saved), Some(created), Some((present, _))) =
                    (saved, created, find(&schema, &target.subject))
                else {
                    continue;
                };
                let moments: HashMap<i64, Value> = (saved.rows(&piece)?.into_iter())
                    .filter_map(|mut row| Some((row[0].as_integer()?, row.swap_remove(created))))
                    .collect();
                let ids: Vec<String> = moments.keys().map(i64::to_string).collect();
                let sql = format!(
                    "SELECT t.id, r.created FROM {} t JOIN {} r ON r.id = t.id WHERE t.id IN ({})",
                    quote(&present.name),
                    quote(&schema.root(present).name),
                    ids.join(", ")
                );
                let rows = connection.query(&sql, &[], &[Kind::Integer, Kind::DateTime]).await?;
                let same = rows.iter().filter_map(|row| {
                    row[0].as_integer().filter(|id| moments.get(id) == Some(&row[1]))
                });
                let survivors = part.survivors.entry(target.name.clone()).or_default();
                same.for_each(|id| survivors.insert(id));
            }
        }
        Ok(part)
    }

    /// A field's values go to the rows that are still there, and a type's rows into its empty table.
    pub async fn restore_part(
        &self,
        part: &Part<'_>,
        mut pieces: Pieces,
        overwrites: bool,
        job: &RunningJob,
    ) -> Result<Restored> {
        let Part { name, table, present, is_field, .. } = part;
        let targets: Vec<Column> = (part.columns.iter())
            .filter_map(|&at| present.column(&table.columns[at].name).cloned())
            .collect();
        let mut transaction =
            Transaction::begin(self, &self.0.rows, &[&part.root], Some(job)).await?;
        let [quoted, filled] = [&present.name, &targets[usize::from(*is_field)].name]
            .map(|name| self.dialect().quote(name));
        let sql = format!("SELECT 1 FROM {quoted} WHERE {filled} IS NOT NULL LIMIT 1");
        let may_replace = overwrites && *is_field;
        if !may_replace && !transaction.connection.query(&sql, &[], &[]).await?.is_empty() {
            return Err(Error::new(
                Code::NotConfirmed,
                format!("`{name}` has values, so nothing was restored"),
                if *is_field { "add `--force` to replace them" } else { "clear it first" },
            ));
        }

        let (mut restored, mut last_id) = (Restored::default(), 0);
        let (mut ids, mut put_off, mut hidden) = (IdSet::default(), Vec::new(), Vec::new());
        while let Some(piece) = next_piece(&mut pieces).await? {
            let Some(saved) = part.holder(&piece) else { continue };
            if part.guard().is_some_and(|link| link.name == saved.table.name) {
                hidden.append(&mut saved.rows(&piece)?);
            }
            if saved.table.name != table.name {
                continue;
            }
            let mut rows = Vec::new();
            for row in saved.sealed_rows(&piece, self.cipher()?)? {
                let (mut row, is_orphan) = part.cut(row);
                if let Some(row) = row.as_mut().filter(|_| !is_field) {
                    put_off.append(&mut part.put_off(row, &ids));
                    ids.insert(row[0].as_integer().unwrap_or(0));
                }
                rows.extend(row);
                restored.orphans += u64::from(is_orphan);
            }
            if *is_field {
                transaction.update_rows(present, &targets, &rows, job).await?;
            } else {
                transaction.insert_rows(&present.name, &targets, &rows).await?;
                last_id = saved.last_id;
            }
            restored.rows += rows.len() as u64;
        }
        let is_back = |id: &Value| id.as_integer().is_some_and(|id| ids.contains(id));
        restored.orphans += put_off.extract_if(.., |(_, link)| !is_back(&link[1])).count() as u64;
        // With no columns to stamp, the rows keep their `updated`.
        let unstamped = Table { name: present.name.clone(), ..Table::default() };
        for (at, column) in targets.iter().enumerate() {
            let own = put_off.extract_if(.., |(place, _)| *place == at);
            let (links, pair): (Vec<Row>, _) =
                (own.map(|(_, link)| link).collect(), [targets[0].clone(), column.clone()]);
            for links in links.chunks(BATCH_ROWS) {
                transaction.update_rows(&unstamped, &pair, links, job).await?;
            }
        }
        let groups = part.guard().and_then(|link| target_of(&part.saved, link));
        if let Some((groups, link)) = groups.zip(part.present_guard.as_ref()) {
            let is_group =
                |id: &Value| id.as_integer().is_some_and(|id| part.has_survived(groups, id));
            hidden.retain(|link| is_back(&link[0]));
            if !hidden.iter().all(|link| is_group(&link[1])) {
                return Err(Error::new(
                    Code::MigrationRefused,
                    format!("a group that hid rows of `{name}` is gone, so nothing was restored"),
                    "restore the backup into a new database, and take the rows from there",
                ));
            }
            for links in hidden.chunks(BATCH_ROWS) {
                transaction.insert_rows(&link.name, &link.columns, links).await?;
            }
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
        transaction.commit_job(job, None).await.map(|()| restored)
    }
}

fn locate<'c>(contents: &'c Contents, schema: &Schema, name: &'c str) -> Result<Part<'c>> {
    let refuse = |cause: String, hint: &str| {
        Error::new(Code::MigrationRefused, format!("{cause}, so nothing was restored"), hint)
    };
    let saved = contents.schema();
    let (table, column) = find(&saved, name).ok_or_else(|| {
        refuse(
            format!("the backup has no `{}`", excerpt(name)),
            "write TYPE or TYPE.FIELD, as it was named then",
        )
    })?;
    let columns: Vec<usize> = (0..table.columns.len())
        .filter(|&at| column.is_none_or(|column| at == 0 || table.columns[at].name == column.name))
        .collect();
    let fits = |(present, _): &(&Table, _)| {
        columns
            .iter()
            .map(|&at| &table.columns[at])
            .all(|saved| present.column(&saved.name).is_some_and(|own| own.holds(saved)))
    };
    let (present, _) = find(schema, name).filter(fits).ok_or_else(|| {
        refuse(
            format!("the tables have no `{name}` as the backup has it"),
            "put it back in the spec under that name and type, and run this again",
        )
    })?;
    Ok(Part {
        name,
        contents,
        table: table.clone(),
        present: present.clone(),
        present_guard: schema
            .link(&present.name, "groups")
            .filter(|link| link.hides_rows())
            .cloned(),
        root: schema.family(present).to_owned(),
        columns,
        is_field: column.is_some(),
        survivors: HashMap::new(),
        saved,
    })
}

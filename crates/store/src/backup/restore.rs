//! Replaces all that a database holds. It is a migration whose shadow tables are filled from a backup.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::Dialect;

use super::{Contents, Piece, Pieces, Place, Saved, next_piece};
use crate::migrate::{
    Filler, Record, Script, Session, TableChange, Task, Undo, obstacles, set_last_id, shadow_name,
};
use crate::schema::{ColumnDefault, ddl};
use crate::system::{MODEL_TABLE, check_format, has_table};
use crate::{Cipher, Database, Summary};

struct Loader<'l> {
    contents: &'l Contents,
    /// For each saved table, its change. A system table's only makes a shadow.
    changes: &'l [TableChange],
    /// What is added to a system table's place, to name its shadow.
    offset: usize,
    cipher: &'l dyn Cipher,
    pieces: Pieces,
    next: Option<Piece>,
    rows: u64,
}

impl Database {
    /// Returns how many rows of the specs' types it stored. Secrets go under `cipher`.
    pub async fn restore(
        &self,
        contents: &Contents,
        mut pieces: Pieces,
        cipher: &dyn Cipher,
        summary: Summary,
    ) -> Result<u64> {
        check_format("the backup", contents.format)?;
        self.ledger().await?;
        let (engine, mut session) = (self.0.engine, Session::open(self).await?);
        let (present, _) = self.schema_on(session.connection()).await?;
        session
            .lock_writers(present.tables.iter().map(|table| table.name.clone()).collect())
            .await?;
        let mut old = Vec::new();
        for table in &present.tables {
            if has_table(session.connection(), self.dialect(), &table.name).await? {
                old.push(table.clone());
            }
        }
        let schema = contents.schema();
        let mut changes = Vec::new();
        for table in &schema.tables {
            let namesake =
                old.iter().position(|other| other.name == table.name).map(|at| old.remove(at));
            changes.push(TableChange::whole(namesake, Some(table.clone())));
        }
        let offset = old.len();
        changes.extend(old.into_iter().map(|table| TableChange::whole(Some(table), None)));
        for change in &changes {
            if let Some((cause, hint)) =
                obstacles(&mut session.catalog(), change, &present, false).await?
            {
                return Err(Error::new(
                    Code::TableTaken,
                    format!("{cause}; nothing was restored"),
                    hint,
                ));
            }
        }

        let mut script = Script::new(engine, &changes, false);
        let mut ledger = Vec::new();
        for (at, saved) in contents.tables.iter().enumerate().skip(schema.tables.len()) {
            let shadow = shadow_name(at + offset);
            script.build.extend([
                Task::Sql(ddl::create_table(engine, &saved.table, &shadow)),
                Task::Fill(at + offset),
            ]);
            let drop = format!("DROP TABLE IF EXISTS {shadow}");
            script.undo.extend(
                (self.dialect() == Dialect::MySql)
                    .then(|| Undo { sql: drop.clone(), unless_filled: None }),
            );
            // SQLite's second file, and MySQL, cannot be part of the switch's transaction.
            let file = if self.dialect() == Dialect::Sqlite && saved.place == Place::Ledger {
                "ledger"
            } else {
                "main"
            };
            let is_late = file == "ledger" || self.dialect() == Dialect::MySql;
            if is_late { &mut ledger } else { &mut script.switch }.extend(replacement(
                self.dialect(),
                saved,
                file,
                &shadow,
            ));
            if saved.table.columns[0].default == Some(ColumnDefault::NextId)
                && saved.table.name != MODEL_TABLE
            {
                script.after.push(set_last_id(
                    self.dialect(),
                    file,
                    &saved.table.name,
                    saved.last_id,
                ));
            }
            script.after.push(drop);
        }
        if !ledger.is_empty() {
            script.after.insert(0, format!("BEGIN; {}; COMMIT", ledger.join("; ")));
        }

        let next = next_piece(&mut pieces).await?;
        let mut loader =
            Loader { contents, changes: &changes, offset, cipher, pieces, next, rows: 0 };
        session.run(&script, &Record { schema, summary }, None, &mut loader).await?;
        self.applied_schema().await.map(|_| loader.rows)
    }
}

fn replacement(dialect: Dialect, saved: &Saved, file: &str, shadow: &str) -> [String; 2] {
    let prefix = if dialect == Dialect::Sqlite { format!("{file}.") } else { String::new() };
    let table = format!("{prefix}{}", saved.table.name);
    let insert = match saved.table.name.as_str() {
        // It comes before the restore in the history, and describes no table.
        MODEL_TABLE => format!(
            "INSERT INTO {table} (state, done, model, summary, job, recorded) \
             SELECT 'earlier', 0, model, summary, job, recorded FROM {shadow} ORDER BY id"
        ),
        _ => {
            let names: Vec<String> =
                saved.table.columns.iter().map(|column| dialect.quote(&column.name)).collect();
            format!("INSERT INTO {table} ({0}) SELECT {0} FROM {shadow}", names.join(", "))
        }
    };
    [format!("DELETE FROM {table} WHERE {}", saved.filter()), insert]
}

impl Filler for Loader<'_> {
    async fn fill(&mut self, session: &mut Session, place: usize) -> Result<()> {
        let change = self.changes.get(place);
        let at = if change.is_some() { place } else { place - self.offset };
        let (saved, shadow) = (&self.contents.tables[at], shadow_name(place));
        while let Some(piece) = self.next.take_if(|piece| piece.table as usize == at) {
            let rows = saved.sealed_rows(&piece, self.cipher)?;
            session.insert(&shadow, &saved.table, &rows).await?;
            self.rows += if change.is_some() { rows.len() as u64 } else { 0 };
            self.next = next_piece(&mut self.pieces).await?;
        }
        match change {
            Some(change) => session.end_filling(&shadow, change, saved.last_id).await,
            None => Ok(()),
        }
    }
}

//! The statements of a migration. No I/O.
//!
//! All that takes time comes first, leaves the old tables in use, and can be taken back. The switch
//! that follows only drops and renames.

use gristmill_query::Dialect;
use gristmill_spec_compiler::sql_name;
use serde::{Deserialize, Serialize};

use super::diff::{How, IndexChanges, TableChange};
use super::steps::Action;
use crate::driver::Engine;
use crate::schema::{Column, Table, ddl};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Task {
    Sql(String),
    /// It holds up nobody while it waits.
    Patient(String),
    /// Puts the rows into the shadow of the change at this place.
    Fill(usize),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Undo {
    pub sql: String,
    /// Gristmill has stored no row in this table, so if it has any, it is someone else's.
    pub unless_filled: Option<String>,
}

#[derive(Default)]
pub(crate) struct Script {
    /// Additions to tables that are in use. Each commits by itself.
    pub early: Vec<Task>,
    /// New tables.
    pub build: Vec<Task>,
    pub switch: Vec<String>,
    /// What is left once the new model holds.
    pub after: Vec<String>,
    /// For what was committed before the switch, to be run from the last to the first.
    pub undo: Vec<Undo>,
    /// Tables whose rows are copied, so that no program may write them meanwhile.
    pub frozen: Vec<String>,
    /// Tables that the switch needs for itself.
    pub switched: Vec<String>,
    /// Each statement, with its change and the actions that it may be part of.
    pub(super) shown: Vec<(usize, Vec<Action>, String)>,
}

pub(crate) fn shadow_name(at: usize) -> String {
    format!("gristmill_new_{at}")
}

struct Writer<'w> {
    engine: Engine,
    dialect: Dialect,
    changes: &'w [TableChange],
    /// Whether Gristmill's writers go on meanwhile.
    is_online: bool,
    script: Script,
    at: usize,
    actions: Vec<Action>,
}

impl Script {
    pub fn new(engine: Engine, changes: &[TableChange], is_online: bool) -> Self {
        let mut writer = Writer {
            engine,
            dialect: engine.dialect(),
            changes,
            is_online,
            script: Self::default(),
            at: 0,
            actions: Vec::new(),
        };
        writer.each(Writer::add_early);
        writer.each(Writer::build);
        writer.each(Writer::drop_foreign_keys);
        writer.each(Writer::alter);
        writer.swap();
        writer.each(Writer::finish);
        writer.each(Writer::add_foreign_keys);
        writer.script
    }
}

impl<'w> Writer<'w> {
    fn each(&mut self, write: impl Fn(&mut Self, &'w TableChange)) {
        for (at, change) in self.changes.iter().enumerate() {
            (self.at, self.actions) = (at, Vec::new());
            write(self, change);
        }
    }

    fn quote(&self, name: &str) -> String {
        self.dialect.quote(name)
    }

    fn about_column(&mut self, name: &str) {
        self.actions = [Action::AddColumn, Action::ChangeColumn, Action::DropColumn]
            .map(|action| action(name.to_owned()))
            .into();
    }

    fn show(&mut self, sql: &str) -> String {
        self.script.shown.push((self.at, self.actions.clone(), sql.to_owned()));
        sql.to_owned()
    }

    fn early(&mut self, sql: String, undo: Option<String>) {
        let task = if sql.contains(" INDEX CONCURRENTLY ") { Task::Patient } else { Task::Sql };
        let task = task(self.show(&sql));
        self.script.early.push(task);
        let undo = undo.filter(|_| self.dialect != Dialect::Sqlite);
        self.script.undo.extend(undo.map(|sql| Undo { sql, unless_filled: None }));
    }

    /// Only MySQL commits it at once.
    fn built(&mut self, sql: String, undo: Option<Undo>) {
        let task = Task::Sql(self.show(&sql));
        self.script.build.push(task);
        self.script.undo.extend(undo.filter(|_| self.dialect == Dialect::MySql));
    }

    fn switch(&mut self, sql: String) {
        let sql = self.show(&sql);
        self.script.switch.push(sql);
        let old = self.changes.get(self.at).and_then(|change| change.old.as_ref());
        if let Some(old) = old.filter(|old| !self.script.switched.contains(&old.name)) {
            self.script.switched.push(old.name.clone());
        }
    }

    fn altered(change: &'w TableChange) -> Option<(&'w Table, &'w Table)> {
        change
            .old
            .as_ref()
            .zip(change.new.as_ref())
            .filter(|_| change.how == How::Alter && !change.is_idle())
    }

    fn add_early(&mut self, change: &'w TableChange) {
        let Some((old, new)) = Self::altered(change) else { return };
        let (table, if_there) = (
            self.quote(&old.name),
            if self.dialect == Dialect::Postgres { "IF EXISTS " } else { "" },
        );
        for (at, (source, column)) in change.columns().into_iter().enumerate() {
            self.about_column(&column.name);
            match source {
                None => self.early(
                    format!(
                        "ALTER TABLE {table} ADD COLUMN {}",
                        ddl::column_definition(self.engine, new, column)
                    ),
                    Some(format!(
                        "ALTER TABLE {table} DROP COLUMN {if_there}{}",
                        self.quote(&column.name)
                    )),
                ),
                // With this proof, `SET NOT NULL` reads no row under its lock.
                Some(source)
                    if self.dialect == Dialect::Postgres && source.nullable && !column.nullable =>
                {
                    let (check, name) = (proof_name(at), self.quote(&source.name));
                    self.early(
                        format!("ALTER TABLE {table} ADD CONSTRAINT {check} CHECK ({name} IS NOT NULL) NOT VALID"),
                        Some(format!("ALTER TABLE {table} DROP CONSTRAINT IF EXISTS {check}")),
                    );
                    self.early(format!("ALTER TABLE {table} VALIDATE CONSTRAINT {check}"), None);
                }
                Some(_) => {}
            }
        }
        for (index, part) in change
            .index_changes(self.engine)
            .added
            .into_iter()
            .filter(|_| self.engine != Engine::Sqlite)
            .collect::<Vec<_>>()
        {
            self.actions = vec![Action::AddIndex(index)];
            let is_concurrent = self.is_online && self.dialect == Dialect::Postgres;
            let sql = if is_concurrent {
                part.create.replacen(" INDEX ", " INDEX CONCURRENTLY ", 1)
            } else {
                part.create.clone()
            };
            self.early(sql, Some(part.drop(self.dialect, &old.name)));
        }
    }

    fn build(&mut self, change: &'w TableChange) {
        let Some(new) = change.new.as_ref().filter(|_| change.how != How::Alter) else { return };
        let is_shadow = change.how == How::Rebuild;
        let name = if is_shadow { shadow_name(self.at) } else { new.name.clone() };
        let undo = Undo {
            sql: format!("DROP TABLE IF EXISTS {}", self.quote(&name)),
            unless_filled: (!is_shadow).then(|| name.clone()),
        };
        self.built(ddl::create_table(self.engine, new, &name), Some(undo));
        if is_shadow {
            self.show(&format!("-- the rows are converted and copied into {name}"));
            self.script.build.push(Task::Fill(self.at));
            let origins = change.feeds.iter().flat_map(|feed| feed.cells.iter().flatten());
            for origin in origins {
                if !self.script.frozen.contains(&origin.table) {
                    self.script.frozen.push(origin.table.clone());
                }
            }
        }
        // Only in MySQL can two tables have an index of one name.
        let namesake = match self.dialect {
            Dialect::Sqlite if is_shadow => return,
            Dialect::Postgres => &Table { name: name.clone(), ..new.clone() },
            _ => new,
        };
        for part in new
            .indexes
            .iter()
            .flat_map(|index| ddl::index_parts(self.engine, namesake, &name, index))
            .collect::<Vec<_>>()
        {
            self.built(part.create, None);
        }
        if is_shadow && self.dialect == Dialect::Postgres {
            self.built(format!("ANALYZE {name}"), None);
        }
    }

    /// Whether the foreign key of a column that is in both the old table and the new can stay as it is.
    fn keeps_foreign_key(&self, change: &TableChange, old: &Column, new: &Column) -> bool {
        let is_in_place = |change: &TableChange| {
            change.how == How::Alter
                && change.old.as_ref().map(|old| &old.name)
                    == change.new.as_ref().map(|new| &new.name)
        };
        let is_target = |other: &&TableChange| {
            other
                .old
                .as_ref()
                .zip(old.references.as_ref())
                .is_some_and(|(table, reference)| table.name == reference.table)
        };
        // MySQL drops no index that a foreign key leans on.
        let leans = || {
            self.dialect == Dialect::MySql
                && !change.is_idle()
                && !change.index_changes(self.engine).dropped.is_empty()
        };
        old == new
            && is_in_place(change)
            && self.changes.iter().find(is_target).is_some_and(is_in_place)
            && !leans()
    }

    fn drop_foreign_keys(&mut self, change: &'w TableChange) {
        let Some(old) = change.old.as_ref().filter(|_| self.dialect != Dialect::Sqlite) else {
            return;
        };
        let columns = change.columns();
        for column in old.columns.iter().filter(|column| column.references.is_some()) {
            let next = columns.iter().find(|(source, _)| *source == Some(column));
            if !next.is_some_and(|(_, new)| self.keeps_foreign_key(change, column, new)) {
                self.about_column(next.map_or(&column.name, |(_, new)| &new.name));
                self.switch(ddl::drop_foreign_key(self.dialect, old, column));
            }
        }
    }

    fn alter(&mut self, change: &'w TableChange) {
        let Some((old, new)) = Self::altered(change) else { return };
        let (table, IndexChanges { kept, dropped, .. }) =
            (self.quote(&old.name), change.index_changes(self.engine));
        self.actions = vec![Action::DropIndex];
        dropped.iter().for_each(|part| self.switch(part.drop(self.dialect, &old.name)));
        self.actions.clear();
        for (part, next) in kept.iter().filter(|(part, next)| part.name != next.name) {
            let (from, to) = (self.quote(&part.name), self.quote(&next.name));
            self.switch(match self.dialect {
                Dialect::Sqlite => part.drop(self.dialect, &old.name),
                Dialect::Postgres => format!("ALTER INDEX IF EXISTS {from} RENAME TO {to}"),
                Dialect::MySql => format!("ALTER TABLE {table} RENAME INDEX {from} TO {to}"),
            });
        }
        for column in change.dropped_columns() {
            self.about_column(&column.name);
            self.switch(format!("ALTER TABLE {table} DROP COLUMN {}", self.quote(&column.name)));
        }
        for (at, (source, column)) in change.columns().into_iter().enumerate() {
            let Some(source) = source else { continue };
            self.about_column(&column.name);
            for clause in self.redefinition([old, new], [source, column], at) {
                self.switch(format!("ALTER TABLE {table} {clause}"));
            }
        }
    }

    fn redefinition(
        &self,
        [old_table, table]: [&Table; 2],
        [old, new]: [&Column; 2],
        at: usize,
    ) -> Vec<String> {
        let (from, name) = (self.quote(&old.name), self.quote(&new.name));
        let rename = (old.name != new.name).then(|| format!("RENAME COLUMN {from} TO {name}"));
        match self.dialect {
            Dialect::Sqlite => rename.into_iter().collect(),
            Dialect::MySql => {
                let definition = ddl::column_definition(self.engine, table, new);
                let differs = definition != ddl::column_definition(self.engine, old_table, old);
                differs.then(|| format!("CHANGE COLUMN {from} {definition}")).into_iter().collect()
            }
            Dialect::Postgres => {
                let (alter, sql_type) =
                    (format!("ALTER COLUMN {name}"), ddl::sql_type(self.engine, table, new));
                let clauses = [
                    rename,
                    (sql_type != ddl::sql_type(self.engine, old_table, old))
                        .then(|| format!("{alter} TYPE {sql_type}")),
                    (old.default != new.default).then(|| {
                        match ddl::default_clause(self.dialect, new) {
                            clause if clause.is_empty() => format!("{alter} DROP DEFAULT"),
                            clause => format!("{alter} SET{clause}"),
                        }
                    }),
                    (!old.nullable && new.nullable).then(|| format!("{alter} DROP NOT NULL")),
                    (old.nullable && !new.nullable).then(|| format!("{alter} SET NOT NULL")),
                    (old.nullable && !new.nullable)
                        .then(|| format!("DROP CONSTRAINT {}", proof_name(at))),
                ];
                clauses.into_iter().flatten().collect()
            }
        }
    }

    /// Old tables give up their names, and others take them.
    fn swap(&mut self) {
        let (mut retired, mut renamed) = (Vec::new(), Vec::new());
        for (at, change) in self.changes.iter().enumerate() {
            match (change.how, &change.old, &change.new) {
                (How::Alter, Some(old), Some(new)) if old.name != new.name => {
                    renamed.push((at, old.name.clone(), &new.name))
                }
                (How::Rebuild | How::Drop, old, new) => {
                    retired.extend(old.iter().map(|old| (at, &old.name)));
                    renamed.extend(new.iter().map(|new| (at, shadow_name(at), &new.name)));
                }
                _ => {}
            }
        }
        // A copy may take the name that another table gives up.
        renamed.sort_by_key(|(at, ..)| self.changes[*at].how != How::Alter);
        self.actions = vec![Action::DropTable, Action::ChangeTable];
        if self.dialect == Dialect::MySql {
            // In one statement, so that no reader finds a table missing.
            let out = retired
                .iter()
                .map(|(at, name)| format!("{} TO gristmill_old_{at}", self.quote(name)));
            let all: Vec<String> = out
                .chain(
                    renamed
                        .iter()
                        .map(|(_, from, to)| format!("{} TO {}", self.quote(from), self.quote(to))),
                )
                .collect();
            if let Some(first) =
                retired.first().map(|(at, _)| *at).or(renamed.first().map(|(at, ..)| *at))
            {
                self.at = first;
                self.switch(format!("RENAME TABLE {}", all.join(", ")));
            }
            for (at, _) in retired {
                self.at = at;
                self.switch(format!("DROP TABLE IF EXISTS gristmill_old_{at}"));
            }
            return;
        }
        for (at, name) in retired {
            self.at = at;
            self.switch(format!("DROP TABLE {}", self.quote(name)));
        }
        for (at, from, to) in renamed {
            self.at = at;
            self.switch(format!("ALTER TABLE {} RENAME TO {}", self.quote(&from), self.quote(to)));
            for (kind, suffix) in [("INDEX", "pkey"), ("SEQUENCE", "id_seq")]
                .into_iter()
                .filter(|_| self.engine == Engine::Postgres)
                .collect::<Vec<_>>()
            {
                let [from, to] =
                    [&from, to].map(|table| self.quote(&sql_name(&format!("{table}_{suffix}"))));
                self.switch(format!("ALTER {kind} IF EXISTS {from} RENAME TO {to}"));
            }
        }
    }

    /// Gives indexes the names that the old tables had until now.
    fn finish(&mut self, change: &'w TableChange) {
        let Some(new) = change.new.as_ref().filter(|_| !change.is_idle()) else { return };
        let engine = self.engine;
        let parts = |table: &Table| -> Vec<_> {
            new.indexes
                .iter()
                .flat_map(|index| ddl::index_parts(engine, table, &new.name, index))
                .collect()
        };
        match (self.dialect, change.how) {
            (Dialect::Postgres, How::Rebuild) => {
                for (from, to) in parts(&Table { name: shadow_name(self.at), ..new.clone() })
                    .iter()
                    .zip(parts(new))
                {
                    self.switch(format!(
                        "ALTER INDEX {} RENAME TO {}",
                        self.quote(&from.name),
                        self.quote(&to.name)
                    ));
                }
            }
            (Dialect::Sqlite, How::Rebuild) => {
                parts(new).into_iter().for_each(|part| self.switch(part.create));
                self.switch(format!(
                    "PRAGMA analysis_limit = 1000; ANALYZE {}",
                    self.quote(&new.name)
                ));
            }
            (Dialect::Sqlite, How::Alter) => {
                let IndexChanges { kept, added, .. } = change.index_changes(engine);
                kept.into_iter()
                    .filter(|(part, next)| part.name != next.name)
                    .for_each(|(_, next)| self.switch(next.create));
                for (index, part) in added {
                    self.actions = vec![Action::AddIndex(index)];
                    self.switch(part.create);
                }
            }
            _ => {}
        }
    }

    fn add_foreign_keys(&mut self, change: &'w TableChange) {
        let Some(new) = change.new.as_ref().filter(|_| self.dialect != Dialect::Sqlite) else {
            return;
        };
        for (source, column) in change.columns() {
            let Some(sql) = ddl::add_foreign_key(self.dialect, new, column) else { continue };
            if source.is_some_and(|source| self.keeps_foreign_key(change, source, column)) {
                continue;
            }
            self.about_column(&column.name);
            match self.dialect {
                Dialect::MySql if self.is_online => self.built(
                    sql,
                    Some(Undo {
                        sql: ddl::drop_foreign_key(self.dialect, new, column),
                        unless_filled: None,
                    }),
                ),
                Dialect::Postgres if change.how != How::Create => {
                    self.switch(format!("{sql} NOT VALID"));
                    let name = self.quote(&ddl::foreign_key_name(new, &column.name));
                    let validate = self.show(&format!(
                        "ALTER TABLE {} VALIDATE CONSTRAINT {name}",
                        self.quote(&new.name)
                    ));
                    self.script.after.push(validate);
                }
                _ => self.switch(sql),
            }
        }
    }
}

fn proof_name(column: usize) -> String {
    format!("gristmill_filled_{column}")
}

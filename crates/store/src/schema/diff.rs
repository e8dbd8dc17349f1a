//! Compares the applied tables with those that the specs want. No I/O.

use gristmill_spec_compiler::{Model, SOURCE_ID};

use super::tables::ColumnDefault;
use super::{Column, Index, IndexKind, Schema, Table, ddl};
use crate::driver::Engine;

/// What it takes to bring a database up to a model.
#[derive(Debug)]
pub struct Migration {
    pub changes: Vec<Change>,
    /// Differences that cannot be applied, in words. While there is one, nothing is applied.
    pub refused: Vec<String>,
    /// The tables afterwards, with those of modules that were not given left as they are.
    pub(crate) schema: Schema,
}

#[derive(Debug)]
pub struct Change {
    pub description: String,
    pub(crate) table: String,
    /// `None` when the table itself is new.
    pub(crate) column: Option<String>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) ddl: ddl::Statements,
}

impl Change {
    pub fn sql(&self) -> impl Iterator<Item = &str> {
        self.ddl.structure.iter().chain(&self.ddl.constraints).map(String::as_str)
    }
}

impl Migration {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.refused.is_empty()
    }

    pub(crate) fn to_model(engine: Engine, applied: &Schema, model: &Model) -> Self {
        let wanted = Schema::of(model);
        let mut migration = Self::between(engine, applied, &wanted);
        for old in applied.tables.iter().filter(|old| wanted.table(&old.name).is_none()) {
            let subject = &old.subject;
            let is_new = |table: &&Table| applied.table(&table.name).is_none();
            // The same type under a new table name would look like an empty table, and the rows lost.
            let is_same = |table: &&Table| {
                table.subject == *subject
                    && (old.name == *subject || column_names(table) == column_names(old))
            };
            if let Some(new) = wanted.tables.iter().filter(is_new).find(is_same) {
                let (from, to) = (&old.name, &new.name);
                migration.refused.push(format!("`{subject}` would move from the table {from} to {to}, since its module's name changed"));
            } else if let Some(renamed) =
                model.types.iter().find(|data| data.was.as_ref() == Some(subject))
            {
                migration.refused.push(format!("`{subject}` was renamed to `{}`", renamed.name));
            } else if model.modules.iter().any(|module| module.name == old.module) {
                migration.refused.push(format!("`{subject}` was removed"));
            }
        }
        migration
    }

    pub(crate) fn between(engine: Engine, applied: &Schema, wanted: &Schema) -> Self {
        let mut migration =
            Self { changes: Vec::new(), refused: Vec::new(), schema: applied.clone() };
        for table in &wanted.tables {
            match applied.tables.iter().position(|old| old.name == table.name) {
                Some(at) => migration.alter(engine, at, table),
                None => {
                    migration.changes.push(Change {
                        description: format!(
                            "create the table {} for `{}`",
                            table.name, table.subject
                        ),
                        table: table.name.clone(),
                        column: None,
                        indexes: Vec::new(),
                        ddl: ddl::create_table(engine, table),
                    });
                    migration.schema.tables.push(table.clone());
                }
            }
        }
        migration
    }

    fn alter(&mut self, engine: Engine, at: usize, wanted: &Table) {
        let table = &mut self.schema.tables[at];
        let field = |column: &Column| {
            let name = column
                .references
                .as_ref()
                .and(column.name.strip_suffix("_id"))
                .unwrap_or(&column.name);
            format!("`{}.{name}`", wanted.subject)
        };
        // The ids that an import brought stay, even when no import maps them any more.
        for old in table.columns.iter().filter(|old| old.name != SOURCE_ID) {
            match wanted.column(&old.name) {
                Some(new) => self
                    .refused
                    .extend(difference(old, new).map(|how| format!("{} {how}", field(old)))),
                None => self.refused.push(format!("{} was removed or renamed", field(old))),
            }
        }
        let is_kept = |old: &&Index| wanted.indexes.contains(old) || old.columns == [SOURCE_ID];
        for old in table.indexes.iter().filter(|old| !is_kept(old)) {
            self.refused.push(format!(
                "`{}` lost or changed its {}",
                wanted.subject,
                describe(old)
            ));
        }

        for column in &wanted.columns {
            if table.column(&column.name).is_some() {
                continue;
            }
            if !column.nullable && (column.default.is_none() || column.references.is_some()) {
                self.refused.push(format!(
                    "{} is new and required, so stored rows have no value for it",
                    field(column)
                ));
            }
            table.columns.push(column.clone());
            // A column of nulls cannot break a unique index.
            let is_safe = |index: &Index| {
                index.kind == IndexKind::Plain
                    || index.kind == IndexKind::Unique && column.default.is_none()
            };
            let is_complete =
                |index: &Index| index.columns.iter().all(|name| table.column(name).is_some());
            let indexes: Vec<Index> = (wanted.indexes.iter())
                .filter(|index| {
                    index.columns.contains(&column.name) && is_complete(index) && is_safe(index)
                })
                .cloned()
                .collect();
            table.indexes.extend(indexes.iter().cloned());
            self.changes.push(Change {
                description: format!(
                    "add the column {} to {} for {}",
                    column.name,
                    table.name,
                    field(column)
                ),
                table: table.name.clone(),
                column: Some(column.name.clone()),
                ddl: ddl::add_column(engine, table, column, &indexes),
                indexes,
            });
        }
        for new in wanted.indexes.iter().filter(|new| !table.indexes.contains(new)) {
            self.refused.push(format!("`{}` gained a new {}", wanted.subject, describe(new)));
        }
    }
}

fn column_names(table: &Table) -> Vec<&str> {
    let mut names: Vec<&str> = table.columns.iter().map(|column| column.name.as_str()).collect();
    names.sort_unstable();
    names
}

fn describe(index: &Index) -> String {
    let what = match index.kind {
        IndexKind::Plain => "index",
        IndexKind::Unique => "unique rule",
        IndexKind::Identity => "identity (`id_fields`)",
    };
    format!("{what} on {}", index.columns.join(", "))
}

fn difference(old: &Column, new: &Column) -> Option<String> {
    let default = |column: &Column| match &column.default {
        Some(ColumnDefault::Value(text)) => format!("`{text}`"),
        _ => "none".to_owned(),
    };
    Some(if old.column_type != new.column_type {
        format!("changed from {} to {}", old.column_type, new.column_type)
    } else if old.nullable != new.nullable {
        if new.nullable { "became optional" } else { "became required" }.to_owned()
    } else if old.references != new.references {
        "changed its target or its `on_delete`".to_owned()
    } else if old.default != new.default {
        format!("changed its default from {} to {}", default(old), default(new))
    } else {
        return None;
    })
}

//! Decides for each table whether it is altered where it stands, or copied into a new one. No I/O.

use gristmill_query::Dialect;

use super::feeds::Feed;
use super::pairing::Pairing;
use crate::driver::Engine;
use crate::schema::ddl::{self, IndexPart};
use crate::schema::{Column, ColumnDefault, Index, Table};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum How {
    Create,
    /// Perhaps in nothing.
    Alter,
    /// A new table is filled beside the old one, and takes its place.
    Rebuild,
    Drop,
}

#[derive(Debug, Clone)]
pub(crate) struct TableChange {
    pub how: How,
    pub old: Option<Table>,
    pub new: Option<Table>,
    pub(super) feeds: Vec<Feed>,
}

/// What becomes of the indexes of a table that is altered.
#[derive(Default)]
pub(super) struct IndexChanges {
    /// Each with its new name, which may be its old one.
    pub kept: Vec<(IndexPart, IndexPart)>,
    pub dropped: Vec<IndexPart>,
    pub added: Vec<(Index, IndexPart)>,
}

pub(super) fn changes(engine: Engine, pairing: &Pairing) -> Vec<TableChange> {
    let mut changes = Vec::new();
    for table in &pairing.new.tables {
        let (old, feeds) = (pairing.former(table).cloned(), pairing.feeds(table));
        let mut change = TableChange { how: How::Alter, old, new: Some(table.clone()), feeds };
        let is_name_taken = pairing.old.tables.iter().any(|other| {
            other.name.eq_ignore_ascii_case(&table.name)
                && change.old.as_ref().is_none_or(|old| old.name != table.name)
        });
        change.how = match &change.old {
            _ if is_name_taken => How::Rebuild,
            None if change.feeds.is_empty() => How::Create,
            Some(old) if change.can_alter(engine, pairing, old, table) => How::Alter,
            _ => How::Rebuild,
        };
        changes.push(change);
    }
    let dropped = pairing.old.tables.iter().filter(|old| pairing.successor(&old.name).is_none());
    changes.extend(dropped.map(|old| TableChange::whole(Some(old.clone()), None)));
    changes
}

impl TableChange {
    /// One that keeps nothing of the old table.
    pub fn whole(old: Option<Table>, new: Option<Table>) -> Self {
        Self {
            how: if new.is_some() { How::Rebuild } else { How::Drop },
            old,
            new,
            feeds: Vec::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.how == How::Alter && self.old == self.new
    }

    /// Each new column, with the column of the old table itself that it continues.
    pub(super) fn columns(&self) -> Vec<(Option<&Column>, &Column)> {
        let own = self
            .old
            .as_ref()
            .and_then(|old| Some((old, self.feeds.iter().find(|feed| feed.base == old.name)?)));
        let source = |at: usize| {
            let (old, feed) = own?;
            old.column(&feed.cells[at].iter().find(|origin| origin.table == old.name)?.column)
        };
        self.new
            .iter()
            .flat_map(|new| new.columns.iter().enumerate())
            .map(|(at, column)| (source(at), column))
            .collect()
    }

    pub(super) fn dropped_columns(&self) -> Vec<&Column> {
        let columns = self.columns();
        let is_kept = |old: &Column| {
            columns.iter().any(|(source, _)| source.is_some_and(|source| source.name == old.name))
        };
        self.old.iter().flat_map(|old| &old.columns).filter(|old| !is_kept(old)).collect()
    }

    /// An old index under the new names, unless one of its columns goes.
    pub(super) fn carried(&self, index: &Index) -> Option<Index> {
        let columns = self.columns();
        let renamed = |name: &String| {
            let pair = columns.iter().find(|(old, _)| old.is_some_and(|old| old.name == *name));
            pair.map(|(_, new)| new.name.clone())
        };
        Some(Index {
            kind: index.kind,
            columns: index.columns.iter().map(renamed).collect::<Option<_>>()?,
        })
    }

    pub(super) fn index_changes(&self, engine: Engine) -> IndexChanges {
        let (Some(old), Some(new)) = (&self.old, &self.new) else { return IndexChanges::default() };
        let parts = |table: &Table, index| ddl::index_parts(engine, table, &table.name, index);
        let as_it_was = |(old, new): (Option<&Column>, &Column)| Column {
            name: new.name.clone(),
            ..old.unwrap_or(new).clone()
        };
        let renamed =
            Table { columns: self.columns().into_iter().map(as_it_was).collect(), ..new.clone() };
        let mut changes = IndexChanges::default();
        for index in &new.indexes {
            changes.added.extend(parts(new, index).into_iter().map(|part| (index.clone(), part)));
        }
        for index in &old.indexes {
            let carried = self.carried(index);
            let carried = carried
                .iter()
                .flat_map(|index| ddl::index_parts(engine, &renamed, &new.name, index));
            let mut carried = carried.collect::<Vec<_>>().into_iter();
            for part in parts(old, index) {
                let same = carried
                    .next()
                    .and_then(|next| changes.added.iter().position(|(_, wanted)| *wanted == next));
                match same {
                    Some(at) => changes.kept.push((part, changes.added.remove(at).1)),
                    None => changes.dropped.push(part),
                }
            }
        }
        changes
    }

    fn can_alter(&self, engine: Engine, pairing: &Pairing, old: &Table, new: &Table) -> bool {
        let [feed] = &self.feeds[..] else { return false };
        let is_own = |(origins, column): (&Vec<super::feeds::Origin>, &Column)| match &origins[..] {
            [] => true,
            [origin] => origin.table == old.name && !pairing.converts(origin, new, column),
            _ => false,
        };
        if feed.base != old.name
            || feed.shift != 0
            || !feed.cells.iter().zip(&new.columns).all(is_own)
        {
            return false;
        }
        if old == new {
            return true;
        }
        let columns = self.columns();
        let is_free =
            |name: &str| old.columns.iter().all(|column| !column.name.eq_ignore_ascii_case(name));
        let can_have = |&(source, column): &(Option<&Column>, &Column)| match source {
            Some(source) => {
                (source.name == column.name || is_free(&column.name))
                    && can_redefine(engine, [old, new], [source, column])
            }
            None => {
                let has_own_default = column.plain.is_some()
                    && pairing
                        .field(new, Some(column))
                        .is_some_and(|field| field.default.is_some());
                let has_constant = matches!(column.default, Some(ColumnDefault::Value(_)))
                    && column.references.is_none();
                is_free(&column.name) && !has_own_default && (column.nullable || has_constant)
            }
        };
        if !columns.iter().all(can_have) {
            return false;
        }
        if engine == Engine::Sqlite {
            return self.dropped_columns().iter().all(|column| column.references.is_none());
        }

        // A new index is built before the switch, so it must have its final form under the old names.
        let IndexChanges { kept, dropped, added } = self.index_changes(engine);
        let is_renamed = |name: &String| {
            columns.iter().any(|(source, column)| {
                column.name == *name && source.is_some_and(|source| source.name != *name)
            })
        };
        let old_parts = || kept.iter().map(|(part, _)| part).chain(&dropped);
        let is_early = |(index, part): &(Index, IndexPart)| {
            old.name == new.name
                && !index.columns.iter().any(is_renamed)
                && old_parts().all(|other| !other.name.eq_ignore_ascii_case(&part.name))
        };
        let is_disturbed = old.name != new.name
            || columns
                .iter()
                .any(|(source, column)| source.is_some_and(|source| source != *column));
        let has_hash =
            old_parts().chain(added.iter().map(|(_, part)| part)).any(|part| part.is_hash);
        added.iter().all(is_early) && !(has_hash && is_disturbed)
    }
}

/// Whether the database can do it without rewriting the table under a lock.
fn can_redefine(engine: Engine, [old_table, table]: [&Table; 2], [old, new]: [&Column; 2]) -> bool {
    let has_same_type = ddl::sql_type(engine, old_table, old) == ddl::sql_type(engine, table, new);
    match engine.dialect() {
        Dialect::Sqlite => {
            let renamed = Column { name: new.name.clone(), ..old.clone() };
            ddl::column_definition(engine, table, &renamed)
                == ddl::column_definition(engine, table, new)
        }
        Dialect::Postgres => {
            has_same_type || new.column_type.is_text() && new.column_type.holds(old.column_type)
        }
        Dialect::MySql => has_same_type,
    }
}

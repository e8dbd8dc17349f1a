//! Where the rows of a new table, and each of their values, are stored now. No I/O.

use super::pairing::Pairing;
use crate::schema::{Column, ColumnType, Table};

/// A stored column, whose table shares its first key with the feed's.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Origin {
    pub table: String,
    pub column: String,
}

/// Some of the rows of a new table.
#[derive(Debug, Clone)]
pub(super) struct Feed {
    /// The stored table that has a row for each.
    pub base: String,
    /// What is added to their ids.
    pub shift: i64,
    /// Only the rows whose id this table has.
    pub among: Option<String>,
    /// For each new column, the places where its value may be. The first that is not null counts.
    pub cells: Vec<Vec<Origin>>,
}

impl Pairing<'_> {
    pub fn feeds(&self, table: &Table) -> Vec<Feed> {
        let id = |base: &Table| {
            vec![Origin { table: base.name.clone(), column: base.primary_key[0].clone() }]
        };
        let Some(owner) = table.owner().and_then(|owner| self.new.table(owner)) else {
            let feed = |base: &Table| {
                let cell =
                    |column| self.origins(table, base, &self.field_names(table, Some(column)));
                let cells = [id(base)].into_iter().chain(table.columns[1..].iter().map(cell));
                Feed {
                    base: base.name.clone(),
                    shift: self.shift(&base.name),
                    among: None,
                    cells: cells.collect(),
                }
            };
            return self.bases(table).into_iter().map(feed).collect();
        };
        let mut feeds = Vec::new();
        for base in self.bases(owner) {
            for origin in self.origins(owner, base, &self.field_names(table, None)) {
                let Some(stored) = self.old.table(&origin.table) else { continue };
                feeds.push(Feed {
                    base: stored.name.clone(),
                    shift: self.shift(&base.name),
                    among: self.is_above(&origin, base).then(|| base.name.clone()),
                    cells: vec![id(stored), vec![origin]],
                });
            }
        }
        feeds
    }

    /// The stored tables that hold a type's rows: its own, and those of the types that now extend it.
    pub fn bases(&self, table: &Table) -> Vec<&Table> {
        let below = self
            .new
            .tables
            .iter()
            .filter(|other| other.name != table.name && self.new.descends(other, &table.name));
        let all: Vec<&Table> =
            [table].into_iter().chain(below).filter_map(|member| self.former(member)).collect();
        let is_covered = |base: &Table| {
            self.old
                .chain(base)
                .skip(1)
                .any(|above| all.iter().any(|other| other.name == above.name))
        };
        all.iter().copied().filter(|base| !is_covered(base)).collect()
    }

    /// A field may have come down from a type that `base` extended, or up from those that extended it.
    pub fn origins(&self, table: &Table, base: &Table, names: &[&str]) -> Vec<Origin> {
        let inherited =
            |name: &&str| self.old.chain(base).find_map(|member| self.slot(member, name));
        if let Some(origin) = names.iter().find_map(inherited) {
            return vec![origin];
        }
        let is_below = |other: &&Table| {
            other.name != base.name
                && self.old.descends(other, &base.name)
                && self
                    .successor(&other.name)
                    .is_some_and(|next| self.new.descends(next, &table.name))
        };
        let own = |other| names.iter().find_map(|name| self.slot(other, name));
        self.old.tables.iter().filter(is_below).filter_map(own).collect()
    }

    fn slot(&self, table: &Table, name: &str) -> Option<Origin> {
        let (holder, column) = match table.columns.iter().find(|column| column.field_name() == name)
        {
            Some(column) => (table, column),
            None => self.old.link(&table.name, name).map(|link| (link, &link.columns[1]))?,
        };
        Some(Origin { table: holder.name.clone(), column: column.name.clone() })
    }

    /// Whether it belongs to a type that `base` extended, and so also has values for other rows.
    pub fn is_above(&self, origin: &Origin, base: &Table) -> bool {
        let holder = self.old.table(&origin.table).and_then(Table::owner).unwrap_or(&origin.table);
        holder != base.name && self.old.descends(base, holder)
    }

    pub fn stored(&self, origin: &Origin) -> (&Table, &Column) {
        let table = self.old.table(&origin.table);
        table
            .and_then(|table| Some((table, table.column(&origin.column)?)))
            .expect("an origin is a stored column")
    }

    /// Where an old table's rows have the key by which people name them, unless that is their id.
    pub fn key_of(&self, old: &Table) -> Option<Origin> {
        let table = self.successor(&old.name)?;
        let key = self.data(table)?.key_field();
        let names: Vec<&str> =
            [&key.name].into_iter().chain(&key.was).map(String::as_str).collect();
        self.origins(table, old, &names).into_iter().next().filter(|origin| {
            let (_, column) = self.stored(origin);
            column.name != "id"
                && column.references.is_none()
                && column.column_type != ColumnType::Encrypted
        })
    }

    /// Whether the stored values must be written anew to serve as the column's.
    pub fn converts(&self, origin: &Origin, table: &Table, column: &Column) -> bool {
        let (old_table, old) = self.stored(origin);
        let is_relinked = match (&old.references, &column.references) {
            (Some(from), Some(to)) => {
                self.shift(&from.table) != 0
                    || self.successor(&from.table).is_none_or(|next| next.name != to.table)
            }
            (from, to) => from != to,
        };
        let is_resealed = (old.plain.is_some() || column.plain.is_some())
            && (old.plain != column.plain
                || old.rules != column.rules
                || old_table.context(old) != table.context(column));
        let is_filled = old.nullable && !column.nullable && column.default.is_some();
        is_relinked
            || is_resealed
            || is_filled
            || old.column_type.kind() != column.column_type.kind()
    }

    /// Whether some stored value might not do.
    pub fn must_check(&self, origin: &Origin, table: &Table, column: &Column) -> bool {
        let (_, old) = self.stored(origin);
        self.converts(origin, table, column)
            || !column.column_type.holds(old.column_type)
            || old.nullable && !column.nullable
            || column.rules.is_some() && column.rules != old.rules
    }
}

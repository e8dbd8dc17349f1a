//! A `FROM` clause that gains a join for each relation that a path follows.

use std::fmt::Write;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Field, FieldRole, Model, TypeId, sql_name};

use super::Dialect;
use crate::path::{Path, Step};

/// MySQL joins at most 61 tables.
const MAX_JOINS: usize = 59;

/// Stands in SQL text for the list of the caller's groups, until that is bound.
pub(super) const GROUPS_MARK: char = '\u{1}';

/// The table behind a many-to-many field.
pub struct LinkTable {
    pub name: String,
    pub owner_column: String,
    pub target_column: String,
}

impl LinkTable {
    pub fn of(model: &Model, field: &Field) -> Self {
        let owner = &model[field.owner];
        let target = &model[field.field_type.target().unwrap_or(field.owner)];
        let (from, to) = if owner.id == target.id { ("from_", "to_") } else { ("", "") };
        Self {
            name: sql_name(&format!("{}_{}", owner.table, field.name)),
            owner_column: sql_name(&format!("{from}{}_id", owner.name)),
            target_column: sql_name(&format!("{to}{}_id", target.name)),
        }
    }
}

/// `LEFT JOIN table ON alias.column = equals`.
#[derive(PartialEq)]
struct Join {
    table: String,
    column: String,
    equals: String,
    /// For a to-many step: the type that it leads to, and the column that holds that row's id.
    many: Option<(TypeId, String)>,
}

/// Every join is outer, so none drops a row. Only a path with a to-many step adds any.
pub struct Source<'m> {
    model: &'m Model,
    dialect: Dialect,
    root: TypeId,
    /// How deep in subqueries it stands, which keeps its aliases apart from those around it.
    depth: usize,
    from: String,
    /// A join's alias is its position, from 1.
    joins: Vec<Join>,
    /// Whether rows are hidden by their groups.
    pub(super) hides_rows: bool,
}

impl<'m> Source<'m> {
    pub fn new(model: &'m Model, dialect: Dialect, root: TypeId) -> Self {
        Self::at_depth(model, dialect, root, 0)
    }

    fn at_depth(model: &'m Model, dialect: Dialect, root: TypeId, depth: usize) -> Self {
        let from = format!("{} t{depth}_0", dialect.quote(&model[root].table));
        Self { model, dialect, root, depth, from, joins: Vec::new(), hides_rows: false }
    }

    /// The qualified column at the end of a path.
    pub fn column(&mut self, path: &Path) -> String {
        self.column_at(&path.steps, path.field)
    }

    fn column_at(&mut self, steps: &[Step], field: &Field) -> String {
        let alias = match steps.split_last() {
            None if field.role == FieldRole::Id || field.owner == self.root => 0,
            None => self.join(field.owner, self.root_id()),
            Some((last, before)) if last.is_to_many() => {
                let (alias, id) = self.spread(before, last);
                match field.role {
                    FieldRole::Id => return id,
                    _ if !last.relation.is_many() && field.owner == last.relation.owner => alias,
                    _ => self.join(field.owner, id),
                }
            }
            Some((last, before)) => {
                let id = self.column_at(before, last.relation);
                // A relation to a hidden row leads nowhere.
                let id = self
                    .is_shown(last.to, &id)
                    .map_or(id.clone(), |shown| format!("CASE WHEN {shown} THEN {id} END"));
                if field.role == FieldRole::Id {
                    return id;
                }
                self.join(field.owner, id)
            }
        };
        // Every read builds one of these for each of its columns.
        let mut column = String::with_capacity(field.name.len() + 16);
        let _ = write!(column, "t{}_{alias}.", self.depth);
        self.dialect.push_quoted(&mut column, &field.column());
        column
    }

    /// The condition that the row with this id has no group, or one of the caller's.
    fn is_shown(&self, data: TypeId, id: &str) -> Option<String> {
        if !self.hides_rows {
            return None;
        }
        crate::group_fields(self.model, data)
            .filter_map(|field| self.is_shown_by(field, id))
            .reduce(|first, second| format!("({first} AND {second})"))
    }

    fn is_shown_by(&self, field: &Field, id: &str) -> Option<String> {
        let (link, quote) =
            (LinkTable::of(self.model, field), |name: &str| self.dialect.quote(name));
        let (links, owner, target) =
            (quote(&link.name), quote(&link.owner_column), quote(&link.target_column));
        let groups = quote(&self.model[field.field_type.target()?].table);
        Some(format!(
            "(NOT EXISTS (SELECT 1 FROM {links} gl WHERE gl.{owner} = {id}) OR EXISTS (SELECT 1 FROM {links} gl \
             JOIN {groups} g ON g.id = gl.{target} WHERE gl.{owner} = {id} AND g.name IN ({GROUPS_MARK})))"
        ))
    }

    /// `condition`, for the rows of this source that the caller may see.
    pub(super) fn among_shown(&self, condition: String) -> String {
        match self.hides_rows.then(|| self.is_shown(self.root, &self.root_id())).flatten() {
            Some(shown) => format!("{condition} AND {shown}"),
            None => condition,
        }
    }

    pub(crate) fn root_id(&self) -> String {
        format!("t{}_0.id", self.depth)
    }

    /// The ids of the tables that have been joined by this column.
    pub(super) fn ids_joined_by(&self, column: &str) -> Vec<String> {
        let joins = self
            .joins
            .iter()
            .zip(1..)
            .filter(|(join, _)| join.many.is_none() && join.equals == column);
        joins.map(|(_, alias)| format!("t{}_{alias}.id", self.depth)).collect()
    }

    fn join(&mut self, table: TypeId, id: String) -> usize {
        self.add(Join {
            table: self.model[table].table.clone(),
            column: "id".to_owned(),
            equals: id,
            many: None,
        })
    }

    fn add(&mut self, join: Join) -> usize {
        1 + self.joins.iter().position(|known| *known == join).unwrap_or_else(|| {
            self.joins.push(join);
            self.joins.len() - 1
        })
    }

    /// Joins the table that holds a to-many relation. Returns its alias, and the related row's id.
    fn spread(&mut self, before: &[Step], last: &Step) -> (usize, String) {
        let equals = self.column_at(before, self.model[self.root].known_field("id"));
        let (table, near, far) = match last.relation.is_many() {
            true => self.link(last),
            false => (
                self.model[last.relation.owner].table.clone(),
                self.dialect.quote(&last.relation.column()),
                "id".to_owned(),
            ),
        };
        let alias =
            self.add(Join { table, column: near, equals, many: Some((last.to, far.clone())) });
        (alias, format!("t{}_{alias}.{far}", self.depth))
    }

    /// The table behind a many-to-many step, and its quoted columns for where the step starts and ends.
    fn link(&self, step: &Step) -> (String, String, String) {
        let link = LinkTable::of(self.model, step.relation);
        let [owner, target] =
            [link.owner_column, link.target_column].map(|name| self.dialect.quote(&name));
        if step.reversed { (link.name, target, owner) } else { (link.name, owner, target) }
    }

    /// `value`, which may fail, but only for the rows that the caller may see. A failure would tell of another.
    pub(super) fn guarded(&self, value: String) -> String {
        match self.is_shown(self.root, &self.root_id()) {
            Some(shown) => format!("CASE WHEN {shown} THEN {value} END"),
            None => value,
        }
    }

    /// The source of a subquery over the rows that `steps` lead to, and the condition that ties
    /// them to this source's row. The last step alone is to-many.
    pub(crate) fn related(&mut self, steps: &[Step]) -> (Self, String) {
        let (last, before) = (steps[steps.len() - 1], &steps[..steps.len() - 1]);
        let outer_id = self.column_at(before, self.model[self.root].known_field("id"));
        let mut inner = Self::at_depth(self.model, self.dialect, last.to, self.depth + 1);
        inner.hides_rows = self.hides_rows;
        if !last.relation.is_many() {
            let back = inner.column_at(&[], last.relation);
            let tie = inner.among_shown(format!("{back} = {outer_id}"));
            return (inner, tie);
        }
        let ((table, near, far), alias) = (self.link(&last), format!("l{}", inner.depth));
        inner.from = format!(
            "{} JOIN {} {alias} ON {alias}.{far} = {}",
            inner.from,
            self.dialect.quote(&table),
            inner.root_id()
        );
        let tie = inner.among_shown(format!("{alias}.{near} = {outer_id}"));
        (inner, tie)
    }

    /// What follows `FROM`, once every column has been named.
    pub fn finish(&self) -> Result<String> {
        if self.joins.len() > MAX_JOINS {
            let cause = format!("the query joins more than {MAX_JOINS} tables");
            return Err(Error::new(
                Code::QueryTooLarge,
                cause,
                "select or filter through fewer relations",
            ));
        }
        let mut from = self.from.clone();
        for (index, Join { table, column, equals, many }) in self.joins.iter().enumerate() {
            let (table, alias) =
                (self.dialect.quote(table), format!("t{}_{}", self.depth, index + 1));
            let _ = write!(from, " LEFT JOIN {table} {alias} ON {alias}.{column} = {equals}");
            if let Some(shown) =
                many.as_ref().and_then(|(to, id)| self.is_shown(*to, &format!("{alias}.{id}")))
            {
                let _ = write!(from, " AND {shown}");
            }
        }
        Ok(from)
    }
}

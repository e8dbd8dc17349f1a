//! A `FROM` clause that gains a join for each relation that a path follows.

use std::fmt::Write;

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Field, FieldRole, Model, TypeId, sql_name};

use super::Dialect;
use crate::path::{Path, Step};

/// MySQL joins at most 61 tables.
const MAX_JOINS: usize = 59;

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

/// Every join is to-one and outer, so joins never add or drop a row.
pub struct Source<'m> {
    model: &'m Model,
    dialect: Dialect,
    root: TypeId,
    /// How deep in subqueries it stands, which keeps its aliases apart from those around it.
    depth: usize,
    from: String,
    /// The target's table and the column that leads there. A join's alias is its position, from 1.
    joins: Vec<(TypeId, String)>,
}

impl<'m> Source<'m> {
    pub fn new(model: &'m Model, dialect: Dialect, root: TypeId) -> Self {
        Self::at_depth(model, dialect, root, 0)
    }

    fn at_depth(model: &'m Model, dialect: Dialect, root: TypeId, depth: usize) -> Self {
        let from = format!("{} t{depth}_0", dialect.quote(&model[root].table));
        Self { model, dialect, root, depth, from, joins: Vec::new() }
    }

    /// The qualified column at the end of a path of to-one steps.
    pub fn column(&mut self, path: &Path) -> String {
        self.column_at(&path.steps, path.field)
    }

    fn column_at(&mut self, steps: &[Step], field: &Field) -> String {
        let alias = match steps.split_last() {
            None if field.role == FieldRole::Id || field.owner == self.root => 0,
            None => self.join(field.owner, self.root_id()),
            Some((last, before)) => {
                let id = self.column_at(before, last.relation);
                if field.role == FieldRole::Id {
                    return id;
                }
                self.join(field.owner, id)
            }
        };
        format!("t{}_{alias}.{}", self.depth, self.dialect.quote(&field.column()))
    }

    pub(crate) fn root_id(&self) -> String {
        format!("t{}_0.id", self.depth)
    }

    fn join(&mut self, table: TypeId, id: String) -> usize {
        let join = (table, id);
        1 + self.joins.iter().position(|known| *known == join).unwrap_or_else(|| {
            self.joins.push(join);
            self.joins.len() - 1
        })
    }

    /// The source of a subquery over the rows that `steps` lead to, and the condition that ties
    /// them to this source's row. The last step alone is to-many.
    pub(crate) fn related(&mut self, steps: &[Step]) -> (Self, String) {
        let (last, before) = (steps[steps.len() - 1], &steps[..steps.len() - 1]);
        let outer_id = self.column_at(before, self.model[self.root].known_field("id"));
        let mut inner = Self::at_depth(self.model, self.dialect, last.to, self.depth + 1);
        if !last.relation.is_many() {
            let back = inner.column_at(&[], last.relation);
            return (inner, format!("{back} = {outer_id}"));
        }
        let link = LinkTable::of(self.model, last.relation);
        let (near, far) = if last.reversed {
            (link.target_column, link.owner_column)
        } else {
            (link.owner_column, link.target_column)
        };
        let (alias, quote) = (format!("l{}", inner.depth), |name: &str| self.dialect.quote(name));
        inner.from = format!(
            "{} JOIN {} {alias} ON {alias}.{} = {}",
            inner.from,
            quote(&link.name),
            quote(&far),
            inner.root_id()
        );
        (inner, format!("{alias}.{} = {outer_id}", quote(&near)))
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
        for (index, (table, id)) in self.joins.iter().enumerate() {
            let (table, alias) = (
                self.dialect.quote(&self.model[*table].table),
                format!("t{}_{}", self.depth, index + 1),
            );
            let _ = write!(from, " LEFT JOIN {table} {alias} ON {alias}.id = {id}");
        }
        Ok(from)
    }
}

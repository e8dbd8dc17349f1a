//! Writes a plan's expressions, and collects the values that they bind.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, Value};

use super::groups::Groups;
use super::source::GROUPS_MARK;
use super::{Dialect, Source, Statement};
use crate::Plan;
use crate::expression::{Expression, Node};
use crate::order::SortKey;
use crate::path::Step;

/// In SQL text, two of these enclose the position of a bound value. No name holds a control character.
const VALUE_MARK: char = '\0';
/// Some operators repeat their operands, so the text can grow much faster than the query.
const MAX_SQL_BYTES: usize = 4 << 20;
/// SQLite's limit, which is the lowest.
const MAX_BOUND_VALUES: usize = 32_766;

/// What an expression is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    /// A row of the source at this position.
    Row(usize),
    Group,
}

pub(super) const ROOT: Scope = Scope::Row(0);

pub(super) struct Writer<'p, 'm> {
    pub plan: &'p Plan<'m>,
    pub dialect: Dialect,
    /// The queried type's, then those of the subqueries that are being written.
    pub sources: Vec<Source<'m>>,
    pub groups: Groups<'m>,
    values: Vec<Value>,
}

pub(super) fn checked_size(sql: String) -> Result<String> {
    if sql.len() > MAX_SQL_BYTES { Err(too_large()) } else { Ok(sql) }
}

fn too_large() -> Error {
    Error::new(
        Code::QueryTooLarge,
        "the query is too large once it is written as SQL",
        "use fewer values, or simpler expressions",
    )
}

impl<'p, 'm> Writer<'p, 'm> {
    pub fn new(plan: &'p Plan<'m>, dialect: Dialect) -> Self {
        let mut writer = Self {
            plan,
            dialect,
            sources: Vec::new(),
            groups: Groups::of(plan),
            values: Vec::new(),
        };
        writer.start_again();
        writer
    }

    /// For a further `SELECT` from the queried type.
    pub fn start_again(&mut self) {
        let mut source = Source::new(self.plan.model, self.dialect, self.plan.root);
        source.hides_rows = self.plan.row_groups.is_some();
        self.sources = vec![source];
    }

    /// `FROM … WHERE …`, once everything else has been written.
    pub fn matching_rows(&mut self) -> Result<String> {
        let filter = self.condition(&self.plan.condition, ROOT)?;
        checked_size(format!(
            "FROM {} WHERE {}",
            self.sources[0].finish()?,
            self.sources[0].among_shown(filter)
        ))
    }

    pub fn bind(&mut self, value: Value) -> String {
        self.values.push(value);
        format!("{VALUE_MARK}{}{VALUE_MARK}", self.values.len() - 1)
    }

    pub fn expression(&mut self, expression: &Expression<'m>, scope: Scope) -> Result<String> {
        if scope == Scope::Group
            && let Some(key) = self.group_key(expression)
        {
            return Ok(key);
        }
        let sql = match (&expression.node, scope) {
            (Node::Field(path), Scope::Row(at)) => return Ok(self.sources[at].column(path)),
            (Node::Field(path), Scope::Group) => {
                let cause = format!(
                    "rows are not grouped by `{}`, so a group has no one value of it",
                    path.field.name
                );
                return Err(Error::new(
                    Code::BadQuery,
                    cause,
                    "add it to the fields, or use an aggregate of it",
                )
                .at_field(&path.field.name));
            }
            (Node::Literal(value), _) => {
                let bound = self.bind(value.clone());
                self.dialect.typed(&bound, expression.field_type)
            }
            (Node::Part(part, whole), _) => {
                let column = self.expression(whole, scope)?;
                self.dialect.date_part(*part, &column, whole.kind())
            }
            (Node::Json(keys, document), _) => {
                let document = self.expression(document, scope)?;
                self.json_at(document, keys, expression.kind())
            }
            (Node::Convert(inner), _) => {
                let inner = self.expression(inner, scope)?;
                self.dialect.converted(&inner, expression.field_type)
            }
            (Node::Binary(operator, sides), _) => {
                let [left, right] =
                    [self.expression(&sides[0], scope)?, self.expression(&sides[1], scope)?];
                self.dialect.arithmetic(
                    *operator,
                    &left,
                    &right,
                    sides.each_ref().map(Expression::kind),
                )
            }
            (Node::Aggregate(aggregate), Scope::Group) => {
                let inputs = self.groups.inputs(aggregate);
                self.aggregate(aggregate, &inputs)
            }
            (Node::Aggregate(aggregate), Scope::Row(at)) => {
                let Some(last) = aggregate.spread().iter().position(Step::is_to_many) else {
                    let cause =
                        "an aggregate that passes through no to-many relation needs groups of rows";
                    return Err(Error::new(
                        Code::BadQuery,
                        cause,
                        "put an aggregate among the fields, beside those to group by",
                    ));
                };
                self.subquery(at, &aggregate.spread()[..=last], |writer, scope| {
                    let inputs = aggregate.inputs.iter().map(|input| {
                        writer.expression(&input.clone().after_steps(last + 1), scope)
                    });
                    let inputs: Vec<String> = inputs.collect::<Result<_>>()?;
                    Ok((writer.aggregate(aggregate, &inputs), None))
                })?
            }
        };
        checked_size(sql)
    }

    /// An expression as it is compared and sorted.
    pub fn ordered(&mut self, expression: &Expression<'m>, scope: Scope) -> Result<String> {
        let sql = self.compared(expression, scope)?;
        Ok(self.dialect.ordered(sql, expression.kind()))
    }

    /// An expression as it is tested for equality.
    pub fn compared(&mut self, expression: &Expression<'m>, scope: Scope) -> Result<String> {
        let sql = self.expression(expression, scope)?;
        // In MySQL, computed text has no collation that counts trailing spaces.
        let needs_bytes = (self.dialect, expression.kind()) == (Dialect::MySql, Kind::Text)
            && !matches!(expression.node, Node::Field(_));
        Ok(if needs_bytes { format!("CAST({sql} AS BINARY)") } else { sql })
    }

    /// A `SELECT` over the rows that `steps` lead to from a source's row. `write` gives what it selects, and its condition.
    pub fn subquery(
        &mut self,
        from: usize,
        steps: &[Step<'m>],
        write: impl FnOnce(&mut Self, Scope) -> Result<(String, Option<String>)>,
    ) -> Result<String> {
        let (related, tie) = self.sources[from].related(steps);
        let at = self.sources.len();
        self.sources.push(related);
        let (selected, condition) = write(self, Scope::Row(at))?;
        let (from, condition) =
            (self.sources.remove(at).finish()?, condition.map(|inner| format!(" AND {inner}")));
        Ok(format!("(SELECT {selected} FROM {from} WHERE {tie}{})", condition.unwrap_or_default()))
    }

    pub fn order_by(&mut self, order: &[SortKey<'m>], scope: Scope) -> Result<String> {
        let mut keys = Vec::with_capacity(order.len());
        for key in order {
            let value = self.ordered(&key.expression, scope)?;
            keys.push(self.dialect.sort_key(&value, key.descending, key.nullable));
        }
        Ok(if keys.is_empty() { String::new() } else { format!(" ORDER BY {}", keys.join(", ")) })
    }

    pub fn page(&mut self) -> String {
        let Plan { limit, offset, .. } = *self.plan;
        if limit.is_none() && offset == 0 {
            return String::new();
        }
        // MySQL adds the two.
        let [limit, offset] = [limit.unwrap_or(u64::MAX), offset].map(|n| n.min(1 << 61) as i64);
        // PostgreSQL keeps a statement's plan only if it knows how many rows are wanted.
        if offset == 0 {
            return format!(" LIMIT {limit}");
        }
        let [limit, offset] = [limit, offset].map(|count| self.bind(Value::Integer(count)));
        format!(" LIMIT {limit} OFFSET {offset}")
    }

    /// Turns the marks into placeholders. Only PostgreSQL's can be repeated, and it needs that to see two expressions as the same.
    pub fn finish(mut self, marked: &str, kinds: Vec<Kind>) -> Result<Statement> {
        let first_group = self.values.len();
        self.values.extend(self.plan.row_groups.iter().flatten().cloned().map(Value::Text));
        let mut statement =
            Statement { kinds, sql: String::with_capacity(marked.len() + 16), values: Vec::new() };
        let mut positions = vec![0; self.values.len()];
        let mut place = |at: usize, sql: &mut String| {
            if positions[at] == 0 || self.dialect != Dialect::Postgres {
                statement.values.push(self.values[at].clone());
                positions[at] = statement.values.len();
            }
            *sql += &self.dialect.placeholder(positions[at]);
        };
        for (index, piece) in marked.split(VALUE_MARK).enumerate() {
            if index % 2 == 1 {
                place(piece.parse().map_err(Error::internal)?, &mut statement.sql);
                continue;
            }
            for (index, text) in piece.split(GROUPS_MARK).enumerate() {
                for at in (first_group..self.values.len()).filter(|_| index > 0) {
                    statement.sql += if at > first_group { ", " } else { "" };
                    place(at, &mut statement.sql);
                }
                statement.sql += text;
            }
        }
        if statement.values.len() > MAX_BOUND_VALUES {
            return Err(too_large());
        }
        Ok(Statement { sql: checked_size(statement.sql)?, ..statement })
    }
}

//! Turns a plan into `SELECT` statements.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, Kind, Value};

use super::source::GROUPS_MARK;
use super::{Dialect, Source, Statement};
use crate::condition::{Condition, Test};
use crate::path::{Path, Step};
use crate::{Column, Plan};

impl Plan<'_> {
    /// The rows. A to-many column arrives as text for [`Column::gather`](crate::Column::gather).
    pub fn rows(&self, dialect: Dialect) -> Result<Statement> {
        let (mut source, mut binder) = self.start(dialect);
        let selected: Vec<String> = self
            .paths
            .iter()
            .map(|path| select(&mut source, dialect, path))
            .collect::<Result<_>>()?;
        let filter = binder
            .condition(&mut source, &self.condition)
            .map(|filter| source.among_shown(filter))?;
        let order: Vec<String> = (self.order.iter())
            .map(|key| {
                let column = dialect.ordered(source.column(&key.path), key.path.field.kind());
                dialect.sort_key(&column, key.descending, key.path.is_nullable())
            })
            .collect();
        let page = binder.page(self.limit, self.offset);
        let (selected, from, order) = (selected.join(", "), source.finish()?, order.join(", "));
        let stored = |column: &Column| match column {
            Column { many: true, .. } => Kind::Text,
            Column { sealed: Some(_), .. } => Kind::Binary,
            _ => column.kind(),
        };
        let order_by = if order.is_empty() { "" } else { " ORDER BY " };
        let sql =
            ["SELECT ", &selected, " FROM ", &from, " WHERE ", &filter, order_by, &order, &page]
                .concat();
        Ok(binder.finish(&sql, self.columns.iter().map(stored).collect()))
    }

    fn start(&self, dialect: Dialect) -> (Source<'_>, Binder<'_>) {
        let mut source = Source::new(self.model, dialect, self.root);
        source.hides_rows = self.row_groups.is_some();
        (
            source,
            Binder {
                dialect,
                values: Vec::new(),
                groups: self.row_groups.as_deref().unwrap_or_default(),
            },
        )
    }

    /// How many rows match, whatever the page.
    pub fn count(&self, dialect: Dialect) -> Result<Statement> {
        let (mut source, mut binder) = self.start(dialect);
        let filter = binder
            .condition(&mut source, &self.condition)
            .map(|filter| source.among_shown(filter))?;
        let sql = format!("SELECT COUNT(*) FROM {} WHERE {filter}", source.finish()?);
        Ok(binder.finish(&sql, vec![Kind::Integer]))
    }

    /// The distinct values of the first column, sorted and without null.
    pub fn distinct_values(&self, dialect: Dialect) -> Result<Statement> {
        let mut statement = self.distinct(dialect)?;
        let order = dialect.ordered("v".to_owned(), statement.kinds[0]);
        statement.sql = format!("SELECT v FROM ({}) d ORDER BY {order}", statement.sql);
        Ok(statement)
    }

    pub fn distinct_count(&self, dialect: Dialect) -> Result<Statement> {
        let Statement { sql, values, .. } = self.distinct(dialect)?;
        Ok(Statement {
            sql: format!("SELECT COUNT(*) FROM ({sql}) d"),
            values,
            kinds: vec![Kind::Integer],
        })
    }

    fn distinct(&self, dialect: Dialect) -> Result<Statement> {
        let (column, path) = (&self.columns[0], &self.paths[0]);
        if column.many || path.field.encrypted || matches!(column.field_type, FieldType::Json(_)) {
            let cause = format!("`{}` has no single, ordered value for each row", column.name);
            let hint = "choose a plain field; for a to-many relation, ask the related type";
            return Err(Error::new(Code::BadQuery, cause, hint).at_field(&column.name));
        }
        let (mut source, mut binder) = self.start(dialect);
        let value = source.column(path);
        let filter = binder
            .condition(&mut source, &self.condition)
            .map(|filter| source.among_shown(filter))?;
        let sql = format!(
            "SELECT DISTINCT {value} AS v FROM {} WHERE {filter} AND {value} IS NOT NULL",
            source.finish()?
        );
        Ok(binder.finish(&sql, vec![column.kind()]))
    }
}

fn select(source: &mut Source, dialect: Dialect, path: &Path) -> Result<String> {
    let Some(at) = path.steps.iter().position(Step::is_to_many) else {
        return Ok(source.column(path));
    };
    let (mut related, tie) = source.related(&path.steps[..=at]);
    let value = related.column(&Path { steps: path.steps[at + 1..].to_vec(), field: path.field });
    Ok(format!(
        "(SELECT {} FROM {} WHERE {tie})",
        dialect.gather_pairs(&related.root_id(), &value, path.field.kind()),
        related.finish()?
    ))
}

/// Stands in SQL text for the next of the binder's values. No name holds a control character.
const VALUE_MARK: char = '\0';

/// Collects values in the order in which they are written.
struct Binder<'p> {
    dialect: Dialect,
    values: Vec<Value>,
    groups: &'p [String],
}

impl Binder<'_> {
    fn bind(&mut self, value: Value) -> String {
        self.values.push(value);
        VALUE_MARK.to_string()
    }

    /// Turns the marks into placeholders. Those for groups may stand anywhere, joins included.
    fn finish(self, marked: &str, kinds: Vec<Kind>) -> Statement {
        let (mut statement, mut values) =
            (Statement { kinds, ..Statement::default() }, self.values.into_iter());
        statement.sql.reserve(marked.len() + 16);
        for piece in marked.split_inclusive([VALUE_MARK, GROUPS_MARK]) {
            let bound: Vec<Value> = match piece.chars().next_back() {
                Some(VALUE_MARK) => values.next().into_iter().collect(),
                Some(GROUPS_MARK) => self.groups.iter().cloned().map(Value::Text).collect(),
                _ => Vec::new(),
            };
            let placeholders: Vec<String> = (1..=bound.len())
                .map(|at| self.dialect.placeholder(statement.values.len() + at))
                .collect();
            statement.sql += piece.trim_end_matches([VALUE_MARK, GROUPS_MARK]);
            statement.sql += &placeholders.join(", ");
            statement.values.extend(bound);
        }
        statement
    }

    fn page(&mut self, limit: Option<u64>, offset: u64) -> String {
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

    fn condition(&mut self, source: &mut Source, condition: &Condition) -> Result<String> {
        Ok(match condition {
            Condition::All(conditions) => self.joined(source, conditions, " AND ", "1 = 1")?,
            Condition::Any(conditions) => self.joined(source, conditions, " OR ", "1 = 0")?,
            // `EXISTS` is never unknown, and planners know `NOT EXISTS` as an anti-join.
            Condition::Not(inner) if matches!(**inner, Condition::Exists { .. }) => {
                format!("NOT {}", self.condition(source, inner)?)
            }
            Condition::Not(inner) => {
                format!("CASE WHEN {} THEN 1 ELSE 0 END = 0", self.condition(source, inner)?)
            }
            Condition::Exists { steps, inner } => {
                let (mut related, tie) = source.related(steps);
                let inner = self.joined(&mut related, inner, " AND ", "1 = 1")?;
                format!("EXISTS (SELECT 1 FROM {} WHERE {tie} AND {inner})", related.finish()?)
            }
            Condition::Test { path, part, test } => {
                let (column, kind) = (source.column(path), path.field.kind());
                match part {
                    Some(part) => self.test(
                        &self.dialect.date_part(*part, &column, kind),
                        Kind::Integer,
                        test,
                    ),
                    None => self.test(&column, kind, test),
                }
            }
        })
    }

    fn joined(
        &mut self,
        source: &mut Source,
        conditions: &[Condition],
        operator: &str,
        none: &str,
    ) -> Result<String> {
        let parts: Vec<String> =
            conditions.iter().map(|inner| self.condition(source, inner)).collect::<Result<_>>()?;
        Ok(if parts.is_empty() { none.to_owned() } else { format!("({})", parts.join(operator)) })
    }

    fn test(&mut self, column: &str, kind: Kind, test: &Test) -> String {
        match test {
            Test::IsNull => format!("{column} IS NULL"),
            Test::IsNotNull => format!("{column} IS NOT NULL"),
            Test::Compare(comparisons) => {
                let ordered = self.dialect.ordered(column.to_owned(), kind);
                let parts: Vec<String> = (comparisons.iter())
                    .map(|(operator, value)| {
                        // Equal decimals have equal text, so equality can use the column's index.
                        let column = if *operator == "=" { column } else { &ordered };
                        format!("{column} {operator} {}", self.bind(value.clone()))
                    })
                    .collect();
                format!("({})", parts.join(" AND "))
            }
            Test::In(values) if values.is_empty() => "1 = 0".to_owned(),
            Test::In(values) => {
                let placeholders: Vec<String> =
                    values.iter().map(|value| self.bind(value.clone())).collect();
                format!("{column} IN ({})", placeholders.join(", "))
            }
            Test::Matches(pattern) => {
                let (operator, pattern, suffix) = pattern.render(self.dialect);
                format!("{column} {operator} {}{suffix}", self.bind(Value::Text(pattern)))
            }
        }
    }
}

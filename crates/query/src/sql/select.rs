//! Turns a plan into `SELECT` statements.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, Kind, Value};

use super::{Dialect, Source, Statement};
use crate::Plan;
use crate::condition::{Condition, Test};
use crate::path::{Path, Step};

impl Plan<'_> {
    /// The rows. A to-many column arrives as text for [`Column::gather`](crate::Column::gather).
    pub fn rows(&self, dialect: Dialect) -> Result<Statement> {
        let mut source = Source::new(self.model, dialect, self.root);
        let mut binder = Binder { dialect, values: Vec::new() };
        let selected: Vec<String> = self
            .paths
            .iter()
            .map(|path| select(&mut source, dialect, path))
            .collect::<Result<_>>()?;
        let filter = binder.condition(&mut source, &self.condition)?;
        let order: Vec<String> = (self.order.iter())
            .map(|key| {
                let column = dialect.ordered(source.column(&key.path), key.path.field.kind());
                dialect.sort_key(&column, key.descending, key.path.is_nullable())
            })
            .collect();
        let page = binder.page(self.limit, self.offset);
        let (selected, from, order) = (selected.join(", "), source.finish()?, order.join(", "));
        Ok(Statement {
            sql: format!("SELECT {selected} FROM {from} WHERE {filter} ORDER BY {order}{page}"),
            values: binder.values,
            kinds: self
                .columns
                .iter()
                .map(|column| if column.many { Kind::Text } else { column.kind() })
                .collect(),
        })
    }

    /// How many rows match, whatever the page.
    pub fn count(&self, dialect: Dialect) -> Result<Statement> {
        let mut source = Source::new(self.model, dialect, self.root);
        let mut binder = Binder { dialect, values: Vec::new() };
        let filter = binder.condition(&mut source, &self.condition)?;
        let sql = format!("SELECT COUNT(*) FROM {} WHERE {filter}", source.finish()?);
        Ok(Statement { sql, values: binder.values, kinds: vec![Kind::Integer] })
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
        let mut source = Source::new(self.model, dialect, self.root);
        let mut binder = Binder { dialect, values: Vec::new() };
        let value = source.column(path);
        let filter = binder.condition(&mut source, &self.condition)?;
        let sql = format!(
            "SELECT DISTINCT {value} AS v FROM {} WHERE {filter} AND {value} IS NOT NULL",
            source.finish()?
        );
        Ok(Statement { sql, values: binder.values, kinds: vec![column.kind()] })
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

/// Collects values in the order in which their placeholders are written.
struct Binder {
    dialect: Dialect,
    values: Vec<Value>,
}

impl Binder {
    fn bind(&mut self, value: Value) -> String {
        self.values.push(value);
        self.dialect.placeholder(self.values.len())
    }

    fn page(&mut self, limit: Option<u64>, offset: u64) -> String {
        if limit.is_none() && offset == 0 {
            return String::new();
        }
        // MySQL adds the two.
        let clamp = |count: u64| Value::Integer(count.min(1 << 61) as i64);
        format!(
            " LIMIT {} OFFSET {}",
            self.bind(clamp(limit.unwrap_or(u64::MAX))),
            self.bind(clamp(offset))
        )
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

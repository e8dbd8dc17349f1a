//! Writes conditions.

use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::Value;

use super::Dialect;
use super::writer::{ROOT, Scope, Writer, checked_size};
use crate::condition::{Condition, Test};
use crate::expression::{Expression, Node};
use crate::order::SortKey;
use crate::pattern::Pattern;

fn is_computed(value: &Expression) -> bool {
    value.any(&|part| matches!(part.node, Node::Binary(..) | Node::Aggregate(_)))
}

impl<'m> Writer<'_, 'm> {
    pub fn condition(&mut self, condition: &Condition<'m>, scope: Scope) -> Result<String> {
        Ok(match (condition, scope) {
            (Condition::All(conditions), _) => self.all(conditions, scope)?,
            (Condition::Any(conditions), _) => self.joined(conditions, scope, " OR ", "1 = 0")?,
            // `EXISTS` is never unknown, and planners know `NOT EXISTS` as an anti-join.
            (Condition::Not(inner), _) if matches!(**inner, Condition::Exists { .. }) => {
                format!("NOT {}", self.condition(inner, scope)?)
            }
            (Condition::Not(inner), _) => {
                format!("CASE WHEN {} THEN 1 ELSE 0 END = 0", self.condition(inner, scope)?)
            }
            (Condition::Exists { steps, inner }, Scope::Row(at)) => {
                let rows = self.subquery(at, steps, |writer, scope| {
                    Ok(("1".to_owned(), Some(writer.all(inner, scope)?)))
                });
                format!("EXISTS {}", rows?)
            }
            (Condition::Exists { .. }, Scope::Group) => {
                return Err(Error::internal("a group has no related rows"));
            }
            (Condition::Test(value, test), _) => {
                let sql = self.test(value, test, scope)?;
                // MariaDB fails on a pattern that backtracks too far.
                let is_risky = self.dialect == Dialect::MySql
                    && matches!(test, Test::Matches(Pattern::Regex(_)));
                self.guarded(sql, is_risky || is_computed(value), scope)
            }
            (Condition::After(keys), _) => {
                let sql = self.after(keys, scope)?;
                self.guarded(sql, keys.iter().any(|(key, _)| is_computed(&key.expression)), scope)
            }
        })
    }

    pub fn all(&mut self, conditions: &[Condition<'m>], scope: Scope) -> Result<String> {
        self.joined(conditions, scope, " AND ", "1 = 1")
    }

    fn joined(
        &mut self,
        conditions: &[Condition<'m>],
        scope: Scope,
        operator: &str,
        none: &str,
    ) -> Result<String> {
        let mut sql = String::new();
        for condition in conditions {
            sql += if sql.is_empty() { "(" } else { operator };
            sql = checked_size(sql + &self.condition(condition, scope)?)?;
        }
        Ok(if sql.is_empty() { none.to_owned() } else { sql + ")" })
    }

    /// A database may test a row before it finds that the row is hidden.
    fn guarded(&self, sql: String, may_fail: bool, scope: Scope) -> String {
        match scope {
            Scope::Row(at) if may_fail => self.sources[at].guarded(sql),
            _ => sql,
        }
    }

    fn test(&mut self, value: &Expression<'m>, test: &Test<'m>, scope: Scope) -> Result<String> {
        Ok(match test {
            Test::IsNull => format!("{} IS NULL", self.expression(value, scope)?),
            Test::IsNotNull => format!("{} IS NOT NULL", self.expression(value, scope)?),
            Test::Compare(comparisons) => {
                let mut parts = Vec::new();
                for (operator, bound) in comparisons {
                    // Equal decimals have equal text, so equality can use the column's index.
                    let left = if *operator == "=" {
                        self.compared(value, scope)?
                    } else {
                        self.ordered(value, scope)?
                    };
                    parts.push(format!("{left} {operator} {}", self.bind(bound.clone())));
                }
                format!("({})", parts.join(" AND "))
            }
            Test::Against(operator, other) => {
                let outer = if scope == Scope::Group { scope } else { ROOT };
                let right = self.compared(other, outer)?;
                let right = self.guarded(right, is_computed(other), outer);
                format!("({} {operator} {right})", self.ordered(value, scope)?)
            }
            Test::In(values) if values.is_empty() => "1 = 0".to_owned(),
            Test::In(values) => {
                let placeholders: Vec<String> =
                    values.iter().map(|value| self.bind(value.clone())).collect();
                format!("{} IN ({})", self.compared(value, scope)?, placeholders.join(", "))
            }
            Test::AmongIds(ids) => {
                let (id, list) = (
                    self.expression(value, scope)?,
                    ids.iter().map(i64::to_string).collect::<Vec<_>>().join(","),
                );
                match (self.dialect, ids.as_slice()) {
                    (_, []) => "1 = 0".to_owned(),
                    (_, [one]) => format!("{id} = {}", self.bind(Value::Integer(*one))),
                    (Dialect::Sqlite, _) => format!(
                        "{id} IN (SELECT value FROM json_each({}))",
                        self.bind(Value::Text(format!("[{list}]")))
                    ),
                    (Dialect::Postgres, _) => {
                        format!(
                            "{id} IN (SELECT unnest({}::bigint[]))",
                            self.bind(Value::Text(format!("{{{list}}}")))
                        )
                    }
                    (Dialect::MySql, _) => format!("{id} IN ({list})"),
                }
            }
            Test::Matches(pattern) => {
                let (operator, pattern, suffix) = pattern.render(self.dialect);
                format!(
                    "{} {operator} {}{suffix}",
                    self.expression(value, scope)?,
                    self.bind(Value::Text(pattern))
                )
            }
        })
    }

    fn after(&mut self, keys: &[(SortKey<'m>, Value)], scope: Scope) -> Result<String> {
        let (mut lefts, mut rights) = (Vec::new(), Vec::new());
        for (key, value) in keys {
            lefts.push(self.ordered(&key.expression, scope)?);
            rights.push(self.bind(value.clone()));
        }
        let Some((first, _)) = keys.first() else { return Ok("1 = 0".to_owned()) };
        let beyond = |key: &SortKey| if key.descending { "<" } else { ">" };
        // Unless it is told the bound too, PostgreSQL merges with a parent's table from that table's start.
        let parents = if self.dialect == Dialect::Postgres && !first.nullable {
            self.sources[0].ids_joined_by(&lefts[0])
        } else {
            Vec::new()
        };
        let bounds: String = parents
            .iter()
            .map(|id| format!(" AND {id} {}= {}", beyond(first), rights[0]))
            .collect();
        // MySQL reads a range from the long form alone, and the others from this alone.
        if self.dialect != Dialect::MySql
            && keys.iter().all(|(key, _)| !key.nullable && key.descending == first.descending)
        {
            return Ok(format!(
                "({}) {} ({}){bounds}",
                lefts.join(", "),
                beyond(first),
                rights.join(", ")
            ));
        }
        let mut sql = "1 = 0".to_owned();
        for (((key, value), left), right) in keys.iter().zip(&lefts).zip(&rights).rev() {
            sql = match (value, key.descending) {
                (Value::Null, false) => format!("({left} IS NULL AND {sql})"),
                (Value::Null, true) => format!("({left} IS NOT NULL OR {sql})"),
                _ => {
                    let nulls = if key.nullable && !key.descending {
                        format!(" OR {left} IS NULL")
                    } else {
                        String::new()
                    };
                    format!("({left} {} {right}{nulls} OR {left} = {right} AND {sql})", beyond(key))
                }
            };
        }
        Ok(if first.nullable {
            sql
        } else {
            format!("({} {}= {} AND {sql}{bounds})", lefts[0], beyond(first), rights[0])
        })
    }
}

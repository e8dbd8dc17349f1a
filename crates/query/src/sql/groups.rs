//! Writes the rows from which groups are made.
//!
//! Two to-many joins would multiply each other's rows. So each way of spreading has a `SELECT` of
//! its own, with nulls for the others' inputs, and the aggregates run over their union.

use gristmill_proto::Result;
use gristmill_spec_compiler::Kind;

use super::writer::{ROOT, Scope, Writer, checked_size};
use crate::Plan;
use crate::aggregate::{Aggregate, spread};
use crate::expression::{Expression, INTEGER, Node};
use crate::path::{Path, Step};

pub(super) struct Groups<'m> {
    /// The union's columns `k0`, `k1` and so on.
    keys: Vec<Expression<'m>>,
    /// Its columns `v0`, `v1` and so on.
    inputs: Vec<Expression<'m>>,
}

fn position<T: PartialEq + Clone>(known: &mut Vec<T>, item: &T) -> usize {
    known.iter().position(|other| other == item).unwrap_or_else(|| {
        known.push(item.clone());
        known.len() - 1
    })
}

impl<'m> Groups<'m> {
    pub fn of(plan: &Plan<'m>) -> Self {
        let keys =
            plan.expressions.iter().filter(|value| plan.is_grouped() && !value.has_aggregate());
        Self { keys: keys.cloned().collect(), inputs: Vec::new() }
    }

    /// The columns that an aggregate reads.
    pub fn inputs(&mut self, aggregate: &Aggregate<'m>) -> Vec<String> {
        aggregate
            .inputs
            .iter()
            .map(|input| format!("g.v{}", position(&mut self.inputs, input)))
            .collect()
    }
}

impl<'m> Writer<'_, 'm> {
    /// The value, if rows are grouped by it.
    pub fn group_key(&mut self, value: &Expression<'m>) -> Option<String> {
        let is_path = |key: &Expression| matches!(value.node, Node::Json(..)) && key.is_json_path();
        let at = self
            .groups
            .keys
            .iter()
            .position(|key| key == value || is_path(key) && key.node == value.node)?;
        let column = format!("g.k{at}");
        Some(if self.groups.keys[at].kind() == value.kind() {
            column
        } else {
            self.json_at(column, &[], value.kind())
        })
    }

    /// `FROM … GROUP BY … HAVING …`, once everything else has been written.
    pub fn matching_groups(&mut self) -> Result<String> {
        let having = match self.plan.group_conditions.as_slice() {
            [] => String::new(),
            conditions => format!(" HAVING {}", self.all(conditions, Scope::Group)?),
        };
        let mut spreads: Vec<Vec<Step>> = Vec::new();
        for input in &self.groups.inputs {
            position(&mut spreads, &spread(input).to_vec());
        }
        spreads.resize(spreads.len().max(1), Vec::new());
        let id_count = 1 + spreads.iter().map(Vec::len).max().unwrap_or(0);
        let mut union = String::new();
        for steps in &spreads {
            union += if union.is_empty() { "" } else { " UNION ALL " };
            union = checked_size(union + &self.branch(steps, id_count)?)?;
        }
        let mut keys = Vec::new();
        for (at, key) in self.groups.keys.clone().iter().enumerate() {
            let (column, exact) = (format!("g.k{at}"), self.compared(key, Scope::Group)?);
            keys.extend((key.kind() == Kind::Text && exact != column).then_some(exact));
            keys.push(column);
        }
        let group_by =
            if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", keys.join(", ")) };
        Ok(format!("FROM ({union}) g{group_by}{having}"))
    }

    /// A row for each row that `steps` lead to, in each group that it belongs to.
    fn branch(&mut self, steps: &[Step<'m>], id_count: usize) -> Result<String> {
        self.start_again();
        let (keys, inputs) = (self.groups.keys.clone(), self.groups.inputs.clone());
        let mut columns = Vec::new();
        for (at, key) in keys.iter().enumerate() {
            columns.push(format!("{} AS k{at}", self.expression(key, ROOT)?));
        }
        for (at, input) in inputs.iter().enumerate() {
            let value = if spread(input) == steps {
                self.expression(input, ROOT)?
            } else {
                self.dialect.null(input.field_type)
            };
            columns.push(format!("{value} AS v{at}"));
        }
        // A key that spreads elsewhere repeats rows, and the ids along the way tell a repeat from an equal value.
        let repeats = keys.iter().any(|key| !steps.starts_with(spread(key)));
        for taken in 0..id_count {
            let id = match steps.get(..taken) {
                Some([]) if repeats => self.sources[0].root_id(),
                Some(taken) if repeats => {
                    self.sources[0].column(&Path::to_id(self.plan.model, taken))
                }
                _ => self.dialect.null(INTEGER),
            };
            columns.push(format!("{id} AS i{taken}"));
        }
        let distinct = if repeats { "DISTINCT " } else { "" };
        Ok(format!("SELECT {distinct}{} {}", columns.join(", "), self.matching_rows()?))
    }
}

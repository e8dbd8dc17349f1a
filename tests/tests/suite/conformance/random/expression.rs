//! Generated paths, aggregates and arithmetic, with their text and their value.

use std::fmt;

use super::nodes::{Cell, FIELDS, NUMBERS, Nodes, STEPS, ascending};
use crate::conformance::support::Random;

#[derive(Clone)]
pub struct Path {
    pub steps: Vec<&'static str>,
    pub field: &'static str,
}

impl Path {
    pub fn to_one(random: &mut Random, fields: &[&'static str]) -> Self {
        Self { steps: vec!["parent"; random.pick(&[0, 0, 0, 1, 1, 2])], field: random.pick(fields) }
    }

    pub fn anywhere(random: &mut Random, lengths: &[usize], fields: &[&'static str]) -> Self {
        let steps = (0..random.pick(lengths)).map(|_| random.pick(&STEPS)).collect();
        Self { steps, field: random.pick(fields) }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&[&self.steps[..], &[self.field]].concat().join("."))
    }
}

#[derive(Clone)]
pub struct Aggregate {
    pub path: Path,
    name: &'static str,
    is_distinct: bool,
}

impl Aggregate {
    /// One whose value is a whole number.
    pub const WHOLE: &[&str] = &["COUNT", "SUM", "MIN", "MAX"];
    pub const ANY: &[&str] = &["COUNT", "SUM", "MIN", "MAX", "AVG"];

    pub fn generate(random: &mut Random, names: &[&'static str]) -> Self {
        let name = random.pick(names);
        let (fields, can_be_distinct) = match name {
            "COUNT" => (&FIELDS[..], true),
            "SUM" | "AVG" => (&FIELDS[1..], true),
            _ => (&FIELDS[1..3], false),
        };
        let is_distinct = can_be_distinct && random.below(3) == 0;
        Self { path: Path::anywhere(random, &[0, 1, 1, 2], fields), name, is_distinct }
    }

    /// One that passes through a to-many relation, and so is taken for each row.
    pub fn for_each_row(random: &mut Random, names: &[&'static str]) -> Self {
        loop {
            let aggregate = Self::generate(random, names);
            if aggregate.path.steps.iter().any(|step| *step != "parent") {
                return aggregate;
            }
        }
    }

    /// Its value over the nodes at the end of its path.
    pub fn over(&self, nodes: &Nodes, reached: impl IntoIterator<Item = usize>) -> Option<f64> {
        let mut cells: Vec<Cell> =
            reached.into_iter().filter_map(|at| nodes.cell(at, self.path.field)).collect();
        cells.sort_by(|&left, &right| ascending(Some(left), Some(right)));
        if self.is_distinct {
            cells.dedup();
        }
        let numbers: Vec<f64> = cells.iter().filter_map(|cell| cell.number()).collect();
        let sum = numbers.iter().copied().reduce(|sum, number| sum + number);
        match self.name {
            "COUNT" => Some(cells.len() as f64),
            "SUM" => sum,
            "AVG" => Some(sum? / numbers.len() as f64),
            "MIN" => numbers.first().copied(),
            _ => numbers.last().copied(),
        }
    }
}

impl fmt::Display for Aggregate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = if self.is_distinct { "(distinct=true)" } else { "" };
        write!(formatter, "{}:{}{options}", self.path, self.name)
    }
}

#[derive(Clone)]
pub enum Expression {
    Number(i32),
    Path(Path),
    Aggregate(Aggregate),
    Negated(Box<Self>),
    Binary(Box<Self>, char, Box<Self>),
}

impl Expression {
    /// Divisors are zero or powers of two, so that every result is exact as a float.
    pub fn arithmetic(random: &mut Random, depth: usize, has_aggregates: bool) -> Self {
        let part = |random: &mut Random| match random.below(8) {
            0 | 1 if depth > 0 => Self::arithmetic(random, depth - 1, has_aggregates),
            2 => Self::Number(random.pick(&NUMBERS)),
            3 => Self::Negated(Box::new(Self::Path(Path::to_one(random, &FIELDS[1..])))),
            4 | 5 if has_aggregates => {
                Self::Aggregate(Aggregate::for_each_row(random, Aggregate::WHOLE))
            }
            _ => {
                Self::Path(Path::to_one(random, &["whole", "whole", "exact", "exact", "data.any"]))
            }
        };
        let (left, operator) = (part(random), random.pick(&['+', '-', '*', '%', '/']));
        let right =
            if operator == '/' { Self::Number(random.pick(&[2, 2, -4, 0])) } else { part(random) };
        Self::Binary(Box::new(left), operator, Box::new(right))
    }

    pub fn value(&self, nodes: &Nodes, at: usize) -> Option<Cell> {
        let number = |part: &Self| part.value(nodes, at)?.number();
        Some(Cell::Number(match self {
            Self::Number(number) => f64::from(*number),
            Self::Path(path) => {
                return nodes.cell(*nodes.along(at, &path.steps).first()?, path.field);
            }
            Self::Aggregate(aggregate) => {
                aggregate.over(nodes, nodes.along(at, &aggregate.path.steps))?
            }
            Self::Negated(inner) => -number(inner)?,
            Self::Binary(left, operator, right) => {
                match (number(left)?, operator, number(right)?) {
                    (left, '+', right) => left + right,
                    (left, '-', right) => left - right,
                    (left, '*', right) => left * right,
                    (_, _, 0.0) => return None,
                    (left, '/', right) => left / right,
                    (left, _, right) => left % right,
                }
            }
        }))
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(formatter, "{number}"),
            Self::Path(path) => path.fmt(formatter),
            Self::Aggregate(aggregate) => aggregate.fmt(formatter),
            Self::Negated(inner) => write!(formatter, "-{inner}"),
            Self::Binary(left, operator, right) => write!(formatter, "({left} {operator} {right})"),
        }
    }
}

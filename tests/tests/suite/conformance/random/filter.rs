//! Generated filters, with their text and whether they hold.

use std::mem::discriminant;

use serde_json::{Map, Value, json};

use super::expression::{Aggregate, Expression, Path};
use super::nodes::{Cell, FIELDS, Nodes, TEXTS};
use crate::conformance::support::Random;

const LOOKUPS: [&str; 8] = ["exact", "in", "isnull", "lt", "lte", "gt", "gte", "range"];
const TEXT_LOOKUPS: [&str; 7] =
    ["contains", "startswith", "endswith", "iexact", "icontains", "istartswith", "iendswith"];

/// A lookup, and what it compares with.
pub struct Test {
    lookup: &'static str,
    operands: [Cell; 2],
    /// Takes the place of the operands.
    expression: Option<Expression>,
}

impl Test {
    pub fn of_numbers(random: &mut Random) -> Self {
        let operands = [(); 2].map(|()| Cell::some_number(random));
        Self { lookup: random.pick(&LOOKUPS), operands, expression: None }
    }

    fn of_field(random: &mut Random, field: &str, has_aggregates: bool) -> Self {
        let is_json = field.starts_with("data");
        if field == "text" || is_json && random.below(2) == 0 {
            let lookups = random.pick(&[&LOOKUPS[..], &TEXT_LOOKUPS]);
            // For JSON, an empty value means null.
            let operands =
                [(); 2].map(|()| Cell::Text(random.pick(&TEXTS[usize::from(is_json)..])));
            Self { lookup: random.pick(lookups), operands, expression: None }
        } else if random.below(3) == 0 {
            let expression = Some(Expression::arithmetic(random, 1, has_aggregates));
            Self {
                lookup: random.pick(&["", "lt", "lte", "gt", "gte"]),
                expression,
                ..Self::of_numbers(random)
            }
        } else {
            Self::of_numbers(random)
        }
    }

    fn wants_null(&self) -> bool {
        self.operands[0] < self.operands[1]
    }

    pub fn entry(&self, name: impl std::fmt::Display) -> (String, Value) {
        let value = match (&self.expression, self.lookup) {
            (Some(expression), _) => json!(expression.to_string()),
            (_, "isnull") => json!(self.wants_null()),
            (_, "in" | "range") => self.operands.map(Cell::json).into(),
            _ => self.operands[0].json(),
        };
        (format!("{name}.{}", self.lookup).trim_end_matches('.').to_owned(), value)
    }

    /// An expression is taken for the queried row, `root`.
    pub fn accepts(&self, value: Option<Cell>, nodes: &Nodes, root: usize) -> bool {
        if self.lookup == "isnull" {
            return value.is_none() == self.wants_null();
        }
        let [first, second] = self.operands;
        let first = self
            .expression
            .as_ref()
            .map_or(Some(first), |expression| expression.value(nodes, root));
        let Some((value, first)) = value.zip(first) else { return false };
        match (self.lookup, value, first) {
            _ if discriminant(&value) != discriminant(&first) => false,
            ("" | "exact", ..) => value == first,
            ("in", ..) => value == first || value == second,
            ("lt", ..) => value < first,
            ("lte", ..) => value <= first,
            ("gt", ..) => value > first,
            ("gte", ..) => value >= first,
            ("range", ..) => first <= value && value <= second,
            (lookup, Cell::Text(text), Cell::Text(part)) => {
                let fold = |text: &str| {
                    if lookup.starts_with('i') { text.to_lowercase() } else { text.to_owned() }
                };
                let (text, part) = (fold(text), fold(part));
                match lookup.trim_start_matches('i') {
                    "exact" => text == part,
                    "contains" => text.contains(&part),
                    "startswith" => text.starts_with(&part),
                    _ => text.ends_with(&part),
                }
            }
            _ => unreachable!("text lookups are generated only for text"),
        }
    }
}

type Term<'a> = (&'a Path, &'a Test);

/// Whether all `terms` hold from `depth` steps along their paths. Those that go on through one
/// to-many relation must hold for the same related row.
fn all_hold(nodes: &Nodes, root: usize, at: Option<usize>, terms: &[Term], depth: usize) -> bool {
    terms.iter().all(|(path, test)| {
        let Some(&step) = path.steps.get(depth) else {
            return test.accepts(at.and_then(|at| nodes.cell(at, path.field)), nodes, root);
        };
        let along: Vec<Term> = terms
            .iter()
            .copied()
            .filter(|(other, _)| other.steps.get(depth) == Some(&step))
            .collect();
        let related = at.map(|at| nodes.along(at, &[step])).unwrap_or_default();
        let hold_at = |other| all_hold(nodes, root, other, &along, depth + 1);
        if step == "parent" {
            hold_at(related.first().copied())
        } else {
            related.into_iter().map(Some).any(hold_at)
        }
    })
}

pub enum Filter {
    Term(Path, Test),
    Aggregate(Aggregate, Test),
    Not(Box<Filter>),
    Group(&'static str, Vec<Filter>),
}

impl Filter {
    pub fn generate(random: &mut Random, has_aggregates: bool) -> Self {
        Self::at_depth(random, 0, has_aggregates)
    }

    fn at_depth(random: &mut Random, depth: usize, has_aggregates: bool) -> Self {
        let filter = if depth == 0 || depth < 3 && random.below(3) == 0 {
            let mut members: Vec<Self> = Vec::new();
            for _ in 0..=random.below(3) {
                let member = Self::at_depth(random, depth + 1, has_aggregates);
                if members.iter().all(|other| other.entry().0 != member.entry().0) {
                    members.push(member);
                }
            }
            Self::Group(random.pick(&["OR", "AND"]), members)
        } else if has_aggregates && random.below(5) == 0 {
            Self::Aggregate(
                Aggregate::for_each_row(random, Aggregate::ANY),
                Test::of_numbers(random),
            )
        } else {
            let path = Path::anywhere(random, &[0, 0, 1, 1, 2, 3], &FIELDS);
            let test = Test::of_field(random, path.field, has_aggregates);
            Self::Term(path, test)
        };
        if random.below(4) == 0 { Self::Not(Box::new(filter)) } else { filter }
    }

    fn entry(&self) -> (String, Value) {
        match self {
            Self::Term(path, test) => test.entry(path),
            Self::Aggregate(aggregate, test) => test.entry(aggregate),
            Self::Not(inner) => (format!("~{}", inner.entry().0), inner.entry().1),
            Self::Group(kind, members) => {
                ((*kind).to_owned(), members.iter().map(Self::entry).collect::<Map<_, _>>().into())
            }
        }
    }

    pub fn parameter(&self) -> String {
        let (name, group) = self.entry();
        format!("{name}={group}")
    }

    pub fn holds(&self, nodes: &Nodes, at: usize) -> bool {
        match self {
            Self::Term(path, test) => all_hold(nodes, at, Some(at), &[(path, test)], 0),
            Self::Aggregate(aggregate, test) => {
                let value = aggregate.over(nodes, nodes.along(at, &aggregate.path.steps));
                test.accepts(value.map(Cell::Number), nodes, at)
            }
            Self::Not(inner) => !inner.holds(nodes, at),
            Self::Group("OR", members) => members.iter().any(|member| member.holds(nodes, at)),
            Self::Group(_, members) => {
                let terms: Vec<Term> = members
                    .iter()
                    .filter_map(|member| {
                        if let Self::Term(path, test) = member { Some((path, test)) } else { None }
                    })
                    .collect();
                all_hold(nodes, at, Some(at), &terms, 0)
                    && members.iter().all(|member| member.holds(nodes, at))
            }
        }
    }
}

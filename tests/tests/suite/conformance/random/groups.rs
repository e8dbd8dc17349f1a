//! Generated grouped queries give the groups that a plain evaluation gives.

use std::cmp::Ordering;

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::expression::{Aggregate, Expression, Path};
use super::filter::{Filter, Test};
use super::nodes::{Cell, FIELDS, NODES, Nodes, STEPS, ascending, seeded};
use crate::conformance::support::Random;
use crate::data_reads::support::Table;

on_every_backend!(generated_groups_hold_what_a_plain_evaluation_gives);

const QUERIES: usize = 250;

type Cells = Vec<Option<Cell>>;

/// A row in a group, and the related row that put it there if the grouping is through a to-many relation.
type Member = (usize, Option<usize>);

struct Grouping {
    keys: Vec<Expression>,
    /// A last key, one to-many step away.
    through: Option<Path>,
    aggregates: Vec<Aggregate>,
}

impl Grouping {
    fn generate(random: &mut Random) -> Self {
        let fields = &FIELDS[..4];
        let key = |random: &mut Random| match random.below(5) {
            0 => Expression::arithmetic(random, 0, false),
            _ => Expression::Path(Path::to_one(random, fields)),
        };
        Self {
            keys: (0..random.pick(&[0, 1, 1, 2])).map(|_| key(random)).collect(),
            through: (random.below(3) == 0).then(|| Path {
                steps: vec![random.pick(&STEPS[1..])],
                field: random.pick(fields),
            }),
            aggregates: (0..=random.below(3))
                .map(|_| Aggregate::generate(random, Aggregate::ANY))
                .collect(),
        }
    }

    /// The keys are called `k0` and so on, and the aggregates `a0`.
    fn fields(&self) -> Vec<String> {
        let keys = self
            .keys
            .iter()
            .map(ToString::to_string)
            .chain(self.through.iter().map(ToString::to_string));
        let aggregates =
            self.aggregates.iter().enumerate().map(|(at, aggregate)| format!("a{at}={aggregate}"));
        keys.enumerate().map(|(at, key)| format!("k{at}={key}")).chain(aggregates).collect()
    }

    fn groups(
        &self,
        nodes: &Nodes,
        rows: impl Iterator<Item = usize>,
    ) -> Vec<(Cells, Vec<Member>)> {
        let mut groups = Vec::new();
        if self.keys.is_empty() && self.through.is_none() {
            groups.push((Vec::new(), Vec::new()));
        }
        for row in rows {
            let related = self.through.iter().flat_map(|path| nodes.along(row, &path.steps));
            let related: Vec<_> = related.map(Some).collect();
            for other in if related.is_empty() { vec![None] } else { related } {
                let mut keys: Cells = self.keys.iter().map(|key| key.value(nodes, row)).collect();
                keys.extend(self.through.iter().map(|path| nodes.cell(other?, path.field)));
                match groups.iter_mut().find(|(known, _)| *known == keys) {
                    Some((_, members)) => members.push((row, other)),
                    None => groups.push((keys, vec![(row, other)])),
                }
            }
        }
        groups
    }

    fn value(&self, nodes: &Nodes, aggregate: &Aggregate, members: &[Member]) -> Option<Cell> {
        let steps = &aggregate.path.steps[..];
        let (starts, rest): (Vec<usize>, _) = match &self.through {
            Some(path) if steps.starts_with(&path.steps) => {
                (members.iter().filter_map(|(_, other)| *other).collect(), &steps[1..])
            }
            _ => {
                ((0..NODES).filter(|at| members.iter().any(|(row, _)| row == at)).collect(), steps)
            }
        };
        aggregate
            .over(nodes, starts.into_iter().flat_map(|at| nodes.along(at, rest)))
            .map(Cell::Number)
    }
}

/// Makes every number a float, decimals too. No generated text looks like one.
fn as_floats(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(as_floats).collect(),
        Value::String(text) => text.parse::<f64>().map_or_else(|_| value.clone(), Value::from),
        _ => json!(value.as_f64()),
    }
}

fn generated_groups_hold_what_a_plain_evaluation_gives(backend: Backend) {
    let mut random = seeded(3);
    let nodes = Nodes::generate(&mut random);
    let mut reader = nodes.serve(backend);

    let mut telling = 0;
    for _ in 0..QUERIES {
        let grouping = Grouping::generate(&mut random);
        let mut case = format!("node?fields={}", grouping.fields().join(","));
        let first_aggregate = grouping.fields().len() - grouping.aggregates.len();

        let filter = (random.below(2) == 0).then(|| Filter::generate(&mut random, false));
        case.extend(filter.iter().map(|filter| format!("&{}", filter.parameter())));
        let chosen = (0..NODES).filter(|&at| filter.iter().all(|filter| filter.holds(&nodes, at)));
        let mut rows: Vec<Cells> = Vec::new();
        for (mut cells, members) in grouping.groups(&nodes, chosen) {
            cells.extend(
                grouping.aggregates.iter().map(|one| grouping.value(&nodes, one, &members)),
            );
            rows.push(cells);
        }
        rows.sort_by(|left, right| {
            left.iter()
                .zip(right)
                .fold(Ordering::Equal, |so_far, (&a, &b)| so_far.then(ascending(a, b)))
        });

        if random.below(3) == 0 {
            let test = Test::of_numbers(&mut random);
            let (name, value) = test.entry("a0");
            case += &format!("&{name}={value}");
            rows.retain(|row| test.accepts(row[first_aggregate], &nodes, 0));
        }
        if random.below(3) == 0 {
            case += "&ordering=-a0";
            case.extend((0..first_aggregate).map(|at| format!(",k{at}")));
            rows.sort_by(|left, right| ascending(right[first_aggregate], left[first_aggregate]));
        }

        telling += usize::from(rows.len() > 1);
        let cells = |row: &Cells| row.iter().map(|cell| cell.map(Cell::json)).collect::<Value>();
        let expected = as_floats(&rows.iter().map(cells).collect());
        reader.checks.equal(&case, Table(as_floats(&reader.table(&case))), Table(expected));
    }
    assert!(telling > QUERIES / 3, "only {telling} queries had several groups");
}

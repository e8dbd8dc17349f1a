//! Generated filters and orderings give the rows that a plain evaluation gives, whole or by cursor.

use std::cmp::Ordering;

use gristmill_tests::{Backend, on_every_backend};

use super::expression::{Aggregate, Expression, Path};
use super::filter::Filter;
use super::nodes::{FIELDS, NODES, Nodes, ascending, seeded};
use crate::conformance::support::Random;

on_every_backend!(
    generated_filters_find_what_a_plain_evaluation_finds,
    generated_cursor_walks_follow_a_plain_sort,
);

const FILTERS: usize = 400;
const WALKS: usize = 50;

/// A query with up to `most_keys` sort keys, and the names that it should find.
fn generate(random: &mut Random, nodes: &Nodes, most_keys: usize) -> (String, Vec<String>) {
    let filter = Filter::generate(random, true);
    let key = |random: &mut Random| match random.below(6) {
        0 => Expression::arithmetic(random, 1, true),
        1 => Expression::Aggregate(Aggregate::for_each_row(random, Aggregate::ANY)),
        _ => Expression::Path(Path::to_one(random, &FIELDS)),
    };
    let keys: Vec<_> =
        (0..=random.below(most_keys)).map(|_| (random.pick(&["", "-"]), key(random))).collect();

    let mut found: Vec<usize> = (0..NODES).filter(|&at| filter.holds(nodes, at)).collect();
    found.sort_by(|&left, &right| {
        keys.iter().fold(Ordering::Equal, |so_far, (sign, key)| {
            let order = ascending(key.value(nodes, left), key.value(nodes, right));
            so_far.then(if sign.is_empty() { order } else { order.reverse() })
        })
    });

    let ordering: Vec<String> = keys.iter().map(|(sign, key)| format!("{sign}{key}")).collect();
    let case = format!("node?ordering={}&{}", ordering.join(","), filter.parameter());
    (case, found.iter().map(|at| format!("n{at}")).collect())
}

fn generated_filters_find_what_a_plain_evaluation_finds(backend: Backend) {
    let mut random = seeded(1);
    let nodes = Nodes::generate(&mut random);
    let mut reader = nodes.serve(backend);

    let mut telling = 0;
    for _ in 0..FILTERS {
        let (case, names) = generate(&mut random, &nodes, 1);
        telling += usize::from((1..NODES).contains(&names.len()));
        reader.tables(&[(format!("{case}&fields=name"), names.join("; "))]);
    }
    assert!(telling > FILTERS / 2, "only {telling} filters found some rows and not others");
}

fn generated_cursor_walks_follow_a_plain_sort(backend: Backend) {
    let mut random = seeded(2);
    let nodes = Nodes::generate(&mut random);
    let mut reader = nodes.serve(backend);

    let mut telling = 0;
    for _ in 0..WALKS {
        let ((case, names), size) = (generate(&mut random, &nodes, 3), 2 + random.below(5));
        telling += usize::from(names.len() > size);
        reader.walks(&case, size, &names.join(" "));
    }
    assert!(telling > WALKS / 3, "only {telling} walks had a second page");
}

//! Generated rows that refer to each other, in memory and in a database.

use std::cmp::Ordering;

use gristmill_tests::Backend;
use serde_json::{Value, json};

use crate::conformance::support::{Random, migrated, quoted};
use crate::data_reads::support::Reader;

pub const NODES: usize = 24;
pub const TEXTS: [&str; 10] = ["", "a", "A", "a ", "ab", "Ba", "é", "É", "a%", "_"];
pub const NUMBERS: [i32; 6] = [-10, -9, 0, 2, 9, 10];
pub const STEPS: [&str; 4] = ["parent", "children", "likes", "fans"];
/// `data.list.1` holds a number or a string, and `data.any` may also hold `true` or a JSON null.
pub const FIELDS: [&str; 5] = ["text", "whole", "exact", "data.list.1", "data.any"];

const SPEC: &str = "data:
  node:
    roles: {view: public}
    fields:
      name: string
      text: string?
      whole: integer?
      exact: decimal?
      data: json?
      parent: {type: relation?, relation: self, related_name: children}
      likes: {type: relations, relation: self, related_name: fans}";

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Cell {
    Number(f64),
    Text(&'static str),
    True,
}

impl Cell {
    pub fn some_number(random: &mut Random) -> Self {
        Self::Number(random.pick(&NUMBERS).into())
    }

    pub fn some_text(random: &mut Random) -> Self {
        Self::Text(random.pick(&TEXTS))
    }

    pub fn number(self) -> Option<f64> {
        if let Self::Number(number) = self { Some(number) } else { None }
    }

    pub fn json(self) -> Value {
        match self {
            Self::Number(number) if number.fract() == 0.0 => json!(number as i64),
            Self::Number(number) => json!(number),
            Self::Text(text) => json!(text),
            Self::True => json!(true),
        }
    }
}

/// Numbers, then strings, then all else.
pub fn ascending(left: Option<Cell>, right: Option<Cell>) -> Ordering {
    let rank = |cell: Option<Cell>| cell.unwrap_or(Cell::True);
    rank(left).partial_cmp(&rank(right)).expect("no number is NaN")
}

struct Node {
    /// One for each of [`FIELDS`].
    cells: [Option<Cell>; 5],
    parent: Option<usize>,
    likes: Vec<usize>,
}

impl Node {
    fn generate(random: &mut Random, at: usize) -> Self {
        let [text, whole, exact] =
            [Cell::some_text, Cell::some_number, Cell::some_number].map(|make| make(random));
        let mut either = || random.pick(&[Cell::some_text, Cell::some_number])(random);
        let (listed, any) = (either(), either());
        let cells = [text, whole, exact, listed, random.pick(&[any, any, any, Cell::True])];
        Self {
            cells: cells.map(|cell| (random.below(4) > 0).then_some(cell)),
            parent: (random.below(4) > 0 && at > 0).then(|| random.below(at)),
            likes: (0..NODES).filter(|_| random.below(12) == 0).collect(),
        }
    }

    fn values(&self) -> String {
        let [text, whole, exact, listed, any] = self.cells.map(|cell| cell.map(Cell::json));
        let data = match (listed, any) {
            (None, None) => None,
            (None, any) => Some(json!({"any": any, "list": [0]})),
            (listed, any) => Some(json!({"any": any, "list": [0, listed]})),
        };
        let cells = [
            text.as_ref().and_then(Value::as_str).map(quoted),
            whole.map(|number| number.to_string()),
            exact.map(|number| number.to_string()),
            data.map(|data| quoted(&data.to_string())),
            self.parent.map(|parent| (parent + 1).to_string()),
        ];
        cells.map(|cell| cell.unwrap_or("NULL".to_owned())).join(", ")
    }
}

/// The node at `N` is called `nN`.
pub struct Nodes(Vec<Node>);

impl Nodes {
    pub fn generate(random: &mut Random) -> Self {
        Self((0..NODES).map(|at| Node::generate(random, at)).collect())
    }

    pub fn serve(&self, backend: Backend) -> Reader {
        let (mut rows, mut links) = (Vec::new(), Vec::new());
        for (at, node) in self.0.iter().enumerate() {
            rows.push(format!("('n{at}', {})", node.values()));
            links.extend(node.likes.iter().map(|liked| format!("({}, {})", at + 1, liked + 1)));
        }
        let project = migrated(backend, SPEC);
        project.sql(&format!(
            "INSERT INTO app_node (name, text, whole, exact, data, parent_id) VALUES {};
             INSERT INTO app_node_likes VALUES {}",
            rows.join(", "),
            links.join(", ")
        ));
        Reader::of(project)
    }

    pub fn cell(&self, at: usize, field: &str) -> Option<Cell> {
        self.0[at].cells[FIELDS.iter().position(|known| *known == field).expect("it is a field")]
    }

    /// Where a path leads, once for each way there.
    pub fn along(&self, at: usize, path: &[&str]) -> Vec<usize> {
        let [step, rest @ ..] = path else { return vec![at] };
        let is_related = |&other: &usize| match *step {
            "parent" => self.0[at].parent == Some(other),
            "children" => self.0[other].parent == Some(at),
            "likes" => self.0[at].likes.contains(&other),
            _ => self.0[other].likes.contains(&at),
        };
        (0..NODES).filter(is_related).flat_map(|other| self.along(other, rest)).collect()
    }
}

/// The seed, unless `TEST_SEED` gives another to explore with.
pub fn seeded(seed: u64) -> Random {
    Random(
        std::env::var("TEST_SEED").map_or(seed, |other| other.parse().expect("a seed is a number")),
    )
}

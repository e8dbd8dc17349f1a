//! Generated filters find the rows that a plain evaluation in memory finds.

use std::cmp::Ordering;

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Map, Value, json};

use super::support::{Checks, Random, found, migrated, parameter, quoted};

on_every_backend!(generated_filters_find_what_a_plain_evaluation_finds);

const SEED: u64 = 1;
const FILTERS: usize = 400;
const NODES: usize = 24;
const TEXTS: [&str; 10] = ["", "a", "A", "a ", "ab", "Ba", "é", "É", "a%", "_"];
const NUMBERS: [i64; 6] = [-10, -9, 0, 2, 9, 10];

const SPEC: &str = "data:
  node:
    roles: {view: public}
    fields:
      name: string
      text: string?
      whole: integer?
      exact: decimal?
      parent: {type: relation?, relation: self, related_name: children}
      likes: {type: relations, relation: self, related_name: fans}";

struct Node {
    text: Option<&'static str>,
    whole: Option<i64>,
    exact: Option<i64>,
    parent: Option<usize>,
    likes: Vec<usize>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Cell {
    Text(&'static str),
    Number(i64),
}

impl Cell {
    fn generate(random: &mut Random, field: &str) -> Self {
        if field == "text" {
            Self::Text(random.pick(&TEXTS))
        } else {
            Self::Number(random.pick(&NUMBERS))
        }
    }

    fn json(&self) -> Value {
        match self {
            Self::Text(text) => json!(text),
            Self::Number(number) => json!(number),
        }
    }
}

fn cell(node: Option<&Node>, field: &str) -> Option<Cell> {
    match field {
        "text" => node?.text.map(Cell::Text),
        "whole" => node?.whole.map(Cell::Number),
        _ => node?.exact.map(Cell::Number),
    }
}

#[derive(Clone)]
struct Term {
    path: Vec<&'static str>,
    field: &'static str,
    lookup: &'static str,
    operands: [Cell; 2],
}

impl Term {
    fn generate(random: &mut Random) -> Self {
        let steps = random.pick(&[0, 0, 1, 1, 2, 3]);
        let path =
            (0..steps).map(|_| random.pick(&["parent", "children", "likes", "fans"])).collect();
        let field = random.pick(&["text", "whole", "exact"]);
        let lookup = if field == "text" && random.below(2) == 0 {
            random.pick(&[
                "contains",
                "startswith",
                "endswith",
                "iexact",
                "icontains",
                "istartswith",
                "iendswith",
            ])
        } else {
            random.pick(&["exact", "in", "isnull", "lt", "lte", "gt", "gte", "range"])
        };
        Self { path, field, lookup, operands: [(); 2].map(|()| Cell::generate(random, field)) }
    }

    fn wants_null(&self) -> bool {
        self.operands[0] < self.operands[1]
    }

    fn entry(&self) -> (String, Value) {
        let value = match self.lookup {
            "isnull" => json!(self.wants_null()),
            "in" | "range" => self.operands.iter().map(Cell::json).collect(),
            _ => self.operands[0].json(),
        };
        ([&self.path[..], &[self.field, self.lookup]].concat().join("."), value)
    }

    fn accepts(&self, value: Option<Cell>) -> bool {
        let [first, second] = &self.operands;
        match (self.lookup, &value, first) {
            ("isnull", ..) => value.is_none() == self.wants_null(),
            (_, None, _) => false,
            ("exact", Some(value), _) => value == first,
            ("in", Some(value), _) => value == first || value == second,
            ("lt", Some(value), _) => value < first,
            ("lte", Some(value), _) => value <= first,
            ("gt", Some(value), _) => value > first,
            ("gte", Some(value), _) => value >= first,
            ("range", Some(value), _) => first <= value && value <= second,
            (lookup, Some(Cell::Text(text)), Cell::Text(part)) => {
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

/// Whether all `terms` hold from `depth` steps along their paths. Those that go on through one
/// to-many relation must hold for the same related row.
fn all_hold(nodes: &[Node], at: Option<usize>, terms: &[&Term], depth: usize) -> bool {
    let node = at.map(|at| &nodes[at]);
    terms.iter().all(|term| {
        let Some(&step) = term.path.get(depth) else { return term.accepts(cell(node, term.field)) };
        let along: Vec<&Term> =
            terms.iter().copied().filter(|other| other.path.get(depth) == Some(&step)).collect();
        if step == "parent" {
            return all_hold(nodes, node.and_then(|node| node.parent), &along, depth + 1);
        }
        let is_related = |at: usize, other: usize| match step {
            "children" => nodes[other].parent == Some(at),
            "likes" => nodes[at].likes.contains(&other),
            _ => nodes[other].likes.contains(&at),
        };
        (0..NODES).any(|other| {
            at.is_some_and(|at| is_related(at, other))
                && all_hold(nodes, Some(other), &along, depth + 1)
        })
    })
}

enum Filter {
    Term(Term),
    Not(Box<Filter>),
    Group(&'static str, Vec<Filter>),
}

impl Filter {
    fn generate(random: &mut Random, depth: usize) -> Self {
        let filter = if depth == 0 || depth < 3 && random.below(3) == 0 {
            let mut members: Vec<Self> = Vec::new();
            for _ in 0..=random.below(3) {
                let member = Self::generate(random, depth + 1);
                if members.iter().all(|other| other.entry().0 != member.entry().0) {
                    members.push(member);
                }
            }
            Self::Group(random.pick(&["OR", "AND"]), members)
        } else {
            Self::Term(Term::generate(random))
        };
        if random.below(4) == 0 { Self::Not(Box::new(filter)) } else { filter }
    }

    fn entry(&self) -> (String, Value) {
        match self {
            Self::Term(term) => term.entry(),
            Self::Not(inner) => (format!("~{}", inner.entry().0), inner.entry().1),
            Self::Group(kind, members) => {
                ((*kind).to_owned(), members.iter().map(Self::entry).collect::<Map<_, _>>().into())
            }
        }
    }

    fn holds(&self, nodes: &[Node], at: usize) -> bool {
        match self {
            Self::Term(term) => all_hold(nodes, Some(at), &[term], 0),
            Self::Not(inner) => !inner.holds(nodes, at),
            Self::Group("OR", members) => members.iter().any(|member| member.holds(nodes, at)),
            Self::Group(_, members) => {
                let terms: Vec<&Term> = members
                    .iter()
                    .filter_map(
                        |member| if let Self::Term(term) = member { Some(term) } else { None },
                    )
                    .collect();
                all_hold(nodes, Some(at), &terms, 0)
                    && members.iter().all(|member| member.holds(nodes, at))
            }
        }
    }
}

fn generate_node(random: &mut Random, at: usize) -> Node {
    let present = [(); 4].map(|()| random.below(4) > 0);
    Node {
        text: present[0].then(|| random.pick(&TEXTS)),
        whole: present[1].then(|| random.pick(&NUMBERS)),
        exact: present[2].then(|| random.pick(&NUMBERS)),
        parent: (present[3] && at > 0).then(|| random.below(at)),
        likes: (0..NODES).filter(|_| random.below(12) == 0).collect(),
    }
}

fn inserts(nodes: &[Node]) -> String {
    let (mut rows, mut links) = (String::new(), String::new());
    for (at, node) in nodes.iter().enumerate() {
        let number = |number: Option<i64>| number.map(|number| number.to_string());
        let cells = [
            node.text.map(quoted),
            number(node.whole),
            number(node.exact),
            node.parent.map(|parent| (parent + 1).to_string()),
        ];
        let cells = cells.map(|cell| cell.unwrap_or("NULL".to_owned())).join(", ");
        rows += &format!(
            "INSERT INTO app_node (name, text, whole, exact, parent_id) VALUES ('n{at}', {cells});"
        );
        links.extend(node.likes.iter().map(|liked| {
            format!("INSERT INTO app_node_likes VALUES ({}, {});", at + 1, liked + 1)
        }));
    }
    rows + &links
}

fn nulls_last(left: Option<Cell>, right: Option<Cell>) -> Ordering {
    (left.is_none(), left).cmp(&(right.is_none(), right))
}

fn generated_filters_find_what_a_plain_evaluation_finds(backend: Backend) {
    let mut random = Random(SEED);
    let nodes: Vec<Node> = (0..NODES).map(|at| generate_node(&mut random, at)).collect();
    let project = migrated(backend, SPEC);
    project.sql(&inserts(&nodes));
    let (server, mut checks) = (project.serve(), Checks::default());

    let mut telling = 0;
    for _ in 0..FILTERS {
        let filter = Filter::generate(&mut random, 0);
        let (sign, field) = (random.pick(&["", "-"]), random.pick(&["text", "whole", "exact"]));
        let through = random.pick(&["", "parent."]);
        let key = |at: usize| {
            let holder = if through.is_empty() { Some(at) } else { nodes[at].parent };
            cell(holder.map(|holder| &nodes[holder]), field)
        };
        let mut expected: Vec<usize> = (0..NODES).filter(|&at| filter.holds(&nodes, at)).collect();
        expected.sort_by(|&a, &b| {
            if sign.is_empty() { nulls_last(key(a), key(b)) } else { nulls_last(key(b), key(a)) }
        });
        telling += usize::from((1..NODES).contains(&expected.len()));

        let ((name, group), ordering) =
            (filter.entry(), format!("ordering={sign}{through}{field}"));
        let query = format!("{}&{ordering}", parameter(&name, &group.to_string()));
        let expected = expected.iter().map(|at| format!("n{at}")).collect::<Vec<_>>().join(" ");
        checks.equal(
            format!("{name}={group} {ordering}"),
            found(&server, "node", &query),
            expected,
        );
    }
    assert!(telling > FILTERS / 2, "only {telling} filters found some rows and not others");
}

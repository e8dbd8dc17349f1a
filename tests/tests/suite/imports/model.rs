//! Random sequences of imports, held to a plain model of what the manual says.

use std::collections::{BTreeMap, BTreeSet};

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check_with, project, rejects, rows};

on_every_backend!(random_imports_do_what_the_model_does);

const SPEC: &str = "
data:
  tag: {fields: {name: string}}
  park: {fields: {name: string}}
  tree:
    fields:
      park: relation
      name: string
      height: integer?
      badge: {type: integer?, unique: true}
      tags: {type: relations, relation: tag}
    meta: {scope: park}
import:
  trees:
    source: csv_file
    file: rows.csv
    max_rejects: 1000
    data:
      tree:
        map: {name: NAME, height: HEIGHT, badge: BADGE}
        relations: {park: {column: PARK}, tags: {column: TAGS, separator: ' '}}
";

struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % limit
    }

    fn pick(&mut self, cells: &[&'static str]) -> &'static str {
        cells[self.below(cells.len())]
    }
}

type Key = (&'static str, &'static str);

#[derive(Clone, PartialEq)]
struct Tree {
    height: &'static str,
    badge: &'static str,
    tags: BTreeSet<&'static str>,
}

fn random_row(random: &mut Random) -> (Key, Tree) {
    let key =
        (random.pick(&["e", "e", "e", "w", "w", "w", "lost"]), random.pick(&["a", "A", "b", "c"]));
    let tree = Tree {
        height: random.pick(&["", "1", "1", "1", "1", "1", "1", "tall"]),
        badge: random.pick(&["", "", "", "", "1", "2", "3"]),
        tags: random.pick(&["", "", "", "", "", "x", "x y", "x lost"]).split_whitespace().collect(),
    };
    (key, tree)
}

/// Returns the counts and the rejected lines.
fn apply(
    stored: &mut BTreeMap<Key, Tree>,
    source: &[(Key, Tree)],
    replaces: bool,
) -> (String, Vec<usize>) {
    let is_bad = |((park, _), tree): &(Key, Tree)| {
        *park == "lost" || tree.height == "tall" || tree.tags.contains("lost")
    };
    let mut rejected: BTreeSet<usize> =
        (0..source.len()).filter(|&at| is_bad(&source[at])).collect();
    let good: Vec<usize> = (0..source.len()).filter(|at| !rejected.contains(at)).collect();
    let last: BTreeMap<Key, usize> = good.iter().map(|&at| (source[at].0, at)).collect();
    let removed = stored.extract_if(.., |key, _| replaces && !last.contains_key(key)).count();
    let [mut created, mut updated, mut unchanged] = [0; 3];
    for &at in good.iter().filter(|&&at| last[&source[at].0] == at) {
        let (key, tree) = &source[at];
        let holds_badge = |(other, held): (&Key, &Tree)| other != key && held.badge == tree.badge;
        if !tree.badge.is_empty() && stored.iter().any(holds_badge) {
            rejected.insert(at);
            continue;
        }
        match stored.insert(*key, tree.clone()) {
            None => created += 1,
            Some(before) if before == *tree => unchanged += 1,
            Some(_) => updated += 1,
        }
    }
    let counts = [
        (created, "created"),
        (updated, "updated"),
        (unchanged, "unchanged"),
        (good.len() - last.len(), "repeated"),
        (rejected.len(), "rejected"),
        (removed, "removed"),
    ];
    let parts: Vec<String> =
        counts.iter().filter(|(n, _)| *n > 0).map(|(n, word)| format!("{n} {word}")).collect();
    (format!("tree {}", parts.join(", ")), rejected.iter().map(|at| at + 2).collect())
}

fn random_imports_do_what_the_model_does(backend: Backend) {
    let project = project(backend, SPEC);
    for (data, name) in [("park", "e"), ("park", "w"), ("tag", "x"), ("tag", "y")] {
        project.run([data, "save", name]).success();
    }
    let (mut random, mut stored) = (Random(1 + backend as u64), BTreeMap::new());

    for _ in 0..25 {
        let source: Vec<_> = (0..=random.below(14)).map(|_| random_row(&mut random)).collect();
        let replaces = random.below(4) == 0;
        let line = |((park, name), Tree { height, badge, tags }): &(Key, Tree)| {
            let tags = Vec::from_iter(tags.iter().copied()).join(" ");
            format!("{park},{name},{height},{badge},{tags}\n")
        };
        let csv =
            format!("PARK,NAME,HEIGHT,BADGE,TAGS\n{}", source.iter().map(line).collect::<String>());
        let mode = if replaces { "mode=replace" } else { "mode=upsert" };
        // A failure shows all the imports that led to it.
        println!("{mode}\n{csv}");
        let (counts, lines) = apply(&mut stored, &source, replaces);

        check_with(&project, csv, &[mode], &counts);

        let listed: Vec<usize> = rejects(&project)
            .iter()
            .filter_map(|text| text.split(' ').next()?.parse().ok())
            .collect();
        assert_eq!(listed, lines);
        let or_null = |cell: &'static str| if cell.is_empty() { "NULL" } else { cell };
        let mut expected = Vec::new();
        for ((park, name), Tree { height, badge, tags }) in &stored {
            for tag in tags.iter().copied().chain(tags.is_empty().then_some("NULL")) {
                expected.push([park, name, or_null(height), or_null(badge), tag].join(" "));
            }
        }
        let sql = "SELECT p.name, t.name, height, badge, g.name FROM app_tree t
            JOIN app_park p ON p.id = park_id LEFT JOIN app_tree_tags ON tree_id = t.id
            LEFT JOIN app_tag g ON g.id = tag_id";
        assert_eq!(rows(&project, sql), expected);
    }
}

//! `mode: replace`.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{check, check_with, fails, import, project, rows};

on_every_backend!(
    rows_that_stay_keep_their_ids_and_the_rest_go,
    a_failure_keeps_every_row,
    an_outgoing_row_gives_up_its_unique_values,
    an_outgoing_parent_gives_up_its_unique_values_too,
    a_unique_value_that_changes_hands_cascades_to_no_row_that_stays,
    a_value_that_cannot_be_set_aside_fails_rather_than_cascade,
    children_outside_the_import_follow_on_delete,
);

const SPEC: &str = "
data:
  park: {fields: {name: string, code: {type: integer, unique: true}}}
  tree: {fields: {name: string, park: relation, tag: {type: integer?, unique: true}}}
  bench: {fields: {name: string, park: {type: relation, on_delete: cascade}}}
  sign: {fields: {name: string, park: {type: relation?, on_delete: set_null}}}
  nest: {fields: {name: string, tree: relation}}
import:
  trees:
    source: csv_file
    file: rows.csv
    mode: replace
    data:
      park: {map: {name: PARK, code: CODE}}
      tree: {map: {name: TREE, tag: TAG}, relations: {park: {column: PARK}}}
";
const TREES: &str =
    "SELECT t.name, tag, p.name, code FROM app_tree t JOIN app_park p ON p.id = park_id";

fn csv(lines: &str) -> String {
    format!("PARK,CODE,TREE,TAG\n{}", lines.replace(' ', "\n"))
}

fn planted(backend: Backend) -> Project {
    let project = project(backend, SPEC);
    let lines = "east,1,ash,10 east,1,elm,20 west,2,oak,30";
    check(&project, csv(lines), "park 2 created, 1 repeated; tree 3 created");
    project
}

fn rows_that_stay_keep_their_ids_and_the_rest_go(backend: Backend) {
    let project = planted(backend);
    let ids =
        || rows(&project, "SELECT name, id, created FROM app_tree WHERE name IN ('ash', 'oak')");
    let before = ids();

    let expected = "park 1 unchanged, 2 repeated, 1 removed; tree 1 created, 1 updated, 1 unchanged, 1 removed";
    check(&project, csv("east,1,yew,40 east,1,oak,30 east,1,ash,10"), expected);

    assert_eq!(rows(&project, TREES), ["ash 10 east 1", "oak 30 east 1", "yew 40 east 1"]);
    assert_eq!(ids(), before);
    let expected = "park 1 created; tree 1 updated, 2 removed";
    check_with(&project, csv("north,3,ash,10"), &["data.park.mode=upsert"], expected);
    check(&project, csv(""), "park 2 removed; tree 1 removed");
}

fn a_failure_keeps_every_row(backend: Backend) {
    let project = planted(backend);
    project.run(["nest", "save", "crow", "--tree", "oak"]).success();
    let everything = || ["park", "tree"].map(|t| rows(&project, &format!("SELECT * FROM app_{t}")));
    let before = everything();

    for (lines, code) in [
        ("west,2,oak,31 east,1,ash,x", "import.too_many_rejects"),
        ("west,2,oak,31 east,1,\"ash", "import.unreadable"),
        ("east,5,ash,11", "row.in_use"),
    ] {
        fails(import(&project, csv(lines), &[]), code);
        assert_eq!(everything(), before, "{code}");
    }

    // Once rejects are allowed, a rejected row's stored copy goes, unless its fault is a clash.
    let expected = "park 2 unchanged, 1 repeated; tree 1 unchanged, 2 rejected, 1 removed";
    check_with(
        &project,
        csv("west,2,oak,30 east,1,ash,x east,1,elm,30"),
        &["max_rejects=2"],
        expected,
    );
    assert_eq!(rows(&project, TREES), ["elm 20 east 1", "oak 30 west 2"]);
}

fn an_outgoing_row_gives_up_its_unique_values(backend: Backend) {
    let project = planted(backend);

    let expected = "park 1 unchanged, 1 repeated, 1 removed; tree 1 created, 1 updated, 2 removed";
    check(&project, csv("east,1,yew,30 east,1,ash,20"), expected);

    assert_eq!(rows(&project, TREES), ["ash 20 east 1", "yew 30 east 1"]);
}

fn an_outgoing_parent_gives_up_its_unique_values_too(backend: Backend) {
    let project = planted(backend);
    let id = || rows(&project, "SELECT id FROM app_tree WHERE name = 'ash'");
    let before = id();

    // The park is renamed in the source, while its trees still refer to the old row.
    let expected = "park 1 created, 1 unchanged, 1 removed; tree 1 updated, 1 unchanged, 1 removed";
    check(&project, csv("orient,1,ash,10 west,2,oak,30"), expected);

    assert_eq!(rows(&project, TREES), ["ash 10 orient 1", "oak 30 west 2"]);
    assert_eq!(id(), before);
}

fn a_unique_value_that_changes_hands_cascades_to_no_row_that_stays(backend: Backend) {
    let project = project(
        backend,
        "
data:
  park: {fields: {name: string, code: {type: string, unique: true}}}
  tree: {fields: {name: string, park: {type: relation, on_delete: cascade}}}
  nest: {fields: {name: string, tree: {type: relation, on_delete: cascade}}}
import:
  trees:
    source: csv_file
    file: rows.csv
    mode: replace
    data:
      park: {map: {name: PARK, code: CODE}}
      tree: {map: {name: TREE}, relations: {park: {column: PARK}}}
",
    );
    check(&project, csv("east,e,ash, west,w,oak,"), "park 2 created; tree 2 created");
    project.run(["nest", "save", "crow", "--tree", "ash"]).success();

    check(
        &project,
        csv("orient,e,ash, occident,w,oak,"),
        "park 2 created, 2 removed; tree 2 updated",
    );

    assert_eq!(rows(&project, "SELECT name, code FROM app_park"), ["occident w", "orient e"]);
    assert_eq!(rows(&project, "SELECT name FROM app_nest"), ["crow"]);
}

fn children_outside_the_import_follow_on_delete(backend: Backend) {
    let project = planted(backend);
    for (data, park) in [("bench", "east"), ("bench", "west"), ("sign", "west")] {
        project.run([data, "save", park, "--park", park]).success();
    }

    check(
        &project,
        csv("east,1,ash,10"),
        "park 1 unchanged, 1 removed; tree 1 unchanged, 2 removed",
    );

    assert_eq!(rows(&project, "SELECT name FROM app_bench"), ["east"]);
    assert_eq!(rows(&project, "SELECT name, park_id FROM app_sign"), ["west NULL"]);
}

fn a_value_that_cannot_be_set_aside_fails_rather_than_cascade(backend: Backend) {
    let project = project(
        backend,
        "
data:
  park: {fields: {name: string, opened: {type: date, unique: true}}}
  tree: {fields: {name: string, park: {type: relation, on_delete: cascade}}}
import:
  trees:
    source: csv_file
    file: rows.csv
    mode: replace
    data:
      park: {map: {name: PARK, opened: OPENED}}
",
    );
    check(&project, "PARK,OPENED\neast,2020-01-01\n", "park 1 created");
    project.run(["tree", "save", "ash", "--park", "east"]).success();

    fails(import(&project, "PARK,OPENED\norient,2020-01-01\n", &[]), "row.in_use");

    assert_eq!(rows(&project, "SELECT name FROM app_park"), ["east"]);
    assert_eq!(rows(&project, "SELECT name FROM app_tree"), ["ash"]);
}

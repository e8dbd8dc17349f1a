//! Which imports run, in what order, and with what overrides.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::json;

use super::support::{check_with, last_job, project, rows};

on_every_backend!(
    the_first_import_to_fail_stops_the_rest_and_keeps_the_earlier,
    disable_save_shows_rows_and_stores_none,
);

const SPEC: &str = "
data:
  item: {fields: {name: string, size: integer?}}
_items: &items
  source: csv_file
  data: {item: {map: {name: NAME}}}
import:
  top: {<<: *items, file: top.csv, requires: [middle, base], tags: [high, 2024]}
  middle: {<<: *items, file: middle.csv, requires: base, tags: 2024}
  base: {<<: *items, file: base.csv, tags: [low]}
  apart: {<<: *items, file: apart.csv}
";

fn with_files(backend: Backend) -> Project {
    let project = project(backend, SPEC);
    for name in ["top", "middle", "base", "apart"] {
        project.write(format!("{name}.csv"), format!("NAME\n{name}\n"));
    }
    project
}

#[test]
fn names_and_tags_choose_imports_and_requirements_run_first() {
    let project = with_files(Backend::Sqlite);
    for (arguments, expected) in [
        ("", "base middle top apart"),
        ("apart base", "apart base"),
        ("top middle", "base middle top"),
        ("--names apart,middle", "apart base middle"),
        ("top --ignore-req", "top"),
        ("top base --ignore-req", "base top"),
        ("--tags 2024 --ignore-req", "middle top"),
        ("--tags low,high --ignore-req", "base top"),
        ("apart base --tags low", "base"),
    ] {
        let words = ["import", "--format", "jsonl"].into_iter().chain(arguments.split_whitespace());
        let stdout = project.run(words).success().stdout;
        let ran: Vec<&str> = stdout.lines().filter_map(|line| line.split('"').nth(3)).collect();
        assert_eq!(ran.join(" "), expected, "import {arguments}");
    }
}

#[test]
fn a_wrong_choice_is_bad_usage_and_runs_nothing() {
    let project = with_files(Backend::Sqlite);
    for (arguments, code, hint) in [
        ("base midle", "import.unknown", "did you mean `middle`?"),
        ("base base.csv", "import.unknown", "file=x.csv"),
        ("--tags hihg", "import.unknown", "did you mean `high`?"),
        ("", "import.unknown", "is empty"),
        ("--tags=", "import.unknown", "is empty"),
        ("apart --tags low", "import.unknown", "`low`"),
        ("base fiel=x.csv", "import.bad_override", "did you mean `file`?"),
        ("base mode=swap", "import.bad_override", "`replace`"),
        ("base max_rejects=-1", "import.bad_override", "max_rejects=-1"),
        ("base data.item.map.szie=S", "import.bad_override", "did you mean `size`?"),
        ("base requires=top", "import.bad_override", "spec.cycle"),
        ("base file=a file=b", "command.usage", "twice"),
    ] {
        let outcome = project.run(["import"].into_iter().chain(arguments.split(' ')));
        outcome.exits(2).stderr_contains(&format!("error[{code}]")).stderr_contains(hint);
    }
    assert_eq!(last_job(&project), "");
}

#[test]
fn overrides_reach_only_the_imports_that_were_asked_for() {
    let project = with_files(Backend::Sqlite);
    let overrides = ["file=rows.csv", "separator=;", "data.item.map.size=S", "null_values=[\"-\"]"];

    let arguments = [&["middle"], &overrides[..]].concat();
    check_with(&project, "NAME;S\na;1\nb;-", &arguments, "item 1 created; item 2 created");

    assert_eq!(rows(&project, "SELECT name, size FROM app_item"), ["a 1", "b NULL", "base NULL"]);
}

#[test]
fn show_prints_the_merged_spec_and_touches_no_database() {
    let project = with_files(Backend::Sqlite);
    let show = ["import", "apart", "--show", "data.item.map.size=S", "max_rejects=5"];

    project.run(show).success().stdout_contains("apart:\n").stdout_contains("  max_rejects: 5\n");
    let shown = project.run(show.into_iter().chain(["--format", "json"])).success().json();

    let data = json!({"item": {"map": {"name": "NAME", "size": "S"}}});
    let spec = json!({"source": "csv_file", "file": "apart.csv", "data": data, "max_rejects": 5});
    assert_eq!(shown, json!([{"import": "apart", "spec": spec}]));
    assert!(!project.home().join("data.db").exists());
}

fn the_first_import_to_fail_stops_the_rest_and_keeps_the_earlier(backend: Backend) {
    let project = with_files(backend);
    project.write("middle.csv", "TITLE\nmiddle\n");

    let outcome = project.run(["import", "top", "--format", "json"]).exits(1);

    assert_eq!(outcome.json().as_array().map(Vec::len), Some(1), "{outcome}");
    assert_eq!(outcome.json()[0]["import"], "base");
    assert_eq!(rows(&project, "SELECT name FROM app_item"), ["base"]);
    assert_eq!(last_job(&project), "failed 1 import.missing_column");
}

fn disable_save_shows_rows_and_stores_none(backend: Backend) {
    let project = with_files(backend);
    project.run(["import", "base"]).success();
    let arguments = ["base", "file=rows.csv", "disable_save=true", "mode=replace"];

    check_with(&project, "NAME\nnew", &arguments, "item 1 created, 1 removed")
        .stderr_contains("item: name=new")
        .stderr_contains("nothing was stored");

    assert_eq!(rows(&project, "SELECT name FROM app_item"), ["base"]);
}

//! What the tests of sources share.

use gristmill_tests::{Backend, Outcome, Process, Project};
use serde_json::Value;

use crate::access::support::text;
use crate::imports::support::project;

pub const ITEM: &str = "data:
  item:
    fields: {name: string, day: date?, price: decimal?, count: integer?, ok: boolean?}";
pub const MAP: &str =
    "data: {item: {map: {name: name, day: day, price: price, count: count, ok: ok}}}";
pub const CLEAN: &str = "name,day,price,count,ok\n00601,2024-01-25,1234.5,12000,true\nZürich,2024-02-03,-0.125,7,false\nc,,,,\n";
pub const ITEMS: [&str; 3] = [
    "00601 2024-01-25 1234.5 12000 true",
    "Zürich 2024-02-03 -0.125 7 false",
    "c null null null null",
];

/// `source` is the import's keys, in flow style.
pub fn items_from(backend: Backend, source: &str) -> Project {
    project(backend, &format!("{ITEM}\nimport:\n  items: {{{source}, {MAP}}}"))
        .with_env("no_proxy", "127.0.0.1")
}

pub fn items() -> Project {
    items_from(Backend::Sqlite, "source: file, file: rows.csv")
}

pub fn run(project: &Project, line: &str) -> Outcome {
    Process::spawn(&mut project.shell(&format!("exec gristmill {line} --format json"))).wait()
}

/// Each row's values, joined by spaces.
pub fn lines(rows: &Value) -> Vec<String> {
    let line = |row: &Value| {
        row.as_object().expect("a row").values().map(text).collect::<Vec<_>>().join(" ")
    };
    rows.as_array().expect("rows").iter().map(line).collect()
}

#[track_caller]
pub fn listed(project: &Project, data: &str, fields: &str) -> Vec<String> {
    lines(
        &run(project, &format!("{data} list --limit 0 --order id --fields {fields}"))
            .success()
            .json(),
    )
}

#[track_caller]
pub fn stored(project: &Project) -> Vec<String> {
    listed(project, "item", "name,day,price,count,ok")
}

/// Runs Python in the project's folder, and returns what it prints.
#[track_caller]
pub fn python(project: &Project, script: &str) -> String {
    Process::spawn(project.tool("python").args(["-c", script])).wait().success().stdout
}

/// What the report says was detected, each as `OPTION=VALUE`, after its column if it has one.
pub fn detected(outcome: &Outcome) -> Vec<String> {
    let describe = |each: &Value| {
        format!(
            "{} {}={}",
            each["column"].as_str().unwrap_or(""),
            text(&each["option"]),
            text(&each["value"])
        )
        .trim()
        .to_owned()
    };
    outcome.json()[0]["detected"].as_array().into_iter().flatten().map(describe).collect()
}

//! `import --spread`: one job for each file, and the same rows as a plain import.

use std::fs;

use gristmill_tests::{Backend, on_every_backend, shared};
use serde_json::Value;

use super::support::{ADMIN, Mill, each, fails, members, text};
use crate::imports::support::{reports, rows};

on_every_backend!(
    the_noaa_files_give_the_rows_of_a_plain_import,
    parts_that_create_the_same_parents_make_each_once,
    rejects_give_status_3_with_no_server_or_with_room_for_one_job,
    a_remote_caller_spreads_files_from_their_own_machine,
);

pub const LIBRARY: &str = "
data:
  shelf: {id_fields: [name], fields: {name: string}}
  book:
    id_fields: [name]
    fields: {name: string, pages: integer?, shelf: {type: relation, relation: shelf}}
import:
  shelves: {source: csv_file, file: shelves/*.csv, data: {shelf: {map: {name: SHELF}}}}
  books:
    source: csv_file
    file: books/*.csv
    data:
      book:
        map: {name: NAME, pages: PAGES}
        relations: {shelf: {column: SHELF, missing: create}}
";
pub const HEADER: &str = "NAME,PAGES,SHELF\n";

/// Each file has one line, and is named by its place, from 0.
pub fn library(backend: Backend, spec: &str, lines: &[&str]) -> Mill {
    let mill = Mill::new(backend, spec);
    for (at, line) in lines.iter().enumerate() {
        mill.project.write(format!("books/{at}.csv"), format!("{HEADER}{line}\n"));
    }
    mill
}

/// The earliest first.
pub fn parts(mill: &Mill, parent: &str) -> Vec<Value> {
    mill.list(&format!("job list --parent {parent}")).into_iter().rev().collect()
}

/// The number of the latest spread import.
pub fn parent(mill: &Mill) -> String {
    let job = mill.list("job list").into_iter().find(|job| job["options"]["spread"] == true);
    text(&job.expect("a spread import is on record")["id"])
}

pub fn books(mill: &Mill) -> Vec<String> {
    rows(&mill.project, "SELECT name FROM app_book")
}

fn the_noaa_files_give_the_rows_of_a_plain_import(backend: Backend) {
    let spec = fs::read_to_string(shared("fixtures/weather/spec/weather.yml")).expect("a spec");
    let (plain, spread) = (Mill::new(backend, &spec), Mill::new(backend, &spec).started());
    let line = format!("import gsod 'file={}/*/*.csv'", shared("fixtures/gsod").display());

    reports(plain.run(&line), "station 2 created, 2805 repeated; observation 2807 created");
    // Each station is in four files, and three of them find it stored.
    reports(
        spread.run(&format!("{line} --spread --worker default")),
        "station 2 created, 6 unchanged, 2799 repeated; observation 2807 created",
    );

    let parts = parts(&spread, &parent(&spread));
    assert_eq!(each(&parts, "state attempt"), ["succeeded 1"; 8]);
    let read = parts.iter().filter_map(|part| part["result"][0]["read"].as_u64());
    assert_eq!(read.sum::<u64>(), 2807);
    let sql = "SELECT number, name, lat, date, temp, temp_attrs FROM app_station s
               JOIN app_observation ON station_id = s.id";
    assert!(rows(&plain.project, sql) == rows(&spread.project, sql), "the rows differ");
}

fn parts_that_create_the_same_parents_make_each_once(backend: Backend) {
    let mill = Mill::new(backend, LIBRARY).with("WORKER_CONCURRENCY", "6");
    for file in 0..12 {
        // Opposite orders are what would deadlock.
        let shelf = |row| if file % 2 == 0 { row } else { 199 - row };
        let lines = (0..200).map(|row| format!("b{file}-{row},1,s{}\n", shelf(row)));
        let contents = HEADER.to_owned() + &lines.collect::<String>();
        mill.project.write(format!("books/{file}.csv"), contents);
    }
    let mill = mill.started();

    reports(mill.run("import books --spread"), "book 2400 created");

    assert_eq!(each(&parts(&mill, &parent(&mill)), "state attempt"), ["succeeded 1"; 12]);
    let sql =
        "SELECT count(*) FROM app_shelf s LEFT JOIN app_book ON shelf_id = s.id GROUP BY s.id";
    assert_eq!(rows(&mill.project, sql), ["12"; 200]);
}

fn rejects_give_status_3_with_no_server_or_with_room_for_one_job(backend: Backend) {
    let mill = library(backend, LIBRARY, &["a,1,top", "b,many,top", "c,3,top"]);
    let alone = reports(mill.run("import books --spread"), "book 2 created, 1 rejected");
    alone.stderr_contains("`books` has 3 files").stderr_contains("books/1.csv has rejects");

    let mill = mill.with("WORKER_CONCURRENCY", "1").started();
    let queued = mill.run("import books --spread --worker default");
    reports(queued, "book 2 unchanged, 1 rejected");

    let job = parent(&mill);
    assert_eq!(members(&mill.ended(&job), "state exit_status"), "succeeded 3");
    let parts = parts(&mill, &job);
    assert_eq!(each(&parts, "exit_status"), ["0", "3", "0"]);
    mill.run(&format!("job get {} --rejects bad.csv", parts[1]["id"])).exits(3);
    let rejects = mill.project.read("bad.csv");
    assert!(rejects.contains("books/1.csv") && rejects.contains("many"), "{rejects}");
}

fn a_remote_caller_spreads_files_from_their_own_machine(backend: Backend) {
    let mill = library(backend, LIBRARY, &["servers,1,top"]).started();
    for name in ["a", "b", "c"] {
        mill.client.write(format!("mine/{name}.csv"), format!("{HEADER}{name},1,top\n"));
    }
    reports(mill.run_as(ADMIN, "import books 'file=mine/*.csv' --spread"), "book 3 created");
    assert_eq!(books(&mill), ["a", "b", "c"]);
    let files = parts(&mill, &parent(&mill)).into_iter().map(|part| text(&part["options"]["file"]));
    assert_eq!(files.collect::<Vec<_>>(), ["mine/a.csv", "mine/b.csv", "mine/c.csv"]);
}

#[test]
fn a_required_import_is_done_before_any_part_of_the_next() {
    let spec = LIBRARY.replace("create", "reject") + "    requires: [shelves]\n";
    let mill = library(Backend::Sqlite, &spec, &["a,1,top", "b,1,low"]);
    mill.project.write("shelves/1.csv", "SHELF\nlow\n");
    mill.project.write("shelves/2.csv", "SHELF\ntop\n");
    let mill = mill.started();
    reports(mill.run("import books --spread --ignore-req"), "book 2 rejected");
    reports(mill.run("import books --spread"), "shelf 2 created; book 2 created");
    assert_eq!(parts(&mill, &parent(&mill)).len(), 4);
}

#[test]
fn a_trial_run_says_that_nothing_was_stored() {
    let mill = library(Backend::Sqlite, LIBRARY, &["a,1,top", "b,1,top"]);
    let trial = reports(mill.run("import books --spread disable_save=true"), "book 2 created");
    trial.stderr_contains("nothing was stored");
    assert_eq!(books(&mill), [""; 0]);
}

#[test]
fn what_cannot_be_spread_is_refused() {
    let mill = library(Backend::Sqlite, LIBRARY, &["a,1,top"]);
    for (options, said) in [
        ("--spread mode=replace", "replaces rows"),
        ("--spread data.book.mode=replace --async", "replaces rows"),
        ("--spread --rejects bad.csv", "its own rejects"),
        ("--continues 1", "needs `--spread`"),
    ] {
        fails(mill.run(&format!("import books {options}")), "command.usage").stderr_contains(said);
    }
    mill.run("import books --spread 'file=absent/*.csv'").exits(1).stderr_contains("absent/*.csv");
    assert_eq!(books(&mill), [""; 0]);
}

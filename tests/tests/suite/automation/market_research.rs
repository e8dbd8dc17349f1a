//! Zimagi's market-research module, unmodified.

use std::fs;

use gristmill_tests::{Backend, Project, on_every_backend, shared};

use super::support::{copy_module, fails};
use crate::changes::support::run_all;
use crate::imports::support::rows;
use crate::providers::support::with_python;

on_every_backend!(its_test_profile_stores_linked_rows_once);

const MODULE: &str = "built_in";
const TYPES: [&str; 5] = ["location", "business", "industry", "technology", "job_category"];

fn fixture(backend: Backend) -> Project {
    let project = with_python(Project::new(backend));
    copy_module(&shared("fixtures/zimagi-modules/market-research"), &project);
    project
}

#[test]
fn each_profile_shows_a_plan() {
    let project = fixture(Backend::Sqlite);
    let plan = |profile| {
        project.run(["run", MODULE, profile, "--display-only", "--format", "json"]).success().json()
    };
    // The counts are those of the files' entries and lists.
    for (profile, steps) in [
        ("build", 7),
        ("display", 10),
        ("test", 20),
        ("update", 2),
        ("reports/base", 0),
        ("reports/business", 1),
        ("reports/job_category", 1),
        ("reports/job_category/growing_data", 1),
    ] {
        assert_eq!(plan(profile).as_array().map(Vec::len), Some(steps), "{profile}");
    }
    assert_eq!(
        project
            .run(["run", MODULE, "list", "--format", "json"])
            .success()
            .json()
            .as_array()
            .map(Vec::len),
        Some(8)
    );
}

#[test]
fn its_build_profile_writes_specs_for_the_same_tables() {
    let (shipped, built) = (fixture(Backend::Postgres), fixture(Backend::Postgres));
    fs::remove_dir_all(built.path("spec")).expect("the copy has specs");
    // It is written by hand, and its mapping of `id` adds a hidden column.
    fs::remove_file(shipped.path("spec/import.yml")).expect("the copy has imports");
    built.run(["run", MODULE, "build"]).success();
    let tables = |project: &Project| {
        run_all(project, "migrate");
        let columns = "SELECT table_name, column_name, data_type, character_maximum_length, is_nullable, column_default
                       FROM information_schema.columns WHERE table_schema = 'public' AND table_name LIKE 'built%'";
        let rules = "SELECT conrelid::regclass, pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid::regclass::text LIKE 'built%'
                     UNION ALL SELECT tablename::regclass, indexdef FROM pg_indexes WHERE tablename LIKE 'built%'";
        [rows(project, columns), rows(project, rules)].concat()
    };
    let wanted = tables(&shipped);
    assert!(wanted.iter().any(|line| line.contains("year_founded integer")), "{wanted:?}");
    assert_eq!(tables(&built), wanted);
}

#[test]
fn its_build_profile_changes_nothing_beside_the_specs_that_it_ships() {
    let project = fixture(Backend::Sqlite);
    let output =
        |line: &str| project.run(line.split(' ').chain(["--format", "json"])).success().json();
    run_all(&project, "migrate");
    let warnings = output("check").as_array().map(Vec::len);
    project.run(["run", MODULE, "build"]).success();
    assert_eq!(output("migrate --plan").as_array().map(Vec::len), Some(0));
    assert_eq!(output("check").as_array().map(Vec::len), warnings);
}

fn its_test_profile_stores_linked_rows_once(backend: Backend) {
    let project = fixture(backend);
    let stored = || {
        project.run(["run", MODULE, "test"]).success();
        let own = project.tables().into_iter().filter(|table| table.starts_with(MODULE));
        own.map(|table| rows(&project, &format!("SELECT * FROM {table}"))).collect::<Vec<_>>()
    };
    let first = stored();
    let count =
        |data: &str| rows(&project, &format!("SELECT count(*) FROM {MODULE}_{data}")).concat();
    assert_eq!(TYPES.map(count), ["1", "1", "4", "4", "5"]);
    let linked = format!(
        "SELECT l.city, b.name, b.year_founded, c.name, c.count FROM {MODULE}_job_category c
         JOIN {MODULE}_business b ON b.id = c.business_id JOIN {MODULE}_location l ON l.id = b.location_id WHERE c.count > 4"
    );
    assert_eq!(
        rows(&project, &linked),
        [
            "Washington DCCS Corporation 2019 cloud_engineering 10",
            "Washington DCCS Corporation 2019 data_engineering 5"
        ]
    );
    assert_eq!(["business_industries", "business_technologies"].map(count), ["4", "4"]);
    assert_eq!(stored(), first);
}

#[test]
fn a_step_that_needs_the_missing_code_names_it() {
    let project = fixture(Backend::Sqlite);
    fails(project.run(["run", MODULE, "update"]), "profile.step_failed")
        .stderr_contains("plugins/source/built_in");
    project.run(["business", "test"]).exits(1).stderr_contains("commands/business/test.py");
}

//! The example module on a cluster, by the command line and by Zimagi's client.

use std::fs;

use gristmill_tests::{Backend, Process, checkout, eventually};
use serde_json::{Value, json};

use super::support::copy_module;
use crate::cluster::support::{Site, each, rows, run};

/// Each day's high less its low, from the example's file.
const SWINGS: [&str; 6] = [
    "Harbour 2024-03-01 5.0",
    "Harbour 2024-03-02 4.5",
    "Harbour 2024-03-03 4.5",
    "Hilltop 2024-03-01 7.5",
    "Hilltop 2024-03-02 7.5",
    "Hilltop 2024-03-03 6.5",
];

fn weather() -> Site {
    let site = Site::new(Backend::Postgres).with("lease", "3");
    for folder in ["spec", "tasks", "data", "scripts"] {
        fs::remove_dir_all(site.cluster.project.path(folder)).expect("the folder is there");
    }
    copy_module(&checkout("specs/weather"), &site.cluster.project);
    site
}

#[track_caller]
fn assert_the_nightly_result(site: &Site) {
    let mut swings = each(&site.json("data rows swings"), "station.name date swing");
    swings.sort();
    assert_eq!(swings, SWINGS);
    let heard = |channel| {
        each(&site.json(&format!("listen {channel} --after 0 --timeout 0.01")), "message")
    };
    assert_eq!(heard("reports"), ["swings is ready, for Hilltop,Harbour"]);
    eventually("the trigger's job", || !heard("alerts").is_empty());
    assert_eq!(heard("alerts"), ["frost in 2 new readings"]);
}

#[test]
fn the_nightly_profile_runs_from_its_schedule() {
    let site = weather().start();
    eventually("the schedule", || {
        site.json("schedule list").as_array().is_some_and(|all| !all.is_empty())
    });
    let name = &site.json("schedule list")[0]["name"];
    site.run(&format!("schedule run {name}")).success();
    site.run("listen reports --after 0 --limit 1").success();
    assert_the_nightly_result(&site);
}

#[test]
fn a_worker_that_is_killed_midway_changes_nothing() {
    let mut site = weather().start();
    site.run("migrate").success();
    // The calculation's update then waits, so the worker is sure to have both it and the profile.
    let project = &site.cluster.project;
    project.sql(
        "CREATE TABLE gate (open int);
         CREATE FUNCTION wait_for_gate() RETURNS trigger LANGUAGE plpgsql AS $$
         BEGIN WHILE NOT EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.05); END LOOP; RETURN NEW; END $$;
         CREATE TRIGGER held BEFORE UPDATE ON weather_reading FOR EACH ROW EXECUTE FUNCTION wait_for_gate()",
    );
    let parent = site.submit("run weather nightly");
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    eventually("the calculation to wait", || rows(project, waiting) == ["1"]);
    drop(site.members.pop());
    site.cluster.project.sql("INSERT INTO gate VALUES (1)");
    site.members.push(site.cluster.serve("worker"));

    assert_eq!(site.ended(&parent), "succeeded 2");
    assert_eq!(
        each(&site.json(&format!("job list --parent {parent}")), "command state attempt"),
        [
            "send succeeded 1",
            "data save succeeded 1",
            "calculate succeeded 2",
            "import succeeded 1"
        ]
    );
    assert_the_nightly_result(&site);
}

#[test]
fn zimagis_client_runs_profiles_tasks_imports_and_calculations() {
    let site = weather().start();
    let cases = [
        ("client.run_imports(['readings'])['result'][0]['read']", json!(6)),
        ("client.run_calculations(['swing']).error", json!(false)),
        ("client.execute('reading list', instance_search_query=['swing=7.5'])['count']", json!(2)),
        (
            "'said' in [each.message for each in client.run_task('core', 'echo', config={'text': 'said'}).messages]",
            json!(true),
        ),
        (
            "[step['state'] for step in client.run_profile('weather', 'nightly')['result']]",
            json!(vec!["succeeded"; 4]),
        ),
        (
            "client.run_profile('weather', 'nightly', config={'dataset': 'other'}, display_only=True)['result'][2]['options']['dataset_key']",
            json!("other"),
        ),
    ];
    let mut client = site.python("zimagi_client.py");
    let found = run(client.args(cases.iter().map(|(expression, _)| expression))).success().json();
    assert_eq!(found, cases.into_iter().map(|(_, wanted)| wanted).collect::<Value>());
    assert_the_nightly_result(&site);

    let mut client = site.python("zimagi_client.py");
    let undone = [
        "client.destroy_profile('weather', 'nightly').error",
        "client.execute('refresh', dataset='own').error",
    ];
    assert_eq!(Process::spawn(client.args(undone)).wait().success().json(), json!([false, false]));
    assert_eq!(each(&site.json("data list"), "name"), ["own"]);
}

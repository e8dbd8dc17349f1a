//! The record of runs, and `migrate`.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{check_errors, check_output, project, rows, typed};

on_every_backend!(
    only_runs_that_change_something_are_recorded,
    a_plan_shows_what_migrate_then_does,
);

const SPEC: &str = "data: {city: {fields: {name: string}}}";

fn only_runs_that_change_something_are_recorded(backend: Backend) {
    let project = project(backend, SPEC);
    for (arguments, status) in [
        ("city save Oslo", 0),
        ("city list", 0),
        ("city get Oslo", 0),
        ("check", 0),
        ("migrate", 0),
        ("city clear", 2),
        ("city save Oslo name=", 1),
        ("city remove Moss --force", 0),
    ] {
        typed(&project, arguments).exits(status);
    }

    let jobs = typed(&project, "job list --format json").success().json();
    let summary = |job: &serde_json::Value| {
        json!([job["id"], job["command"], job["state"], job["exit_status"]])
    };
    assert_eq!(
        jobs.as_array().into_iter().flatten().map(summary).collect::<Vec<_>>(),
        [
            json!([4, "city remove", "succeeded", 0]),
            json!([3, "city save", "failed", 1]),
            json!([2, "city save", "succeeded", 0]),
            json!([1, "migrate", "succeeded", 0]),
        ]
    );
    let job = typed(&project, "job get 2 --format json").success().json();
    assert_eq!(job, jobs[2]);
    assert_eq!((&job["user"], &job["options"]["city_key"]), (&json!("admin"), &json!("Oslo")));
    assert_eq!(job["result"], json!({"id": 1, "outcome": "created"}));
    assert_eq!(rows(&project, "SELECT _job FROM app_city"), ["2"]);
    typed(&project, "job get 3").success().stdout_contains("row.invalid");
}

#[test]
fn a_module_may_take_the_word_job() {
    let project = project(Backend::Sqlite, "data: {job: {fields: {name: string}}}");
    typed(&project, "job save baker").success();

    check_output(&project, &[("job list --fields name --format csv", "name\nbaker\n")]);
    assert_eq!(
        typed(&project, "core job get 2 --format json").success().json()["command"],
        "job save"
    );

    // While the specs are broken, nobody can tell whose word it is.
    project.write_spec("data: {job: {fields: {name: strng}}}");
    check_errors(&project, &[("job list", 1, "module.invalid", "strng")]);
    typed(&project, "core job list").success().stdout_contains("job save");
}

fn a_plan_shows_what_migrate_then_does(backend: Backend) {
    let project = project(backend, SPEC);

    let plan = typed(&project, "migrate --plan --format json").success().json();
    assert!(
        plan[0]["sql"][0].as_str().is_some_and(|sql| sql.starts_with("CREATE TABLE")),
        "{plan}"
    );
    typed(&project, "migrate --plan")
        .success()
        .stdout_contains("app_city")
        .stderr_contains("nothing was changed");
    assert!(!project.tables().contains(&"app_city".to_owned()));
    check_output(&project, &[("job list --format json", "[]\n")]);

    assert_eq!(typed(&project, "migrate --format json").success().json(), plan);
    assert!(project.tables().contains(&"app_city".to_owned()));
    check_output(&project, &[("migrate --plan --format json", "[]\n"), ("migrate", "")]);

    typed(&project, "city save Oslo").success();
    project.write_spec("data: {city: {fields: {name: integer}}}");
    typed(&project, "migrate --plan").exits(1).stdout_contains("[cannot run, 1 row]");
    for command in ["migrate --allow-data-loss", "city list"] {
        check_errors(&project, &[(command, 1, "schema.change_refused", "name")]);
    }
}

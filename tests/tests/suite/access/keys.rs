//! The secret key: a wrong one, a missing one, and a new one.

use std::fs;

use gristmill_tests::{Backend, Outcome, Process, Project, on_every_backend};

use super::support::{ADMIN, Team, failed, listed, project};
use crate::imports::support::{check, generated};

on_every_backend!(
    after_a_rotation_under_a_running_server_the_new_key_is_enough,
    a_rotation_that_is_killed_loses_nothing,
);

const SPEC: &str = "
data:
  safe: {fields: {name: string, pin: {type: string, encrypted: true}}}
  vault: {extend: safe, fields: {code: {type: integer?, encrypted: true}}}
import:
  safes: {source: csv_file, file: rows.csv, data: {safe: {map: {name: NAME, pin: PIN}}}}
";
const OLD: &str = "the-old-key-0123456789-0123456789-old";
const NEW: &str = "the-new-key-0123456789-0123456789-new";

/// The first key is the current one.
fn start(project: &Project, keys: &[&str], line: &str) -> Process {
    let mut command = project.command(line.split(' ').chain(["--format", "json"]));
    command.envs(["GRISTMILL_SECRET_KEY", "GRISTMILL_OTHER_SECRET_KEYS"].into_iter().zip(keys));
    Process::spawn(&mut command)
}

fn run(project: &Project, keys: &[&str], line: &str) -> Outcome {
    start(project, keys, line).wait()
}

#[test]
fn a_wrong_or_missing_key_reads_and_writes_nothing() {
    let project = project(Backend::Sqlite, SPEC);
    run(&project, &[OLD], "config save a first").success();
    run(&project, &[OLD], "safe save a pin=1").success();
    for (keys, code) in [(&[NEW][..], "secret.wrong_key"), (&[], "secret.key_missing")] {
        for line in [
            "config get a",
            "config save a second",
            "safe list",
            "safe save b pin=2",
            "token create",
            "secret rotate",
            "serve",
        ] {
            let outcome = failed(run(&project, keys, line), code).stderr_contains("GRISTMILL_");
            assert_eq!(outcome.stdout, "", "{outcome}");
        }
    }
    assert!(!project.home().join("secret.key").exists());
    assert_eq!(run(&project, &[OLD], "config get a").success().json()["value"], "first");
    assert_eq!(listed(&run(&project, &[OLD], "safe list").json(), &["name", "pin"]), "a 1");
}

fn after_a_rotation_under_a_running_server_the_new_key_is_enough(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let token = team.user("ann", "admin");
    team.prepare(
        "config save a first
         state save b second
         host save c url=https://127.0.0.1 token=third
         vault save d pin=fourth code=5",
    );
    team.project.run(["secret", "rotate"]).success();
    assert_eq!(team.json(ADMIN, "config get a")["value"], "first");

    let Team { server, project, .. } = team;
    server.terminate();
    let file = project.home().join("secret.key");
    let keys = fs::read_to_string(&file).expect("the key file is text");
    let [new, old] = keys.lines().collect::<Vec<_>>()[..] else { panic!("expected two keys") };
    failed(run(&project, &[old], "config get a"), "secret.wrong_key");
    fs::write(file, new).expect("the key file is writable");

    let team = Team::serving(project);
    assert_eq!(team.json(&token, "config get a")["value"], "first");
    assert_eq!(team.json(&token, "state get b")["value"], "second");
    assert_eq!(team.json(&token, "host get c")["url"], "https://127.0.0.1");
    assert_eq!(listed(&team.json(&token, "vault list"), &["pin", "code"]), "fourth 5");
}

fn a_rotation_that_is_killed_loses_nothing(backend: Backend) {
    const ROWS: usize = 4000;
    let project = project(backend, SPEC).with_env("GRISTMILL_SECRET_KEY", OLD);
    let csv = generated("NAME,PIN", ROWS, |at| format!("s{at},p{at}"));
    check(&project, csv, &format!("safe {ROWS} created"));
    project.run(["config", "save", "a", "first"]).success();
    let pins = |keys: &[&str]| {
        let list = run(&project, keys, "safe list --limit 0 --fields name,pin").success().json();
        let is_right = |row: &&serde_json::Value| {
            row["name"].as_str().map(|name| name.replace('s', "p")).as_deref()
                == row["pin"].as_str()
        };
        list.as_array().expect("rows").iter().filter(is_right).count()
    };

    let first =
        || project.sql("SELECT pin FROM app_safe WHERE id = (SELECT min(id) FROM app_safe)");
    let (before, mut rotation) = (first(), start(&project, &[NEW, OLD], "secret rotate"));
    rotation.wait_for("the first rows to change", |_| (first() != before).then_some(()));
    // Dropping kills it, wherever it has got to.
    drop(rotation);
    assert_eq!(pins(&[NEW, OLD]), ROWS);

    run(&project, &[NEW, OLD], "secret rotate").success();
    assert_eq!(pins(&[NEW]), ROWS);
    assert_eq!(run(&project, &[NEW], "config get a").success().json()["value"], "first");
    assert_eq!(run(&project, &[NEW], "secret rotate").success().json()["reencrypted"], 0);
}

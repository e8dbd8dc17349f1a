//! `check`, and what broken specs do to the other commands.

use gristmill_tests::{Backend, Project};
use serde_json::{Value, json};

use super::support::{check_errors, check_output, project, typed};

const BROKEN: &str = "\
data:
  park:
    fields:
      name: strng
  tree:
    fields:
      park: {type: relation, relation: prak}
";

fn broken() -> Project {
    let project = project(Backend::Sqlite, BROKEN);
    project.write("spec/other.yml", "data:\n  pond:\n    feilds: {name: string}\n");
    project
}

#[test]
fn every_problem_is_reported_in_one_run() {
    let project = broken();

    let outcome = typed(&project, "check").exits(1);
    assert_eq!(outcome.stdout, "");
    outcome
        .stderr_contains("spec/main.yml:4:13: error[spec.unknown_field_type]: ")
        .stderr_contains(" 4 |       name: strng\n   |             ^^^^^\n")
        .stderr_contains("the specs have 3 errors");

    let found = typed(&project, "check --format json").exits(1).json();
    let expected = [
        ("spec/main.yml", 4, 13, "spec.unknown_field_type", "`string`"),
        ("spec/main.yml", 7, 40, "spec.unknown_type", "`park`"),
        ("spec/other.yml", 3, 5, "spec.unknown_key", "`fields`"),
    ];
    assert_eq!(found.as_array().map(Vec::len), Some(expected.len()), "{found}");
    for (at, (file, line, column, code, suggested)) in expected.into_iter().enumerate() {
        let text = project.read(file);
        let names = ["severity", "file", "line", "column", "code", "source_line"];
        assert_eq!(
            names.map(|name| found[at][name].clone()).into_iter().collect::<Value>(),
            json!(["error", file, line, column, code, text.lines().nth(line - 1)])
        );
        assert!(found[at]["suggestion"].to_string().contains(suggested), "{found}");
        assert!(found[at]["message"].is_string(), "{found}");
    }
    assert_eq!(typed(&project, "check --format jsonl").exits(1).stdout.lines().count(), 3);
}

#[test]
fn broken_specs_stop_every_command_that_needs_them_and_touch_no_database() {
    let project = broken();

    for command in ["tree list", "import", "migrate", "serve"] {
        check_errors(&project, &[(command, 1, "module.invalid", "spec/main.yml:4:13")]);
    }
    typed(&project, "--help").success().stderr_contains("`gristmill check`");

    assert!(!project.home().join("data.db").exists());
}

#[test]
fn a_warning_fails_nothing() {
    let spec = "data:\n  park:\n    fields:\n      name: string\n      meta: {ordering: [name]}\n";
    let project = project(Backend::Sqlite, spec).with_env("GRISTMILL_DATABASE_URL", "none://");

    let outcome = typed(&project, "check --format json").success();

    assert_eq!(outcome.json()[0]["severity"], "warning");
    outcome
        .stderr_contains("spec/main.yml:5:7: warning[spec.misplaced_meta]")
        .stderr_contains("the specs are valid: 1 type, 0 imports, 1 warning");
}

#[test]
fn only_spec_files_are_compiled() {
    let project = Project::new(Backend::Sqlite).with_env("GRISTMILL_HOME", "state");
    project.write("models/park.yaml", "data: {park: {fields: {name: string}}}");
    project.write("local.yml", "write_wait: 5");
    for path in [".hidden/a.yml", "state/a.yml", "tests/a.yml", "_draft.yml", "a.old.yml"] {
        project.write(path, "{ not YAML");
    }

    check_output(&project, &[("check --settings local.yml --format json", "[]\n")]);
}

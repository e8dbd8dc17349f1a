//! A provider in the shell, which knows nothing of Python.

use gristmill_tests::{Backend, Project, eventually, on_every_backend};

use crate::imports::support::{fails, project, reports};
use crate::sources::support::{listed, run};

on_every_backend!(state_commits_with_the_rows_and_is_discarded_with_them);

const SPEC: &str = "data: {item: {fields: {name: string, size: integer?}}}
plugin:
  source:
    providers:
      shell:
        command: [sh, source.sh]
        timeout: 3
        max_rows: 1000
        requirement: {count: {type: int}}
        option: {key: {type: str, config_name: api_key, default: none}}
import: {items: {source: shell, count: 2, data: {item: {map: {name: name, size: size}}}}}";
const ROW: &str = r#"echo '{"rows": [{"name": "a", "size": 1}]}'"#;

/// `rows` is what it does when it is asked for them.
fn source(backend: Backend, rows: &str) -> Project {
    let project = project(backend, SPEC)
        .with_env("GRISTMILL_SECRET_KEY", "the-secret-key-of-a-provider-under-test");
    let script = r#"read -r start; echo '{"result": {"protocol": 1}}'; read -r _; echo '{"result": null}'; read -r _"#;
    project.write("source.sh", format!("{script}\n{rows}\necho '{{\"result\": null}}'"));
    project
}

#[test]
fn it_gets_checked_options_and_no_secret_that_it_does_not_declare() {
    let rows = r#"echo "$start" > start.json; env > env.txt; echo "$start" >&2
echo '{"log": "half way", "level": "warning"}'; echo '{"columns": ["size", "name"], "rows": [[1, "a"], [2], [3, "c"]]}'"#;
    let project = source(Backend::Sqlite, rows);
    run(&project, "config save api_key hunter2 --secret").success();
    let outcome = reports(run(&project, "import"), "item 2 created, 1 rejected")
        .stderr_contains("warning: half way")
        .stderr_contains("\"key\":\"********\"");
    assert!(
        project.read("start.json").contains(r#""options":{"key":"hunter2","count":2}"#),
        "{outcome}"
    );
    assert!(!project.read("env.txt").contains("secret-key"));
    run(&project, "import count=many").exits(2).stderr_contains("expected a whole number");
    run(&project, "import cuont=1").exits(2).stderr_contains("did you mean `count`?");
}

#[test]
fn a_crash_a_hang_or_a_flood_fails_only_its_job() {
    let cases = [
        (
            "echo 'disk on fire' >&2; exit 7",
            "exited with status 7 before it had answered; its last words: disk on fire",
        ),
        ("sleep 600 & kill -9 $$", "was ended by signal 9"),
        (
            r#"echo '{"error": "the feed is closed"}'"#,
            "the source provider `shell` failed: the feed is closed",
        ),
        (
            "echo 'waiting for the feed' >&2; sleep 600",
            "gave no answer for 3 seconds; its last words: waiting for the feed",
        ),
        ("echo debugging", "no JSON object: debugging"),
        (r#"echo '{"row": 1}'"#, "unknown message"),
        ("cat /dev/zero", "a line of more than 64 MiB"),
        ("yes \"$(printf %01000d 0)\" >&2", "more than 256 MiB of messages"),
        (r#"yes '{"rows": [{"name": "a"}]}'"#, "more than 1000 rows"),
    ];
    for (fault, cause) in cases {
        let project = source(Backend::Sqlite, &format!("echo $$ > group; {ROW}\n{fault}"));
        fails(run(&project, "import"), "provider.failed").stderr_contains(cause);
        assert_eq!(listed(&project, "item", "name"), [""; 0]);
        assert_ended(&project);
    }
}

fn assert_ended(project: &Project) {
    let group = project.read("group");
    let is_member = |stat: String| {
        stat.rsplit_once(") ").is_some_and(|(_, rest)| {
            !rest.starts_with('Z') && rest.split(' ').nth(2) == Some(group.trim())
        })
    };
    let processes = || std::fs::read_dir("/proc").expect("a list of processes").flatten();
    eventually("its processes to end", || {
        !processes()
            .filter_map(|entry| std::fs::read_to_string(entry.path().join("stat")).ok())
            .any(is_member)
    });
}

#[test]
fn cancelling_the_job_ends_the_provider() {
    let project = source(
        Backend::Sqlite,
        "echo $$ > group; while :; do echo '{\"log\": \"alive\"}'; sleep 0.2; done",
    );
    let mut import = project.spawn(["import"]);
    import.wait_for("the provider to run", |process| {
        process.stderr().contains("alive").then_some(())
    });
    import.interrupt().stderr_contains("job.cancelled");
    assert_ended(&project);
}

#[test]
fn another_version_or_no_code_is_named() {
    let project = source(Backend::Sqlite, "");
    project.write("source.sh", r#"read -r _; echo '{"result": {"protocol": 2}}'"#);
    fails(run(&project, "import"), "provider.failed").stderr_contains("speaks version 2");
    project.write_spec(SPEC.replace("command: [sh, source.sh]", "command: [./absent]"));
    fails(run(&project, "import"), "provider.failed").stderr_contains("cannot start");
    project.write_spec(SPEC.replace("command: [sh, source.sh]", ""));
    fails(run(&project, "import"), "provider.no_code").stderr_contains("plugins/source/shell.py");
}

fn state_commits_with_the_rows_and_is_discarded_with_them(backend: Backend) {
    let rows = r#"echo '{"get_state": "page"}'; read -r answer; page=$(( $(echo "0$answer" | tr -dc 0-9) + 1 ))
echo "{\"set_state\": \"page\", \"value\": $page}"; echo '{"delete_state": "old"}'
echo "{\"rows\": [{\"name\": \"n$page\", \"size\": $(cat size)}]}""#;
    let project = source(backend, rows);
    let states = || {
        crate::access::support::listed(
            &run(&project, "state list").success().json(),
            &["name", "value"],
        )
    };
    run(&project, "state save old 1").success();
    project.write("size", "\"big\"");
    fails(run(&project, "import max_rejects=0"), "import.too_many_rejects");
    project.write("size", "1");
    reports(run(&project, "import --dry-run"), "item 1 created");
    assert_eq!(states(), "old 1");
    (0..2).for_each(|_| drop(reports(run(&project, "import"), "item 1 created")));
    assert_eq!(
        (states().as_str(), listed(&project, "item", "name")),
        ("page 2", vec!["n1".to_owned(), "n2".to_owned()])
    );
}

#[test]
fn rows_that_no_type_would_get_are_reported() {
    let project = source(Backend::Sqlite, r#"echo '{"result": [{"name": "a"}]}'"#);
    fails(run(&project, "import"), "provider.failed").stderr_contains("rows as its result");
    let project = source(Backend::Sqlite, r#"echo '{"series": "itme", "rows": [{"name": "a"}]}'"#);
    run(&project, "import").success().stderr_contains("such as `itme`");
}

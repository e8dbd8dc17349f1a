//! The `command` and `script` providers and the core tasks: locally, remotely and queued.

use std::fs;
use std::net::TcpListener;

use gristmill_tests::{Backend, Process};

use super::support::{ADMIN, BOOKS, HOLD, Mill, fails, members, text};

const WAYS: [&str; 3] = ["local", "remote", "queued"];

fn serving(tasks: &str) -> Mill {
    Mill::new(Backend::Sqlite, BOOKS).with_tasks(tasks).started()
}

fn start(mill: &Mill, way: &str, line: &str) -> Process {
    match way {
        "local" => mill.spawn(line),
        "remote" => mill.spawn_as(ADMIN, line),
        _ => mill.spawn_as(ADMIN, &format!("{line} --worker default")),
    }
}

#[test]
fn commands_and_scripts_run_alike_in_every_way_and_values_stay_text() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(
        r#"
words: {command: 'printf [%s] @text "@other<<a b>>" @n', options: {text: null, n: 007}}
script: {script: scripts/show.sh, args: ["@text"], input: piped, env: {COLOUR: red}}
broken: {command: [sh, -c, 'echo it broke >&2; exit 7']}
"#,
    );
    let script = r#"printf '%s\n' "$#[$1][$OPTION_TEXT] $(cat) $COLOUR $GRISTMILL_ATTEMPT""#;
    mill.project.write("scripts/show.sh", script);
    let mill = mill.started();
    let value = "1.50 $(echo x); * \"y\" @n";

    for way in WAYS {
        let run = |line: &str| start(&mill, way, line).wait();
        let words = run(&format!("task app words 'text={value}'")).success();
        words.stderr_contains(&format!("[{value}][a b][007]"));
        let script = run(&format!("task app script 'text={value}'")).success();
        script.stderr_contains(&format!("1[{value}][{value}] piped red 1"));
        fails(run("task app broken"), "task.failed").exits(1).stderr_contains("status 7: it broke");
        run("task app words txet=a").exits(2).stderr_contains("txet");
        fails(run("task app wrods"), "task.unknown").stderr_contains("app words");
    }
}

#[test]
fn output_is_seen_while_the_task_still_runs() {
    let mill = serving(HOLD);
    let mut runs = WAYS.map(|way| start(&mill, way, "task app hold"));
    for run in &mut runs {
        run.wait_for("the first line", |run| run.stderr().find("holding"));
        assert!(run.is_running() && !run.stderr().contains("released"));
    }
    mill.set_mark("open");
    for run in runs {
        run.wait().success().stderr_contains("released");
    }
}

#[test]
fn a_task_needs_one_of_its_roles_however_it_is_asked_for() {
    let mill = serving(
        "
edit: {command: touch MARKS/edit, roles: editor}
view: {command: 'true', roles: viewer}
plain: {command: touch MARKS/plain}",
    );
    let viewer = mill.user("vic", "--groups viewer");
    let manager = mill.user("man", "--groups module-admin");
    for manner in ["", "--async", "--schedule 1S"] {
        for (token, task) in [
            (&viewer, "app edit"),
            (&viewer, "app plain"),
            (&viewer, "core echo"),
            (&manager, "app edit"),
        ] {
            fails(mill.run_as(token, &format!("task {task} {manner}")), "access.denied");
        }
    }
    assert!(!mill.mark("edit").exists() && !mill.mark("plain").exists());
    mill.run_as(&viewer, "task app view").success();
    mill.run_as(&manager, "task app plain").success();
    assert!(mill.mark("plain").exists());
}

#[test]
fn a_task_inherits_no_secret() {
    let mut mill = Mill::new(Backend::Sqlite, BOOKS)
        .with("SECRET_KEY", "a-key-that-is-long-enough-0123456789")
        .with_tasks("env: {command: [sh, -c, 'env > MARKS/env']}");
    mill.project = mill.project.with_env("CLOUD_CREDENTIAL", "wild-thyme");
    let mill = mill.started();
    for way in WAYS {
        start(&mill, way, "task app env").wait().success();
        let env = mill.client.read("env");
        let mut names: Vec<&str> = env.lines().filter_map(|line| line.split('=').next()).collect();
        assert!(names.contains(&"PATH") && !names.contains(&"CLOUD_CREDENTIAL"), "{way}");
        names.retain(|name| name.starts_with("GRISTMILL_"));
        names.sort_unstable();
        assert_eq!(names, ["GRISTMILL_ATTEMPT", "GRISTMILL_JOB", "GRISTMILL_WORKER"], "{way}");
        fs::remove_file(mill.mark("env")).unwrap();
    }
}

#[test]
fn a_secret_is_masked_everywhere_even_when_printed_in_two_writes() {
    const SECRET: &str = "wildthyme-quince47";
    let mill = Mill::new(Backend::Sqlite, BOOKS)
        .with_tasks("leak: {script: leak.sh, options: {pin: null}, secrets: [pin]}");
    // The pause is longer than that after which an unfinished line is sent on.
    let script = r#"
leak() { printf "$1 <%s" "${OPTION_PIN%-*}"; sleep 0.7; printf -- '-%s>\n' "${OPTION_PIN#*-}"; }
leak out; leak err >&2; echo "denied for $OPTION_PIN" >&2; exit 1"#;
    mill.project.write("leak.sh", script);
    let mut mill = mill.started();

    let runs = WAYS.map(|way| start(&mill, way, &format!("task app leak pin={SECRET}")));
    let mut seen = Vec::from(runs.map(Process::wait));
    for job in mill.list("job list").iter().filter(|job| job["command"] == "task") {
        assert_eq!(job["options"]["task_fields"]["pin"], "********");
        assert_eq!(job["error"], "the task exited with status 1: denied for ********");
        seen.push(mill.run(&format!("job get {} --follow", job["id"])));
    }
    assert_eq!(seen.len(), 6);
    for outcome in seen {
        let said = format!("{}{}", outcome.stdout, outcome.stderr);
        assert_eq!(said.matches("********>").count(), 2, "{outcome}");
        assert!(SECRET.split('-').all(|half| !said.contains(half)), "{outcome}");
        fails(outcome, "task.failed");
    }
    assert!(!mill.stop().stderr.contains("wildthyme"));
    SECRET.split('-').for_each(|half| mill.stores_nowhere(half));
}

#[test]
fn the_core_tasks_do_what_they_say() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).started();
    let run = |line: &str| mill.run(&format!("task core {line}"));
    run("echo 'text=hello there'").success().stderr_contains("hello there");
    run("sleep number=0.001 unit=m").success();
    run("test_equal first=007 second=007").success();
    fails(run("test_equal first=007 second=7"), "task.failed");
    for bad in ["sleep number=soon", "sleep number=1 unit=y", "echo txet=a", "wait port=x"] {
        run(bad).exits(2);
    }

    // It takes connections, and answers none.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    run(&format!("wait hosts=127.0.0.1 port={port}")).success();
    fails(run(&format!("wait-http hosts=127.0.0.1:{port} timeout=0.3")), "task.failed");
    run(&format!("wait-http url={}/-/live", mill.url())).success();
    let plain = mill.url().trim_start_matches("http://");
    fails(run(&format!("wait-https hosts={plain} timeout=0.3")), "task.failed");

    let job = mill.ended(&mill.submit("task core sleep number=1 unit=h --time-limit 0.2"));
    assert_eq!(members(&job, "state error_code"), "failed job.timed_out");
    assert!(text(&job["error"]).contains("had started no process"), "{job}");
}

#[test]
fn a_task_that_prints_beyond_the_limit_goes_on_and_the_rest_is_not_kept() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(
        "flood: {cwd: MARKS, command: [sh, -c, 'yes $(printf %060000d 0) | head -c 70000000; echo the end; touch done']}",
    );
    let outcome = mill.run("task app flood");
    assert!(outcome.status.success() && mill.mark("done").exists());
    assert!(outcome.stderr.trim_end().ends_with("it goes on, and the rest is not kept"));
    assert!((64 << 20..66 << 20).contains(&outcome.stderr.len()), "{}", outcome.stderr.len());
}

#[test]
fn on_one_machine_a_queued_task_runs_its_own_version_in_the_modules_folder() {
    let mut mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks("copy: {script: copy.sh}");
    mill.project.write("rows.csv", "kept\n");
    mill.project.write("copy.sh", "cp rows.csv first.txt");
    let job = mill.submit("task app copy");
    mill.project.write("copy.sh", "cp rows.csv second.txt");

    mill.start();

    assert_eq!(mill.ended(&job)["state"], "succeeded");
    assert_eq!(mill.project.read("first.txt"), "kept\n");
    assert!(!mill.project.path("second.txt").exists());
}

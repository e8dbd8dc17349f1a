//! How a profile runs: in parallel, as child jobs, and again from what is left.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{
    ITEMS, clear_mark, each, eventually, fails, members, mill, one, states, take_trace, text,
    traces,
};

on_every_backend!(
    a_failed_profile_resumes_from_what_is_left,
    steps_run_side_by_side_as_children_of_one_job
);

const CHAIN: &str = "
run:
  a: {_task: note, name: a}
  b: {_task: note, name: b, _requires: a}
  c: {_task: note, name: c, _requires: b}
  d: {_task: note, name: d}
post_run:
  e: {_task: note, name: e}
";
const GATED: &str = "
run:
  a: {_task: note, name: a}
  b: {_task: note, name: b, gate: open, _requires: a}
  c: {_task: note, name: c, _requires: b}
";

fn a_failed_profile_resumes_from_what_is_left(backend: Backend) {
    let mill = mill(backend, ITEMS, &[("main", CHAIN)]);
    mill.set_mark("b.fails");
    let failed = fails(mill.run("run app main"), "profile.step_failed").exits(1);
    assert_eq!(states(&failed), "a succeeded, b failed, c blocked, d succeeded");
    assert!(!failed.stderr.contains("WARN"), "{failed}");
    assert_eq!(take_trace(&mill), "a b d");

    fails(mill.run("run app main --resume"), "profile.step_failed");
    assert_eq!(take_trace(&mill), "b");

    clear_mark(&mill, "b.fails");
    let resumed = mill.run("run app main --resume").success();
    assert_eq!(
        states(&resumed),
        "a done_earlier, b succeeded, c succeeded, d done_earlier, e succeeded"
    );
    assert_eq!(take_trace(&mill), "b c e");

    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "a b c d e");
}

fn steps_run_side_by_side_as_children_of_one_job(backend: Backend) {
    let profile =
        "run: {'<<value>>': {_foreach: [a, b, c], _task: note, name: <<value>>, gate: open}}";
    let mill = mill(backend, ITEMS, &[("main", profile)]).started();
    let parent = mill.submit("run app main");
    for name in ["a", "b", "c"] {
        traces(&mill, name);
    }
    let children = format!("job list --parent {parent}");
    assert_eq!(each(&mill.list(&children), "command state"), ["task running"; 3]);
    mill.set_mark("open");
    assert_eq!(mill.ended(&parent)["state"], "succeeded");
}

#[test]
fn an_edited_step_runs_again_when_it_resumes() {
    let mill = one(CHAIN);
    mill.set_mark("c.fails");
    fails(mill.run("run app main"), "profile.step_failed");
    take_trace(&mill);
    mill.project.write(
        "profiles/main.yml",
        CHAIN.replace("name: c", "name: c2").replace("name: d", "name: d2"),
    );
    mill.run("run app main --resume").success();
    assert_eq!(take_trace(&mill), "c2 d2 e");
}

#[test]
fn a_rerun_resumes_within_a_nested_profile() {
    let mill = mill(
        Backend::Sqlite,
        ITEMS,
        &[("main", "profile: {inner: {_profile: inner}}"), ("inner", CHAIN)],
    )
    .started();
    mill.set_mark("c.fails");
    let first = mill.submit("run app main");
    assert_eq!(members(&mill.ended(&first), "state error_code"), "failed profile.step_failed");
    assert_eq!(take_trace(&mill), "a b c d");
    clear_mark(&mill, "c.fails");
    mill.run(&format!("job rerun {first}")).success();
    traces(&mill, "e");
    assert_eq!(take_trace(&mill), "c e");
}

#[test]
fn a_waiting_profile_holds_no_slot() {
    let profiles =
        [("main", "profile: {'<<value>>': {_foreach: [x, y], _profile: inner}}"), ("inner", CHAIN)];
    let mill = mill(Backend::Sqlite, ITEMS, &profiles).with("WORKER_CONCURRENCY", "1");
    mill.run("run app main").success();
    assert_eq!(take_trace(&mill), "a a b b c c d d e e");
    let mill = mill.started();
    assert_eq!(mill.ended(&mill.submit("run app main"))["state"], "succeeded");
    assert_eq!(take_trace(&mill), "a a b b c c d d e e");
}

#[test]
fn a_command_line_that_was_killed_resumes() {
    let mill = one(GATED).with("LEASE", "3");
    let running = mill.spawn("run app main");
    traces(&mill, "b");
    running.kill();
    take_trace(&mill);
    mill.set_mark("open");
    mill.run("run app main --resume").success();
    assert_eq!(take_trace(&mill), "b c");
}

#[test]
fn a_profile_goes_on_after_its_server_crashed() {
    let mut mill = one(GATED).with("LEASE", "3").started();
    let parent = mill.submit("run app main");
    traces(&mill, "b");
    mill.crash();
    mill.set_mark("open");
    mill.start();
    assert_eq!(members(&mill.ended(&parent), "state attempt"), "succeeded 2");
    assert_eq!(take_trace(&mill), "a b b c");
}

#[test]
fn aborting_a_profile_aborts_its_steps() {
    let mill = one(GATED).started();
    let parent = mill.submit("run app main");
    traces(&mill, "b");
    mill.run(&format!("job abort {parent}")).success();
    assert_eq!(mill.ended(&parent)["state"], "cancelled");
    let children = format!("job list --parent {parent}");
    eventually("the step to end", || {
        each(&mill.list(&children), "state") == ["cancelled", "succeeded"]
    });
}

#[test]
fn steps_have_the_rights_of_whoever_runs_the_profile() {
    let mill = one(
        "pre_run: {a: {_task: note, name: a}}\nrun: {save: {_command: item save, item_key: a}}",
    )
    .started();
    let token = mill.user("mo", "--groups module-admin");
    fails(mill.run_as(&token, "run app main"), "access.denied").stderr_contains("editor");
    assert_eq!(take_trace(&mill), "");
    mill.run("user save mo --groups +editor").success();
    let token = text(&mill.json("token create mo")["token"]);
    let report = mill.run_as(&token, "run app main").success().json();
    assert_eq!(mill.json(&format!("job get {}", report[1]["job"]))["user"], "mo");
}

#[test]
fn a_steps_rejects_give_the_profile_their_exit_status() {
    let spec = format!(
        "{ITEMS}import:\n  items: {{source: file, file: rows.csv, data: {{item: {{map: {{name: N, size: S}}}}}}}}"
    );
    let profile =
        "run: {load: {_command: import}, then: {_requires: load, _task: note, name: then}}";
    let mill = mill(Backend::Sqlite, &spec, &[("main", profile)]);
    mill.project.write("rows.csv", "N,S\na,1\nb,many\n");
    mill.run("run app main").exits(3);
    assert_eq!(take_trace(&mill), "then");
}

#[test]
fn a_config_that_a_step_set_is_the_same_when_it_resumes() {
    let mill = one("
run:
  id: {_config: '#time(%H%M%S%f)'}
  a: {_requires: id, _task: note, name: '@id #[pick]random_values(#time_range(2000-01-01, 2000-12-31), 3)'}
  b: {_requires: a, _task: note, name: b}
  c: {_requires: b, _task: note, name: '@id @pick'}
");
    mill.set_mark("b.fails");
    fails(mill.run("run app main"), "profile.step_failed");
    clear_mark(&mill, "b.fails");
    mill.run("run app main --resume").success();
    let trace = super::support::trace(&mill);
    assert!(trace[0] == trace[3] && !trace[0].contains(['#', '@']), "{trace:?}");
}

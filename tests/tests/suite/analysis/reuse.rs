//! What runs again, and what does not. The scripts' own trace is the witness.

use std::fs;

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{
    Mill, STEP, blob, content, eventually, fails, members, paths, prepare, ran, rewrite, shell,
    stages, take_trace, text, traced, traced_on, traces,
};

const CHAIN: &str = r#"
  last:
    inputs: {table: file}
    outputs: {out: file}
    script: echo c >> MARKS/trace; tac "$table_path" > last.txt; emit out last.txt
workflow:
  chain:
    stages:
      a: {app: step, inputs: {word: a}}
      b: {app: step, inputs: {word: b, after: "@a.out"}}
      c: {app: last, inputs: {table: "@b.out"}}
    outputs: {out: "@c.out"}
"#;
const RUN: &str = "workflow run chain a.after=in.txt";

fn chain_on(backend: Backend) -> Mill {
    let mill = traced_on(backend, CHAIN);
    mill.project.write("in.txt", "A\n");
    assert_eq!(runs(&mill, RUN), "a b c");
    mill
}

#[track_caller]
fn runs(mill: &Mill, line: &str) -> String {
    prepare(mill, line);
    take_trace(mill)
}

on_every_backend!(only_what_a_change_touches_runs_again, identical_runs_at_once_compute_once);

fn only_what_a_change_touches_runs_again(backend: Backend) {
    let mill = chain_on(backend);
    assert_eq!(runs(&mill, RUN), "");
    rewrite(&mill, &format!("{STEP}{}", CHAIN.replace("tac", "sort")));
    assert_eq!(runs(&mill, RUN), "c");
    mill.project.write("in.txt", "B\n");
    assert_eq!(runs(&mill, RUN), "a b c");
    mill.project.write("in.txt", "A\n");
    assert_eq!(runs(&mill, RUN), "");
    assert_eq!(content(&mill, &json!("/chain/c/last.txt")), "A\na\nb\n");
}

#[test]
fn a_dry_run_does_nothing_and_gives_the_reasons_that_the_run_records() {
    let mill = chain_on(Backend::Sqlite);
    let (jobs, files) = (mill.list("job list").len(), paths(&mill, ""));
    let dry = ran(&mill, &format!("{RUN} b.word=B --dry-run"));
    let reason = format!(
        "the input `word` differs from job {}",
        mill.json("analysis get 1")["stages"][1]["id"]
    );
    assert_eq!(
        stages(&dry, "stage verdict reason"),
        format!(
            "a reuse null, b run {reason}, c wait it runs unless `b` gives what it gave before"
        )
    );
    mill.project.write("other.txt", "new\n");
    assert!(
        stages(&ran(&mill, "workflow run chain a.after=other.txt --dry-run"), "reason")
            .starts_with("the input `after` differs")
    );
    assert_eq!(
        (mill.list("job list").len(), paths(&mill, ""), take_trace(&mill)),
        (jobs, files, String::new())
    );

    let run = ran(&mill, &format!("{RUN} b.word=B"));
    let recorded =
        stages(&mill.json(&format!("analysis get {}", run["id"])), "stage verdict reason");
    assert!(
        recorded.starts_with(&format!(
            "a reuse null, b run {reason}, c run the input `table` differs from job"
        )),
        "{recorded}"
    );
    assert_eq!(recorded, stages(&run, "stage verdict reason"));
    rewrite(&mill, &format!("{STEP}{}", CHAIN.replace("tac", "sort")));
    assert!(
        stages(&ran(&mill, &format!("{RUN} b.word=B --dry-run")), "reason")
            .contains("the script differs")
    );
}

#[test]
fn the_key_is_content_and_base_name_and_nothing_else() {
    let mill = chain_on(Backend::Sqlite);
    let first = mill.json("analysis get 1")["stages"][0]["id"].clone();
    shell(
        &mill,
        "mkdir elsewhere; cp in.txt elsewhere; touch -d 2001-01-01 elsewhere/in.txt; cp in.txt renamed.txt; gristmill project save lab",
    );
    let again = ran(&mill, "app run step after=elsewhere/in.txt word=a --to lab:/x --cores 2");
    assert_eq!((&again["reused_from"], take_trace(&mill)), (&first, String::new()));
    assert_eq!(content(&mill, &json!("lab:/x/out.txt")), "A\na\n");
    assert_eq!(ran(&mill, "app run step word=a after=lab:/uploads/in.txt")["reused_from"], first);
    assert!(
        text(&ran(&mill, "app run step word=a after=renamed.txt")["reason"])
            .starts_with("the file name of the input `after` differs")
    );

    take_trace(&mill);
    shell(
        &mill,
        "echo Z > in.txt; touch -r elsewhere/in.txt in.txt; echo Z > elsewhere/in.txt; touch -r in.txt elsewhere/in.txt",
    );
    assert_eq!(runs(&mill, "app run step word=a after=elsewhere/in.txt"), "a");
}

#[test]
fn a_stored_file_is_not_read_to_make_the_key() {
    let mill = chain_on(Backend::Sqlite);
    fs::remove_file(blob(&mill, "/uploads/in.txt")).expect("the blob is there");
    assert_eq!(runs(&mill, "workflow run chain a.after=:/uploads/in.txt"), "");
}

#[test]
fn it_can_be_turned_off_and_later_stages_still_reuse() {
    let mill = chain_on(Backend::Sqlite);
    assert_eq!(runs(&mill, &format!("{RUN} --rerun b")), "b");
    assert_eq!(runs(&mill, &format!("{RUN} --no-reuse")), "a b c");
    fails(mill.run(&format!("{RUN} --rerun d")), "command.usage").stderr_contains("no stage `d`");
    assert_eq!(
        [
            runs(&mill, "app run step word=x --no-reuse"),
            runs(&mill, "app run step word=x"),
            runs(&mill, "app run step word=x --rerun")
        ],
        ["x"; 3]
    );
    for (from, to, again) in [
        ("a: {app: step,", "a: {reuse: false, app: step,", "a"),
        ("  last:\n", "  last:\n    reuse: no\n", "c"),
    ] {
        rewrite(&mill, &format!("{STEP}{}", CHAIN.replace(from, to)));
        assert_eq!(runs(&mill, RUN), again);
    }
    for wrong in ["resue: false", "reuse: never"] {
        rewrite(
            &mill,
            &format!("{STEP}{}", CHAIN.replace("a: {app", &format!("a: {{{wrong}, app"))),
        );
        assert_eq!(mill.run("check").exits(1).json()[0]["line"], STEP.lines().count() + 9);
    }
}

#[test]
fn removed_intermediates_are_made_again_only_when_they_are_needed() {
    let mill = chain_on(Backend::Sqlite);
    prepare(
        &mill,
        "folder remove /chain/a --force\nfolder remove /chain/b --force\nfile collect --older-than 0 --force",
    );
    assert_eq!(
        (runs(&mill, RUN), paths(&mill, "/chain")),
        (String::new(), "/chain/c/last.txt".to_owned())
    );

    rewrite(&mill, &format!("{STEP}{}", CHAIN.replace("tac", "sort")));
    assert_eq!(
        stages(&ran(&mill, &format!("{RUN} --dry-run")), "stage verdict"),
        "a run, b run, c run"
    );
    assert_eq!(runs(&mill, RUN), "a b c");
    prepare(&mill, "folder remove /chain/a --force\nfolder remove /chain/c --force");
    assert_eq!(runs(&mill, RUN), "c");
    assert_eq!(content(&mill, &json!("/chain/c/last.txt")), "A\na\nb\n");
}

#[test]
fn a_damaged_or_missing_result_is_not_reused() {
    let mill = chain_on(Backend::Sqlite);
    let stored = blob(&mill, "/chain/c/last.txt");
    fs::write(&stored, "x\nx\nx\n").expect("the blob is writable");
    assert_eq!(runs(&mill, RUN), "c");
    assert_eq!(content(&mill, &json!("/chain/c/last.txt")), "b\na\nA\n");
    fs::remove_file(stored).expect("the blob is there");
    assert!(stages(&ran(&mill, RUN), "reason").contains("was removed or is damaged"));
}

#[test]
fn only_those_who_may_see_a_result_reuse_it() {
    let mill = traced("").started();
    let (ann, bob, eve) = (mill.user("ann", ""), mill.user("bob", ""), mill.user("eve", ""));
    prepare(&mill, "app publish step\napp share step --users public");
    let run = |token: &str, rest: &str| {
        mill.run_as(token, &format!("app run step word=a {rest}")).success().json()[0].clone()
    };
    let first = run(&ann, "");
    assert_eq!(members(&run(&eve, ""), "reused_from reason"), "null there is no earlier result");
    fails(mill.run_as(&bob, &format!("analysis get {}", first["id"])), "job.not_found");
    mill.run_as(&ann, "project share user-ann --view bob").success();
    assert_eq!(run(&bob, "--dry-run")["reused_from"], first["id"]);
    assert_eq!(
        (&run(&bob, "")["reused_from"], take_trace(&mill)),
        (&first["id"], "a a".to_owned())
    );
    mill.run_as(&ann, "project share user-ann --remove bob").success();
    assert_eq!(mill.run_as(&bob, "file cat /step/out.txt").success().stdout, "a\n");
}

fn identical_runs_at_once_compute_once(backend: Backend) {
    let mill = traced_on(
        backend,
        "workflow: {w: {stages: {each: {app: step, scatter: word, inputs: {word: [a, b, b], gate: open}}}}}",
    );
    prepare(&mill, "file list");
    let mut all = [
        "workflow run w",
        "workflow run w",
        "app run step word=a gate=open",
        "app run step word=a gate=open",
    ]
    .map(|line| mill.spawn(line));
    traces(&mill, "a");
    traces(&mill, "b");
    eventually("all to have begun", || mill.list("analysis list").len() == 4);
    assert!(all.iter_mut().all(gristmill_tests::Process::is_running));
    mill.set_mark("open");
    all.into_iter().for_each(|run| drop(run.wait().success()));
    assert_eq!(take_trace(&mill), "a b");
}

#[test]
fn what_followed_a_removed_file_runs_again_if_that_comes_out_differently() {
    let spec = r#"
  count: {outputs: {out: file}, script: 'echo n >> MARKS/count; wc -l < MARKS/count > n; emit out n'}
workflow:
  fork:
    stages:
      a: {app: count}
      b: {app: step, inputs: {word: b, after: "@a.out"}}
      c: {app: step, inputs: {word: c, after: "@a.out"}}
    outputs: {b: "@b.out", c: "@c.out"}
"#;
    let mill = traced(spec);
    prepare(&mill, "workflow run fork\nfolder remove /fork/a --force");
    take_trace(&mill);
    let run = ran(&mill, "workflow run fork c.word=z");
    assert_eq!(["b", "c"].map(|name| content(&mill, &run["outputs"][name])), ["2\nb\n", "2\nz\n"]);
    assert_eq!(
        (stages(&run, "stage verdict"), take_trace(&mill)),
        ("a run, b run, c run".to_owned(), "b z".to_owned())
    );
}

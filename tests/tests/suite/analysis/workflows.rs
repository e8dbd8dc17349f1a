//! Links, scatter, conditions, nesting, and failure.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{
    HEAD, content, each, eventually, fails, lab, lab_on, members, paths, prepare, ran, stages,
    take_trace, trace, traced, traces,
};

const LISTS: &str = r#"
  split:
    inputs: {text: text}
    outputs: {words: {type: string, array: true}, count: integer, many: boolean}
    script: set -- $text; emit words "$@"; emit count $#; (($# > 1)) && emit many true || emit many false
  join:
    inputs: {parts: {type: string, array: true}, by: {type: string, default: +}}
    outputs: {text: text}
    script: IFS=$by; emit text "${parts[*]}"
  pair:
    inputs: {a: string, b: string}
    outputs: {both: string}
    script: emit both "$a$b"
"#;

on_every_backend!(the_designs_workflow_runs_with_no_server);

fn the_designs_workflow_runs_with_no_server(backend: Backend) {
    let mill = lab_on(backend, HEAD);
    mill.project.write("t.csv", (1..=200).map(|n| format!("{n}\n")).collect::<String>());
    let run = ran(&mill, "workflow run peek table=t.csv");
    assert_eq!(content(&mill, &run["outputs"]["top"]), "1\n2\n3\n");
    assert_eq!(stages(&run, "stage verdict state"), "many run succeeded, few run succeeded");
    assert_eq!(paths(&mill, "/peek"), "/peek/few/t.top /peek/many/t.top");
    assert_eq!(
        each(&mill.list(&format!("job list --parent {}", run["id"])), "command"),
        ["app stage"; 2]
    );
    fails(mill.run("workflow run peek table=t.csv few.rows=1"), "app.bad_input")
        .stderr_contains("only the inputs that it declares");
    assert_eq!(ran(&mill, "workflow run peek table=t.csv")["reused_from"], run["id"]);
    assert_eq!(each(&mill.list("analysis list"), "name state"), ["peek succeeded"; 2]);
}

#[test]
fn scatter_zips_gathers_and_nests() {
    let mill = traced(&format!(
        r#"{LISTS}
workflow:
  twice:
    inputs: {{word: string}}
    stages: {{p: {{app: pair, inputs: {{a: "@inputs.word", b: "@inputs.word"}}}}}}
    outputs: {{both: "@p.both"}}
  w:
    stages:
      s: {{app: split}}
      inner: {{workflow: twice, scatter: word, inputs: {{word: "@s.words"}}}}
      zip: {{app: pair, scatter: [a, b], inputs: {{a: "@inner.both", b: "@s.words"}}}}
      all: {{app: join, inputs: {{parts: [start, "@zip.both"]}}}}
    outputs: {{text: "@all.text", second: "@zip.both.1"}}
"#
    ));
    let outputs = |rest: &str| ran(&mill, &format!("workflow run w {rest}"))["outputs"].clone();
    assert_eq!(outputs("'s.text=a b c'"), json!({"second": "bbb", "text": "start+aaa+bbb+ccc"}));
    assert_eq!(outputs("s.text= all.by=-"), json!({"second": null, "text": "start"}));
    assert_eq!(
        outputs("'s.text=a b' zip.b=1,2 all.by=-"),
        json!({"second": "bb2", "text": "start-aa1-bb2"})
    );
    fails(mill.run("workflow run w 's.text=a b' zip.b=1"), "workflow.stage_failed")
        .stderr_contains("2 items of `a` and 1 of `b`");
    fails(mill.run("workflow run w"), "app.bad_input").stderr_contains("`s.text`");
    fails(mill.run("workflow run w s.text=a inner.p.a=x"), "app.bad_input");
}

#[test]
fn conditions_skip_stages_and_what_needs_them() {
    let mill = traced(&format!(
        r#"{LISTS}
workflow:
  w:
    inputs: {{text: text}}
    stages:
      s: {{app: split, inputs: {{text: "@inputs.text"}}}}
      big: {{app: step, when: ["@s.many", "@s.count > 9"], inputs: {{word: big}}}}
      small: {{app: step, when: "not @s.count > 9", inputs: {{word: small}}}}
      named: {{app: step, when: "@s.words.0 == 'a'", inputs: {{word: named}}}}
      needy: {{app: pair, inputs: {{a: "@big.word", b: x}}}}
      easy: {{app: join, inputs: {{parts: ["@big.word", "@small.word", "@named.word"]}}}}
    outputs: {{size: {{first: ["@big.word", "@small.word"]}}, needy: "@needy.both", all: "@easy.text"}}
"#
    ));
    let run = ran(&mill, "workflow run w 'text=a b'");
    assert_eq!(run["outputs"], json!({"all": "small+named", "needy": null, "size": "small"}));
    assert!(
        stages(&run, "stage verdict reason").contains("big skip `@s.count > 9` does not hold"),
        "{run}"
    );
    assert_eq!(
        ran(&mill, "workflow run w 'text=1 2 3 4 5 6 7 8 9 10'")["outputs"],
        json!({"all": "big", "needy": "bigx", "size": "big"})
    );
}

#[test]
fn outputs_go_to_their_stages_folders() {
    let mill = traced(
        "
workflow:
  inner: {stages: {i: {app: step, inputs: {word: i}}}}
  w:
    folder: /usual
    stages:
      plain: {app: step, inputs: {word: a}}
      relative: {app: step, folder: x/y, inputs: {word: b}}
      absolute: {app: step, folder: /z, inputs: {word: c}}
      each: {app: step, scatter: word, inputs: {word: [d, e]}}
      nested: {workflow: inner}
",
    );
    prepare(&mill, "workflow run w\nproject save lab\nworkflow run w --to lab:/r");
    assert_eq!(
        paths(&mill, "lab:").replace("/out.txt", "").replace("lab:", ""),
        "/r/each/0 /r/each/1 /r/nested/i /r/plain /r/x/y /z"
    );
    assert_eq!(content(&mill, &json!("/usual/each/1/out.txt")), "e\n");
}

#[test]
fn a_stage_starts_as_soon_as_its_own_inputs_exist() {
    let mill = traced(
        r#"
workflow:
  w:
    stages:
      first: {app: step, scatter: [word, gate], inputs: {word: [slow, quick], gate: [open, trace]}}
      second: {app: step, scatter: [word, after], inputs: {word: [after-slow, after-quick], after: "@first.out"}}
"#,
    );
    let run = mill.spawn("workflow run w");
    traces(&mill, "after-quick");
    assert!(!trace(&mill).contains(&"after-slow".to_owned()));
    mill.set_mark("open");
    run.wait().success();
    assert_eq!(content(&mill, &json!("/w/second/0/out.txt")), "slow\nafter-slow\n");
}

const BRANCHES: &str = r#"
workflow:
  w:
    stages:
      bad: {app: step, inputs: {word: bad, gate: go}}
      slow: {app: step, inputs: {word: slow, gate: open}}
      next: {app: step, inputs: {word: next, after: "@bad.out"}}
      last: {app: step, inputs: {word: last, after: "@slow.out"}}
"#;

#[test]
fn a_failure_blocks_what_needs_it_or_stops_everything() {
    let mill = traced(BRANCHES);
    mill.set_mark("bad.fails");
    let stopping = mill.spawn("workflow run w --on-failure stop");
    traces(&mill, "slow");
    mill.set_mark("go");
    let run = fails(stopping.wait(), "workflow.stage_failed")
        .stderr_contains("the stage `bad` of `w` failed:")
        .json();
    assert_eq!(
        stages(&run[0], "stage verdict state"),
        "bad run failed, slow run cancelled, next blocked null, last blocked null"
    );

    take_trace(&mill);
    let mut going_on = mill.spawn("workflow run w");
    going_on.wait_for("the failure", |run| run.stderr().contains("bad failed").then_some(()));
    mill.set_mark("open");
    let run = fails(going_on.wait(), "workflow.stage_failed").json();
    assert_eq!(
        (members(&run[0], "state"), take_trace(&mill)),
        ("failed".to_owned(), "bad last slow".to_owned())
    );

    std::fs::remove_file(mill.mark("bad.fails")).expect("the mark is there");
    prepare(&mill, "workflow run w");
    assert_eq!(take_trace(&mill), "bad next");
}

#[test]
fn the_spec_can_say_that_a_failure_stops_everything() {
    let mill = traced(&BRANCHES.replace("  w:\n", "  w:\n    on_failure: stop\n"));
    mill.set_mark("bad.fails");
    let stopping = mill.spawn("workflow run w");
    traces(&mill, "slow");
    mill.set_mark("go");
    let run = fails(stopping.wait(), "workflow.stage_failed").json();
    assert_eq!(stages(&run[0], "state"), "failed, cancelled, null, null");
}

#[test]
fn a_command_line_that_is_stopped_leaves_nothing_running_and_is_taken_up_by_the_next() {
    // With one core, either of `slow` and `next` holds it at the gate, and the other stays in line.
    let spec = BRANCHES
        .replace("gate: open", r#"gate: open, after: "@bad.out""#)
        .replace("word: next,", "word: next, gate: open,");
    let mill = traced(&spec).with("LEASE", "3").with("WORKER_CORES", "1");
    let unfinished =
        || mill.list("job list").iter().filter(|job| job["finished"].is_null()).count();
    let run = mill.spawn("workflow run w");
    traces(&mill, "bad");
    fails(run.interrupt(), "job.cancelled");
    assert_eq!(unfinished(), 0);

    take_trace(&mill);
    mill.set_mark("go");
    let run = mill.spawn("workflow run w");
    eventually("a second stage to begin", || trace(&mill).len() == 2);
    run.kill();
    take_trace(&mill);
    mill.set_mark("open");
    prepare(&mill, "workflow run w");
    assert_eq!(take_trace(&mill), "last next slow");
    prepare(&mill, "file collect --force");
    assert_eq!(unfinished(), 0);
}

#[test]
fn an_item_with_no_value_or_a_false_condition_is_skipped_by_itself() {
    let mill = lab(r#"
app:
  qc: {inputs: {n: integer}, outputs: {ok: boolean, odd: 'integer?'}, script: 'if ((n % 2)); then emit odd $n; emit ok false; else emit ok true; fi'}
  twice: {inputs: {n: integer}, outputs: {n: integer}, script: 'emit n $((n * 2))'}
workflow:
  passed:
    inputs: {n: integer, ok: boolean}
    stages: {t: {app: twice, when: "@inputs.ok", inputs: {n: "@inputs.n"}}}
    outputs: {n: "@t.n"}
  w:
    stages:
      x: {app: qc, scatter: n, inputs: {n: [1, 2, 3]}}
      odd: {app: twice, scatter: n, inputs: {n: "@x.odd"}}
      even: {workflow: passed, scatter: [n, ok], inputs: {n: [1, 2, 3], ok: "@x.ok"}}
    outputs: {odd: "@odd.n", even: "@even.n"}
"#);
    assert_eq!(ran(&mill, "workflow run w")["outputs"], json!({"even": [4], "odd": [2, 6]}));
}

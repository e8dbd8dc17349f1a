//! Lines, masks and failures.

use gristmill_plugin::*;
use gristmill_proto::Code;

use crate::support::*;

const AWAIT_GO: &str = "until [ -e go ]; do sleep 0.01; done";

#[tokio::test]
async fn any_bytes_become_lines() {
    let module = Module::new();
    let lines = module.shell(r"printf 'a\r\n\r\n\r1%%\r2%%\r\nb\377\000c\nlast'").texts().await;
    assert_eq!(lines, ["a", "", "1%", "2%", "b\u{fffd}\u{fffd}c", "last"]);
}

#[tokio::test]
async fn a_partial_line_is_shown_while_the_task_runs() {
    let module = Module::new();
    let mut running = module.shell(&format!("printf working; {AWAIT_GO}; echo; echo done"));
    assert_eq!(running.line().await, "working");
    module.write("go", "");
    assert_eq!(running.texts().await, ["done"]);
}

#[tokio::test]
async fn a_slow_reader_loses_nothing_and_a_missing_one_stops_nothing() {
    let module = Module::new();
    let expected: Vec<String> = (1..=50_000).map(|number| number.to_string()).collect();
    assert!(module.shell("seq 50000").texts().await == expected);

    let Running { outcome, lines, stop } = module.shell("seq 50000");
    drop((lines, stop));
    assert_eq!(soon(outcome).await.unwrap(), Ok(()));
}

#[tokio::test]
async fn a_secret_is_masked_though_a_pause_splits_it() {
    let mut module = Module::new();
    module.secrets = vec!["hunter2".into()];
    let mut running = module.shell(&format!("printf 'it is hun'; {AWAIT_GO}; echo 'ter2, hunt'"));
    assert_eq!(running.line().await, "it is ");
    module.write("go", "");
    assert_eq!(running.texts().await, ["********, hunt"]);
}

#[tokio::test]
async fn a_secret_is_masked_across_lines_and_at_the_cut_of_a_long_one() {
    let mut module = Module::new();
    module.secrets = vec!["hunter2".into(), "BEGIN\nkey\nEND".into()];
    let padding = "x".repeat(MAX_LINE_BYTES - 3);
    module.write("text", &format!("{padding}hunter2 tail\n<BEGIN\nkey\nEND>\n"));
    let lines = module.shell("cat text").texts().await;
    assert!(lines[0] == format!("{padding}***"));
    assert_eq!(lines[1..], ["***** tail", "<********>"]);
}

#[tokio::test]
async fn a_failure_gives_its_status_and_its_last_error_line_masked() {
    let module = Module::new();
    module.write("run.sh", "echo out; echo first >&2; echo \"bad $1\" >&2; echo >&2; exit 3");
    let definition = |display| {
        format!(
            "{{script: run.sh, args: '@key', options: {{key: }}, secrets: key, display: {display}}}"
        )
    };
    let (lines, outcome) = module.start(&definition(true), &[("key", "hunter2")]).finish().await;
    let error = outcome.unwrap_err();
    assert_eq!(error.code, Code::TaskFailed);
    assert_eq!(error.cause, "the task exited with status 3: bad ********");
    assert!(lines.contains(&Line { text: "out".into(), is_stderr: false }));
    assert!(lines.contains(&Line { text: "bad ********".into(), is_stderr: true }));

    let hidden = module.start(&definition(false), &[("key", "hunter2")]).finish().await;
    assert_eq!(hidden, (Vec::new(), Err(error)));
    assert_eq!(module.shell("kill -9 $$").error().await.cause, "the task was ended by signal 9");
}

#[tokio::test]
async fn a_program_that_cannot_start_is_named_unless_it_is_secret() {
    let module = Module::new();
    let error = module.start("{command: no-such-program}", &[]).error().await;
    assert!(error.cause.starts_with("cannot start `no-such-program`"), "{error}");
    let definition = "{command: '@key', options: {key: hunter2}, secrets: key}";
    let error = module.start(definition, &[]).error().await;
    assert!(error.cause.starts_with("cannot start `********`"), "{error}");
}

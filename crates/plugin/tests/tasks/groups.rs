//! However a task ends, its whole process group ends.

use std::process::Stdio;
use std::time::Duration;

use gristmill_proto::Code;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

/// Prints the id of a background child that only SIGKILL ends.
const STUBBORN_CHILD: &str = r#"sh -c 'trap "" TERM; echo $$; exec sleep 200' & wait"#;

#[tokio::test]
async fn a_stop_asks_the_whole_group_and_waits_for_it() {
    let module = Module::new();
    let child = "trap 'sleep 0.3; echo tidied; exit' TERM; echo $$; while :; do sleep 0.05; done";
    module.write("child.sh", child);
    let mut running = module.shell("sh child.sh & wait");
    let child = running.line().await;
    running.stop.send_replace(true);
    let (lines, outcome) = running.finish().await;
    let error = outcome.unwrap_err();
    assert_eq!(error.code, Code::Cancelled);
    assert!(error.cause.ends_with("its processes stopped when asked"), "{error}");
    assert!(lines.iter().any(|line| line.text == "tidied"), "{lines:?}");
    assert!(!is_running(&child));
}

#[tokio::test]
async fn a_member_that_ignores_the_stop_is_killed() {
    let mut module = Module::new();
    module.grace = Duration::from_millis(300);
    let mut running = module.shell(STUBBORN_CHILD);
    let child = running.line().await;
    assert!(is_running(&child));
    running.stop.send_replace(true);
    let error = running.error().await;
    assert!(error.cause.ends_with("its processes were killed after 0.3 seconds"), "{error}");
    assert!(!is_running(&child));
}

#[tokio::test]
async fn a_task_stopped_beforehand_never_starts() {
    let module = Module::new();
    let running = module.shell("touch started");
    running.stop.send_replace(true);
    assert!(running.error().await.cause.ends_with("it had started no process"));
    assert!(!module.path().join("started").exists());
}

#[tokio::test]
async fn a_stop_works_while_nobody_takes_the_lines() {
    let module = Module::new();
    let running = module.start("{command: [yes]}", &[]);
    until(|| running.lines.capacity() == 0).await;
    running.stop.send_replace(true);
    let error = soon(running.outcome).await.unwrap().unwrap_err();
    assert!(error.cause.ends_with("stopped when asked"), "{error}");
}

#[tokio::test]
async fn background_children_end_with_the_main_process() {
    let module = Module::new();
    let lines = module.shell("trap '' TERM; sleep 200 & echo $!").texts().await;
    assert!(!is_running(&lines[0]));
}

#[tokio::test]
async fn dropping_the_future_kills_the_group() {
    let module = Module::new();
    let mut running = module.shell(STUBBORN_CHILD);
    let child = running.line().await;
    running.outcome.abort();
    until(|| !is_running(&child)).await;
}

/// The inner shell forks a member of the group, leaves the group, and never reaps it. It also
/// keeps the task's pipes open.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn neither_a_zombie_nor_a_process_outside_the_group_holds_up_a_stop() {
    let module = Module::new();
    module.write("leave.sh", "sleep 200 & exec setsid sh -c 'echo $$; exec sleep 200'");
    let mut running = module.shell("sh leave.sh & wait");
    let outsider = running.line().await;
    running.stop.send_replace(true);
    let error = running.error().await;
    kill(&outsider);
    assert!(error.cause.ends_with("stopped when asked"), "{error}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_process_outside_the_group_does_not_hold_the_output_open() {
    let module = Module::new();
    let script = "setsid sh -c 'echo $$ > id; exec sleep 200' &
        until [ -s id ]; do sleep 0.01; done; cat id; seq 5000";
    let lines = module.shell(script).texts().await;
    kill(&lines[0]);
    assert_eq!(lines.len(), 5001);
}

/// Starts itself again as the process to be killed, in the middle of a stop's grace time.
#[tokio::test]
async fn the_group_dies_when_its_owner_is_killed() {
    const FOLDER: &str = "TEST_OWNER_FOLDER";
    if let Ok(folder) = std::env::var(FOLDER) {
        let module = Module::new();
        let mut running = module.start(&format!("{{command: sh run.sh, cwd: '{folder}'}}"), &[]);
        let child = running.line().await;
        running.stop.send_replace(true);
        assert_eq!(running.line().await, "asked");
        println!("\nchild {child}");
        running.finish().await.1.unwrap();
        return;
    }
    let module = Module::new();
    module.write("run.sh", &format!("trap 'echo asked' TERM; {STUBBORN_CHILD}"));
    let mut owner = tokio::process::Command::new(std::env::current_exe().unwrap())
        .args(["--exact", "groups::the_group_dies_when_its_owner_is_killed", "--nocapture"])
        .env(FOLDER, module.path())
        .env("TMPDIR", module.path())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(owner.stdout.take().unwrap()).lines();
    let child = loop {
        let line = soon(lines.next_line()).await.unwrap().expect("the child's id");
        if let Some(child) = line.strip_prefix("child ") {
            break child.to_owned();
        }
    };
    assert!(is_running(&child));
    owner.kill().await.unwrap();
    until(|| !is_running(&child)).await;
}

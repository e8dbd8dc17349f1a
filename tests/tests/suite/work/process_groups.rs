//! However a task is stopped, none of its processes is left.

use std::fs;

use gristmill_tests::Backend;

use super::support::{BOOKS, Mill, eventually, fails, members, text};

/// Leaves the ids of itself and two children in the mark `pids`.
const FAMILY: &str = r#"
sleep 300 &
polite=$!
[ "$1" = stubborn ] && trap '' TERM
sleep 300 &
trap 'touch asked; exit 1' TERM
echo $$ $polite $! > pids.new && mv pids.new pids
wait
"#;

fn mill() -> Mill {
    let tasks = "family: {script: family.sh, args: ['@kind'], cwd: MARKS}";
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(tasks);
    mill.project.write("family.sh", FAMILY);
    mill
}

fn family(mill: &Mill) -> Vec<String> {
    eventually("the task to start", || mill.mark("pids").exists());
    let pids: Vec<String> = mill.client.read("pids").split_whitespace().map(Into::into).collect();
    fs::remove_file(mill.mark("pids")).expect("the mark can be removed");
    assert_eq!(pids.len(), 3);
    pids
}

/// In a container, nobody may be there to collect an orphan that has ended.
fn living(pids: &[String]) -> usize {
    let stats = pids.iter().filter_map(|pid| fs::read_to_string(format!("/proc/{pid}/stat")).ok());
    stats.filter(|stat| !stat.contains(") Z ")).count()
}

#[test]
fn an_abort_asks_the_whole_group_to_stop_and_kills_what_does_not() {
    let mill = mill().with("GRACE", "2").started();
    for (kind, cause) in [("polite", "stopped when asked"), ("stubborn", "were killed after 2")] {
        let job = mill.submit(&format!("task app family kind={kind}"));
        let pids = family(&mill);
        assert_eq!(living(&pids), 3);

        mill.json(&format!("job abort {job}"));

        let job = mill.ended(&job);
        assert_eq!(members(&job, "state error_code"), "cancelled job.cancelled");
        assert!(text(&job["error"]).contains(cause), "{job}");
        eventually("its processes to end", || living(&pids) == 0);
        fs::remove_file(mill.mark("asked")).expect("the script got SIGTERM first");
    }
}

#[test]
fn a_time_limit_ends_the_whole_group_and_fails_the_job() {
    let mill = mill().started();
    for manner in ["", "--worker default"] {
        let run = mill.spawn(&format!("task app family kind=stubborn --time-limit 2 {manner}"));
        let pids = family(&mill);
        fails(run.wait(), "job.timed_out").stderr_contains("were killed after 1");
        assert_eq!(mill.json("job list")[0]["state"], "failed");
        eventually("its processes to end", || living(&pids) == 0);
    }
}

#[test]
fn ctrl_c_ends_the_whole_group_of_a_local_task() {
    let mill = mill();
    let run = mill.spawn("task app family kind=stubborn");
    let pids = family(&mill);
    fails(run.interrupt(), "job.cancelled");
    eventually("its processes to end", || living(&pids) == 0);
}

#[test]
fn a_job_that_is_cancelled_while_it_waits_never_starts() {
    let mill = mill().with("WORKER_CONCURRENCY", "1");
    let job = mill.submit("task app family");
    mill.json(&format!("job abort {job}"));
    let mill = mill.started();
    assert_eq!(mill.ended(&mill.submit("task core echo"))["state"], "succeeded");
    assert_eq!(members(&mill.ended(&job), "state started"), "cancelled null");
    assert!(!mill.mark("pids").exists());
}

#[test]
fn a_killed_worker_leaves_no_process() {
    let mut mill = mill().started();
    mill.submit("task app family kind=stubborn");
    let pids = family(&mill);
    assert_eq!(living(&pids), 3);
    mill.crash();
    eventually("its processes to end", || living(&pids) == 0);
}

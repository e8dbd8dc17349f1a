//! Making and steering schedules, and the rules for overlap.

use std::thread;
use std::time::Duration;

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::{BOOKS, HOLD, Mill, each, eventually, fails, members, text};

on_every_backend!(a_schedule_is_made_steered_replaced_and_removed);

fn a_schedule_is_made_steered_replaced_and_removed(backend: Backend) {
    let mill = Mill::new(backend, BOOKS).started();
    let books = || each(&mill.list("book list"), "name");
    let made = mill.json("book save emma --schedule 1S --schedule-name shelve");
    assert_eq!(members(&made, "name state command owner"), "shelve active book save admin");
    assert_eq!(members(&made, "when zone overlap missed"), "1S UTC skip latest");

    let fired = || mill.history("shelve").into_iter().filter(|turn| turn["job"].is_i64());
    eventually("two jobs", || fired().count() >= 2);
    let paused = mill.json("schedule pause shelve");
    assert_eq!(members(&paused, "state next"), "paused []");
    for turn in fired() {
        let job = mill.ended(&text(&turn["job"]));
        assert_eq!(members(&job, "state schedule origin"), "succeeded shelve schedule");
        assert_eq!(job["due"], turn["due"]);
    }
    assert_eq!(books(), ["emma"]);
    let last = format!("shelve paused {} succeeded", paused["last_job"]);
    assert_eq!(each(&mill.list("schedule list"), "name state last_job last_state"), [last]);

    mill.run("book remove emma --force").success();
    let now = text(&mill.json("schedule run shelve")["id"]);
    assert_eq!(members(&mill.ended(&now), "state schedule due"), "succeeded shelve null");
    assert_eq!(books(), ["emma"]);
    assert_eq!(mill.json("schedule get shelve")["state"], "paused");

    let before = fired().count();
    assert_eq!(mill.json("schedule resume shelve")["state"], "active");
    eventually("another job", || fired().count() > before);

    let line = "book save dune --schedule '30 6 * * MON' --begin 2090-01-01 --schedule-name shelve";
    let mondays = ["2090-01-02T06:30:00Z", "2090-01-09T06:30:00Z", "2090-01-16T06:30:00Z"];
    assert_eq!(mill.json(line)["next"], json!(mondays));
    assert_eq!(each(&mill.list("schedule list"), "name when"), ["shelve 30 6 * * MON"]);
    mill.ended(&text(&mill.json("schedule run shelve")["id"]));
    assert_eq!(mill.json("book get dune")["name"], "dune");

    fails(mill.run("schedule remove shelve"), "command.not_confirmed");
    mill.run("schedule remove shelve --force").success();
    assert_eq!(mill.json("schedule list"), json!([]));
    for verb in ["get", "history", "pause", "resume", "run", "remove --force"] {
        fails(mill.run(&format!("schedule {verb} shelve")), "row.not_found");
    }
}

fn holding(overlap: &str) -> Mill {
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(HOLD).started();
    mill.json(&format!("task app hold --schedule 1S --schedule-name slow {overlap}"));
    mill
}

/// The earliest first.
fn jobs(mill: &Mill) -> Vec<Value> {
    let all = mill.list("job list --limit 0").into_iter().rev();
    all.filter(|job| job["schedule"] == "slow").collect()
}

fn second_of_minute(moment: &Value) -> u32 {
    text(moment)[17..19].parse().expect("a time in RFC 3339")
}

#[test]
fn by_default_runs_never_overlap_even_right_after_a_pause() {
    let mill = holding("");
    let reasons = || {
        let mut reasons = each(&mill.history("slow"), "skipped");
        reasons.dedup();
        reasons.into_iter().skip_while(|reason| reason != "null").collect::<Vec<_>>()
    };
    eventually("a skipped time", || reasons().len() >= 2);
    mill.json("schedule pause slow");
    // Long enough for a time to fall in the pause.
    thread::sleep(Duration::from_millis(1100));
    mill.json("schedule resume slow");
    let overlap = format!("overlap, as job {} had not ended", jobs(&mill)[0]["id"]);
    eventually("a time after the pause", || reasons().last() == Some(&overlap));

    // On a slow machine, the scheduler may also be late for a time.
    let mut seen = reasons();
    seen.retain(|reason| !reason.starts_with("missed"));
    seen.dedup();
    assert_eq!(seen, ["null", &overlap, "paused", &overlap]);
    assert_eq!(jobs(&mill).len(), 1);
    for pair in mill.history("slow").windows(2) {
        let [earlier, later] = [&pair[0]["until"], &pair[1]["due"]].map(second_of_minute);
        assert_eq!((earlier + 1) % 60, later, "a time has no record: {pair:?}");
    }

    let asked = mill.json("schedule run slow");
    assert_eq!(asked["state"], "waiting");
    mill.set_mark("open");
    assert_eq!(mill.ended(&text(&asked["id"]))["state"], "succeeded");
    eventually("the schedule to go on", || jobs(&mill).len() > 2);
}

#[test]
fn with_overlap_queue_each_run_waits_for_the_one_before() {
    let mill = holding("--overlap queue");
    let states = || each(&jobs(&mill), "state").join(" ");
    eventually("a line of jobs", || states().starts_with("running waiting waiting"));
    mill.json("schedule pause slow");

    // One that does not succeed holds up none of the others.
    mill.json(&format!("job abort {}", jobs(&mill)[0]["id"]));
    eventually("the second to start", || states().starts_with("cancelled running waiting"));
    mill.set_mark("open");

    let ended: Vec<Value> = jobs(&mill).iter().map(|job| mill.ended(&text(&job["id"]))).collect();
    for pair in ended.windows(2) {
        assert_eq!(pair[1]["state"], "succeeded");
        assert!(text(&pair[0]["finished"]) <= text(&pair[1]["started"]), "{pair:?}");
    }
}

#[test]
fn aborting_a_run_that_waits_in_line_lets_no_other_overlap() {
    for overlap in ["--overlap skip", "--overlap queue"] {
        let mill = holding(overlap);
        eventually("the first run", || !mill.list("job list --state running").is_empty());
        mill.json("schedule pause slow");
        let [middle, _, last] = [(); 3].map(|()| mill.json("schedule run slow")["id"].clone());
        mill.json(&format!("job abort {middle} {last}"));

        let before = mill.history("slow").len();
        mill.json("schedule resume slow");
        eventually("three more times", || mill.history("slow").len() >= before + 3);

        let mut states = each(&jobs(&mill), "state");
        states.retain(|state| state != "waiting" && state != "cancelled");
        assert_eq!(states, ["running"], "{overlap}");
    }
}

#[test]
fn with_overlap_allow_runs_go_on_side_by_side() {
    let mill = holding("--overlap allow");
    eventually("two at once", || mill.list("job list --state running").len() >= 2);
    assert!(!text(&mill.history("slow").into()).contains("overlap"));
}

#[test]
fn a_scheduled_import_sees_a_file_that_came_later() {
    let import = "import:
  books: {source: csv_file, file: data/*.csv, data: {book: {map: {name: NAME}}}}";
    let mill = Mill::new(Backend::Sqlite, &format!("{BOOKS}{import}"));
    mill.project.write("data/1.csv", "NAME\nemma\n");
    let mill = mill.started();
    let count = || mill.list("book list").len();
    mill.json("import books --schedule 1S");
    eventually("the first file", || count() == 1);
    mill.project.write("data/2.csv", "NAME\ndune\n");
    eventually("the second file", || count() == 2);
}

#[test]
fn a_bad_schedule_is_refused_and_not_stored() {
    let mill = Mill::new(Backend::Sqlite, BOOKS);
    for (options, said) in [
        ("tomorrow", "is not a schedule"),
        ("0S", "above 0"),
        ("90", "is not a schedule"),
        ("'61 * * * *'", "is not a cron pattern"),
        ("'* * * * * *'", "five cron fields"),
        ("'0 0 30 2 *'", "never comes due"),
        ("'2090-02-30 10:00'", "is not a date and time"),
        ("'2020-01-01 10:00'", "no time after now"),
        ("1H --end 2020-01-01", "no time after now"),
        ("1H --begin 2091-01-01 --end 2090-01-01", "before it begins"),
        ("1H --time-zone Europe/Olso", "Europe/Oslo"),
        ("1H --overlap never", "skip, queue or allow"),
        ("1H --missed some", "none, latest or all"),
        ("1H --worker none", "needs a worker"),
        ("1H --worker gpu", "no worker type"),
        ("1H --depends-on 1", "cannot go with"),
    ] {
        mill.run(&format!("book save a --schedule {options}")).exits(2).stderr_contains(said);
    }
    mill.run("book save a --begin 2090-01-01").exits(2).stderr_contains("needs `--schedule`");
    fails(mill.run("book clear --schedule 1H"), "command.not_confirmed");
    fails(mill.run("task app absent --schedule 1H"), "task.unknown");
    fails(mill.run("token create --schedule 1H"), "command.usage");
    assert_eq!(mill.json("schedule list"), json!([]));
}

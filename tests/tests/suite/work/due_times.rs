//! When schedules are due, and what becomes of times that passed with no scheduler.

use gristmill_tests::{Backend, Process, checkout, on_every_backend};
use serde_json::{Value, json};

use super::support::{BOOKS, Mill, each, members, text};

on_every_backend!(after_an_outage_none_the_latest_or_all_of_the_missed_times_run);

/// 2025-01-01T00:00:00Z.
const NEW_YEAR: i64 = 1_735_689_600;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

/// Each has a name, its keys in a spec, and the time since which no scheduler has run. Only a
/// spec may declare a schedule that lies wholly in the past.
fn after_outage(backend: Backend, schedules: &[(&str, String, i64)]) -> Mill {
    let line =
        |(name, keys, _): &(_, _, _)| format!("  {name}: {{command: task core echo, {keys}}}\n");
    let spec = format!("schedule:\n{}", schedules.iter().map(line).collect::<String>());
    let mut mill = Mill::new(backend, &spec).started();
    mill.stop();
    for (name, _, due) in schedules {
        mill.rewind(name, *due);
    }
    mill.started()
}

/// Each due time, with the state in which its job ended or the first word of why it had none.
fn fates(mill: &Mill, schedule: &str) -> Vec<String> {
    let fate = |turn: &Value| {
        let fate = match turn["skipped"].as_str() {
            Some(reason) => reason.split(',').next().unwrap_or_default().to_owned(),
            None => text(&mill.ended(&text(&turn["job"]))["state"]),
        };
        format!("{} {fate}", &text(&turn["due"])[..16])
    };
    mill.whole_history(schedule).iter().map(fate).collect()
}

fn after_an_outage_none_the_latest_or_all_of_the_missed_times_run(backend: Backend) {
    let hourly = |rule| format!("when: 1H, begin: 2025-01-01, end: '2025-01-01 04:00'{rule}");
    let rules = [("none", ", missed: none"), ("usual", ""), ("all", ", missed: all")];
    let mill = after_outage(backend, &rules.map(|(name, rule)| (name, hourly(rule), NEW_YEAR)));

    for (name, first_run) in [("none", 5), ("usual", 4), ("all", 0)] {
        let fate = |hour| if hour < first_run { "missed" } else { "succeeded" };
        let expected = (0..5).map(|hour| format!("2025-01-01T0{hour}:00 {}", fate(hour)));
        assert_eq!(fates(&mill, name), expected.collect::<Vec<_>>(), "{name}");
    }
    let scheduled = mill.list("job list").into_iter().filter(|job| job["origin"] == "schedule");
    assert_eq!(scheduled.count(), 6);
}

#[test]
fn a_long_outage_loses_no_time() {
    let hourly = |rule| format!("when: 1H, begin: 2025-01-01, end: 2025-01-06, missed: {rule}");
    let schedules = ["all", "latest"].map(|rule| (rule, hourly(rule), NEW_YEAR));
    let mill = after_outage(Backend::Sqlite, &schedules);

    assert_eq!(each(&mill.whole_history("all"), "skipped"), ["null"; 121]);
    let counts = each(&mill.whole_history("latest"), "count skipped");
    assert_eq!(counts, ["120 missed, as no scheduler was there in time", "1 null"]);
}

#[test]
fn a_daily_time_runs_once_on_the_days_when_new_york_changed_its_clocks() {
    let daily = |when, begin, end| {
        format!(
            "when: {when} * * *, zone: America/New_York, missed: all, begin: {begin}, end: {end}"
        )
    };
    let (march_8, november_1) = (NEW_YEAR + 66 * DAY, NEW_YEAR + 304 * DAY);
    let mill = after_outage(
        Backend::Sqlite,
        &[
            ("usual", daily("4 16", "2025-03-08", "2025-03-11"), march_8 + 21 * HOUR + 240),
            ("missing", daily("30 2", "2025-03-08", "2025-03-11"), march_8 + 7 * HOUR + 1800),
            ("repeated", daily("30 1", "2025-11-01", "2025-11-04"), november_1 + 5 * HOUR + 1800),
        ],
    );
    for (name, times) in [
        ("usual", ["03-08T21:04", "03-09T20:04", "03-10T20:04"]),
        ("missing", ["03-08T07:30", "03-09T07:00", "03-10T06:30"]),
        ("repeated", ["11-01T05:30", "11-02T05:30", "11-03T06:30"]),
    ] {
        assert_eq!(fates(&mill, name), times.map(|time| format!("2025-{time} succeeded")));
    }
}

#[test]
fn the_next_times_agree_with_zoneinfo_across_the_coming_changes_of_the_clocks() {
    let mill = Mill::new(Backend::Sqlite, BOOKS);
    let mut python = mill.project.tool("python");
    let cases = Process::spawn(python.arg(checkout("tests/clients/due_times.py"))).wait();
    let cases = cases.success().json();
    assert!(cases[7].is_object(), "too few changes are coming: {cases}");
    for case in cases.as_array().unwrap() {
        let [when, begin, zone] = ["when", "begin", "zone"].map(|name| text(&case[name]));
        let line = format!("version --schedule '{when}' --begin {begin} --time-zone {zone}");
        assert_eq!(mill.json(&line)["next"], case["next"], "{line}");
    }
}

#[test]
fn begin_and_end_are_inclusive_and_in_the_schedules_zone() {
    let mill = Mill::new(Backend::Sqlite, BOOKS);
    let next = |options: &str| mill.json(&format!("version --schedule {options}"))["next"].clone();
    assert_eq!(
        next("90M --begin '2090-01-01 08:00' --end 2090-01-01T09:30 --time-zone Asia/Tokyo"),
        json!(["2090-01-01T08:00:00+09:00", "2090-01-01T09:30:00+09:00"])
    );
    assert_eq!(
        next("@monthly --begin 2090-01-15 --end 2090-03-01"),
        json!(["2090-02-01T00:00:00Z", "2090-03-01T00:00:00Z"])
    );
    assert_eq!(next("2090-01-01T12:00+02:00"), json!(["2090-01-01T10:00:00Z"]));
}

#[test]
fn a_date_and_time_runs_once_whether_written_with_a_t_or_a_space() {
    let task = "tell: {command: [sh, -c, 'echo $GRISTMILL_SCHEDULE at $GRISTMILL_DUE']}";
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(task).started();
    let made = ["%FT%T", "%F %T"].map(|form| {
        mill.json(&format!(r#"task app tell --schedule "$(date -ud '5 seconds' '+{form}')""#))
    });
    for schedule in made {
        let (name, due) = (text(&schedule["name"]), text(&schedule["when"]).replace(' ', "T"));
        assert_eq!(schedule["next"], json!([format!("{due}Z")]));
        let history = mill.whole_history(&name);
        assert_eq!(each(&history, "count skipped"), ["1 null"]);
        let followed = mill.run(&format!("job get {} --follow", history[0]["job"])).success();
        let job = followed.stderr_contains(&format!("{name} at {due}")).json();
        assert!(text(&job["started"])[..19] >= *due, "it ran early: {job}");
        let after = mill.json(&format!("schedule get {name}"));
        assert_eq!(members(&after, "next last_state"), "[] succeeded");
    }
}

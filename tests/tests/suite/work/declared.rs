//! Schedules that a spec declares.

use gristmill_tests::Backend;

use super::support::{BOOKS, Mill, each, eventually, fails, members};

fn spec(schedules: &str) -> String {
    format!("{BOOKS}schedule:\n{schedules}")
}

#[test]
fn the_stored_schedules_follow_the_spec_and_a_pause_outlasts_a_restart() {
    let first = "
  often: {command: book save emma, when: 1S}
  nightly: {command: book list, when: 0 3 * * *, zone: Europe/Oslo, begin: 2090-01-01}";
    let mut mill = Mill::new(Backend::Sqlite, &spec(first)).started();
    let listed = |mill: &Mill| each(&mill.list("schedule list"), "name state when");
    assert_eq!(listed(&mill), ["nightly active 0 3 * * *", "often active 1S"]);
    let nightly = mill.json("schedule get nightly");
    assert_eq!(members(&nightly, "module owner"), "app admin");
    assert_eq!(nightly["next"][0], "2090-01-01T03:00:00+01:00");
    eventually("a run", || mill.run("book get emma").status.success());

    for line in ["schedule remove often --force", "version --schedule 1H --schedule-name often"] {
        fails(mill.run(line), "row.conflict").stderr_contains("declared by the module `app`");
    }
    mill.json("schedule pause often");
    mill.json("version --schedule 1D --schedule-name own");
    mill.stop();
    mill.start();
    assert_eq!(listed(&mill), ["nightly active 0 3 * * *", "often paused 1S", "own active 1D"]);

    mill.stop();
    mill.project.write_spec(spec("  often: {command: book save dune, when: 2S}"));
    mill.start();
    assert_eq!(listed(&mill), ["often paused 2S", "own active 1D"]);
    mill.json("schedule resume often");
    eventually("the new command to run", || mill.run("book get dune").status.success());
}

#[test]
fn a_bad_time_or_command_is_reported_at_its_line() {
    let mill = Mill::new(Backend::Sqlite, BOOKS);
    for (command, when, line, said) in [
        ("book list", "0 25 * * *", 4, "is not a cron pattern"),
        ("book list", "sometimes", 4, "is not a schedule"),
        ("book list", "1H\n    zone: Europe/Olso", 5, "Europe/Oslo"),
        ("book list", "1H\n    begin: soon", 5, "soon"),
        ("bok list", "1H", 3, "bok"),
        ("import absent", "1H", 3, "absent"),
        ("task core ecko", "1H", 3, "ecko"),
        ("book clear", "1H", 3, "--force"),
        ("book list --schedule 1D", "1H", 3, "of its own"),
        ("token create", "1H", 3, "secret"),
    ] {
        let schedule = format!("schedule:\n  bad:\n    command: {command}\n    when: {when}");
        mill.project.write_spec(schedule + BOOKS);
        let refused = fails(mill.project.run(["check"]), "schedule.invalid");
        refused.stderr_contains(&format!("spec/main.yml:{line}:")).stderr_contains(said);
    }
    fails(mill.project.run(["serve"]), "schedule.invalid");
}

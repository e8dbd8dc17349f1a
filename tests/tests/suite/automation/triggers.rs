//! Triggers: what sets them off, and what stops them.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{ITEMS, Mill, each, eventually, heard, mill, prepare};

on_every_backend!(
    each_commit_that_changes_matching_rows_is_one_event,
    an_import_is_one_event_and_one_that_is_undone_is_none,
    a_job_or_a_message_sets_one_off,
);

fn serving(backend: Backend, triggers: &str) -> Mill {
    let import =
        "import:\n  items: {source: file, file: rows.csv, data: {item: {map: {name: N, size: S}}}}";
    let spec = format!("{ITEMS}{import}\nchannels: {{log: {{}}, inbox: {{}}}}\ntrigger:{triggers}");
    let mill = mill(backend, &spec, &[]).started();
    eventually("the triggers", || {
        mill.list("trigger list").iter().all(|each| each["installed"] == true)
    });
    mill
}

/// Waits until the log has this many messages, and returns them.
#[track_caller]
fn log(mill: &Mill, count: usize) -> Vec<String> {
    mill.run(&format!("listen log --after 0 --limit {count}")).success();
    heard(mill, "log")
}

const COUNTS: &str = "command: [send, log, '@event[created] @event[updated] @event[removed]']";

fn each_commit_that_changes_matching_rows_is_one_event(backend: Backend) {
    let mill =
        serving(backend, &format!("\n  big: {{rows: item, filters: {{size.gt: 10}}, {COUNTS}}}"));
    // Each has one change that counts. A further event would show in the next message.
    let rounds = [
        ("item save small size=1\nitem save a size=11", "1 0 0"),
        ("item save a size=11\nitem save small size=2\nitem save a note=x", "0 1 0"),
        ("item save a size=3\nitem save small size=12", "0 1 0"),
        ("item clear --force", "0 0 1"),
    ];
    for (at, (commands, _)) in rounds.iter().enumerate() {
        prepare(&mill, commands);
        assert_eq!(
            log(&mill, at + 1),
            rounds[..=at].iter().map(|(_, said)| *said).collect::<Vec<_>>()
        );
    }
}

fn an_import_is_one_event_and_one_that_is_undone_is_none(backend: Backend) {
    let mill = serving(backend, &format!("\n  any: {{rows: item, {COUNTS}}}"));
    let rows: String = (0..12_000).map(|at| format!("n{at},{at}\n")).collect();
    mill.project.write("rows.csv", format!("N,S\n{rows}bad,many\n"));
    mill.run("import max_rejects=0").exits(1);
    mill.project.write("rows.csv", format!("N,S\n{rows}"));
    prepare(&mill, "import --dry-run\nimport");
    assert_eq!(log(&mill, 1), ["12000 0 0"]);
    prepare(&mill, "import\nitem remove n1 --force");
    assert_eq!(log(&mill, 2), ["12000 0 0", "0 0 1"]);
}

fn a_job_or_a_message_sets_one_off(backend: Backend) {
    let mill = serving(
        backend,
        "
  done: {job: task, filters: {task_key: echo}, command: [send, log, '@event[command] @event[state]']}
  broke: {job: task, on: failed, command: [send, log, '@event[error_code]']}
  relay: {channel: inbox, command: [send, log, '@event[sender] says @event[message]']}
",
    );
    prepare(&mill, "task app note name=a\ntask core echo");
    assert_eq!(log(&mill, 1), ["task succeeded"]);
    mill.run("task core test_equal first=a second=b").exits(1);
    assert_eq!(log(&mill, 2)[1..], ["task.failed"]);
    prepare(&mill, "config save x leaked\nsend inbox @x --literal");
    assert_eq!(log(&mill, 3)[2..], ["admin says @x"]);
}

#[test]
fn events_wait_while_nothing_serves_and_then_share_a_job() {
    let mut mill = serving(
        Backend::Sqlite,
        "\n  any: {rows: item, on: created, command: [send, log, 'ids @event[ids]']}",
    );
    mill.crash();
    prepare(&mill, "item save a\nitem save b\nitem save b size=1");
    assert_eq!(each(&mill.list("trigger list"), "waiting"), ["2"]);
    mill.start();
    assert_eq!(log(&mill, 1), ["ids 1,2"]);
}

#[test]
fn a_loop_is_stopped_and_reported() {
    let mill = serving(
        Backend::Sqlite,
        "
  ping: {rows: item, command: [send, inbox, again]}
  pong: {channel: inbox, command: [item, save, 'n-@event[position]']}
  alarm: {job: send, on: failed, command: [send, log, '@event[error_code]']}
",
    );
    mill.run("item save first").success();
    assert_eq!(log(&mill, 1), ["trigger.loop"]);
    let failed = &mill.list("job list --state failed")[0];
    assert_eq!(failed["error_code"], "trigger.loop");
    assert!(
        ["ping", "pong"].iter().all(|name| failed["error"].to_string().contains(name)),
        "{failed}"
    );
    assert_eq!((heard(&mill, "inbox").len(), mill.list("item list").len()), (5, 6));
    assert_eq!(
        each(&mill.list("trigger list name.startswith=p"), "name state waiting"),
        ["ping failed 0", "pong succeeded 0"]
    );
}

#[test]
fn check_finds_a_triggers_mistakes() {
    for (trigger, said) in [
        ("{rows: itme, command: version}", "itme"),
        ("{rows: item, filters: {sise: 1}, command: version}", "sise"),
        ("{rows: item, on: made, command: version}", "made"),
        ("{rows: item, command: item sve}", "sve"),
        ("{channel: absent, command: version}", "absent"),
        ("{job: imprt, command: version}", "imprt"),
        ("{command: version}", "rows"),
        ("{rows: item, on: [], command: version}", "never"),
        ("{rows: item, command: send alrts x}", "alrts"),
        ("{rows: item, command: 'item save @event[creatd]'}", "creatd"),
        ("{job: item list, command: version}", "only reads"),
    ] {
        let mill = mill(Backend::Sqlite, &format!("{ITEMS}trigger:\n  bad: {trigger}"), &[]);
        mill.run("check").exits(1).stdout_contains(said);
    }
}

#[test]
fn events_do_not_pass_to_another_cause() {
    let mut mill = serving(
        Backend::Sqlite,
        "\n  one: {channel: inbox, command: [send, log, '@event[channel]']}",
    );
    mill.crash();
    prepare(&mill, "send inbox early");
    let spec = mill.project.read("spec/main.yml");
    mill.project.write_spec(spec.replace("channel: inbox", "channel: administration"));
    mill.start();
    prepare(&mill, "send administration late");
    assert_eq!(log(&mill, 1), ["administration"]);
    assert_eq!(
        each(&mill.list("job list command=send"), "origin")
            .iter()
            .filter(|origin| *origin == "trigger")
            .count(),
        1
    );
    mill.stop().stderr_contains("dropped the events");
}

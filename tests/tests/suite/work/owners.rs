//! Whose a schedule is, with which rights it runs, and what it keeps secret.

use gristmill_tests::Backend;
use serde_json::json;

use super::support::{ADMIN, BOOKS, Mill, each, eventually, fails, members, text};

#[test]
fn others_need_a_role_to_see_or_steer_a_schedule() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).started();
    let [ana, bob] = ["ana", "bob"].map(|name| mill.user(name, "--groups editor"));
    let auditor = mill.user("aud", "--groups schedule-auditor");
    let manager = mill.user("man", "--groups schedule-admin");
    let make = "book save emma --schedule 1D --schedule-name hers";
    mill.run_as(&ana, make).success();

    assert_eq!(mill.run_as(&bob, "schedule list").success().json(), json!([]));
    fails(mill.run_as(&bob, make), "access.denied");
    for verb in ["get", "history"] {
        fails(mill.run_as(&bob, &format!("schedule {verb} hers")), "access.denied");
        mill.run_as(&auditor, &format!("schedule {verb} hers")).success();
    }
    assert_eq!(mill.run_as(&auditor, "schedule list").json()[0]["owner"], "ana");

    let job = mill.run_as(&manager, "schedule run hers").success().json();
    assert_eq!(members(&mill.ended(&text(&job["id"])), "state user"), "succeeded ana");
    for verb in ["pause", "resume", "run", "remove --force"] {
        let line = format!("schedule {verb} hers");
        fails(mill.run_as(&bob, &line), "access.denied");
        fails(mill.run_as(&auditor, &line), "access.denied");
        mill.run_as(&manager, &line).success();
    }

    // Whoever replaces a schedule owns it, and so borrows no rights.
    mill.run_as(&ana, make).success();
    fails(mill.run_as(&manager, make), "access.denied");
    mill.run_as(&manager, "version --schedule 1D --schedule-name hers").success();
    assert_eq!(each(&mill.list("schedule list"), "command owner"), ["version man"]);
}

#[test]
fn each_run_has_the_rights_that_its_owner_has_then() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).started();
    let ana = mill.user("ana", "--groups editor");
    mill.run_as(&ana, "book save emma --schedule 1S --schedule-name hers").success();

    for (change, expected) in [
        ("user rotate ana", "succeeded"),
        ("user save ana --groups viewer", "editor"),
        ("user save ana --groups editor", "succeeded"),
        ("user save ana is_active=false", "no longer active"),
        ("user remove ana --force", "has been removed"),
    ] {
        mill.run_as(ADMIN, change).success();
        let before = mill.json("schedule get hers")["last_job"].clone();
        eventually(&format!("`{expected}` after `{change}`"), || {
            let now = mill.json("schedule get hers");
            now["last_job"] != before && members(&now, "last_state last_error").contains(expected)
        });
    }

    // Someone else of the same name.
    mill.run_as(ADMIN, "user save ana --groups editor").success();
    let job = mill.ended(&text(&mill.json("schedule run hers")["id"]));
    assert_eq!(members(&job, "state error_code"), "failed access.denied");
}

#[test]
fn a_role_granted_later_counts_unless_the_token_was_narrowed() {
    let tasks = "a: {command: 'true', roles: [viewer, editor]}";
    let mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(tasks).started();
    let whole = mill.user("ana", "--groups viewer");
    let narrowed = text(&mill.json("token create ana --roles viewer")["token"]);
    mill.run_as(&whole, "task app a --schedule 1D --schedule-name whole").success();
    mill.run_as(&narrowed, "task app a --schedule 1D --schedule-name narrowed").success();
    let state = |name| {
        let job = mill.json(&format!("schedule run {name}"));
        text(&mill.ended(&text(&job["id"]))["state"])
    };
    assert_eq!(state("narrowed"), "succeeded");

    mill.run_as(ADMIN, "user save ana --groups editor").success();
    eventually("the narrowed schedule to fail", || state("narrowed") == "failed");
    assert_eq!(state("whole"), "succeeded");
}

#[test]
fn a_secret_option_is_used_but_neither_shown_nor_stored_in_clear() {
    const SECRET: &str = "wild-thyme-4711";
    let tasks = "keep:
  command: [sh, -c, 'printf %s \"$OPTION_PIN\" > MARKS/pin']
  options: {pin: null}
  secrets: [pin]";
    let mut mill = Mill::new(Backend::Sqlite, BOOKS).with_tasks(tasks).started();
    let line = format!("task app keep pin={SECRET} --schedule 1D --schedule-name keep");
    assert_eq!(mill.json(&line)["options"]["task_fields"]["pin"], "********");

    let job = mill.ended(&text(&mill.json("schedule run keep")["id"]));
    assert_eq!(mill.client.read("pin"), SECRET);
    assert_eq!(job["options"]["task_fields"]["pin"], "********");
    assert!(!mill.stop().stderr.contains(SECRET));
    mill.stores_nowhere(SECRET);
}

#[test]
fn a_narrowed_token_cannot_set_off_its_users_wider_schedule() {
    let mill = Mill::new(Backend::Sqlite, BOOKS).started();
    let ana = mill.user("ana", "--groups editor,viewer");
    mill.run_as(&ana, "book save emma --schedule 1D --schedule-name hers").success();
    let narrow = text(&mill.json("token create ana --roles viewer")["token"]);

    fails(mill.run_as(&narrow, "schedule run hers"), "access.denied").stderr_contains("editor");
    mill.run_as(&ana, "schedule run hers").success();
}

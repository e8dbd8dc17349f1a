//! The record of who ran what, and who may read it.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{ADMIN, Team, http, listed, text};

on_every_backend!(changes_failures_and_refusals_are_on_record);

const SPEC: &str = "
roles: {editor: Changes books}
data:
  book: {roles: {edit: editor}, fields: {name: string, pages: integer?}}
";

fn changes_failures_and_refusals_are_on_record(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let eve = team.user("eve", "editor");
    team.run(&eve, "book save emma pages=474").success();
    team.run(&eve, "book list").success();
    team.fails(&eve, "book save emma pages=many", "row.invalid");
    team.denies(&eve, "user save eve --groups admin");
    team.denies(&eve, "token create admin");
    assert_eq!(http(&format!("{}/book/clear", team.url), None, Some("")).0, 401);
    assert_eq!(http(&format!("{}/book/list", team.url), Some("Bearer x"), Some("")).0, 401);
    team.project.run(["book", "save", "local"]).success();

    let jobs = team.json(ADMIN, "job list --limit 7");
    assert_eq!(
        listed(&jobs, &["user", "command", "state", "error_code"]),
        "admin book save succeeded null, \
         null book list failed access.bad_token, \
         null book clear failed access.sign_in_needed, \
         eve token create failed access.denied, \
         eve user save failed access.denied, \
         eve book save failed row.invalid, \
         eve book save succeeded null"
    );
    assert_eq!(jobs[3]["options"], json!({"user_key": "admin"}));
    assert_eq!(jobs[0]["origin"], "local");
    assert!((1..7).all(|at| text(&jobs[at]["origin"]).starts_with("127.0.0.1")), "{jobs}");

    let job = team.json(&eve, &format!("job get {}", jobs[6]["id"]));
    assert_eq!(job["options"], json!({"book_key": "emma", "book_fields": {"pages": "474"}}));
    assert_eq!(job["result"], json!({"id": 1, "outcome": "created"}));
    assert!(job["request_id"].as_str().is_some_and(|id| !id.is_empty()), "{job}");
    // The row was made while the job ran. Times of one form sort as text, to the second.
    let created = &team.json(&eve, "book get emma")["created"];
    let times =
        [&job["started"], created, &job["finished"]].map(|time| text(time)[..19].to_owned());
    assert!(times.is_sorted(), "{times:?}");
}

#[test]
fn auditors_read_every_job_and_others_only_their_own() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let (eve, bob) = (team.user("eve", "editor"), team.user("bob", "editor"));
    team.run(&eve, "book save emma").success();
    team.run(&bob, "book save dune").success();
    assert_eq!(listed(&team.json(&bob, "job list"), &["user", "command"]), "bob book save");
    let id = listed(&team.json(&eve, "job list"), &["id"]);
    for line in ["job list --user eve", "job get ID", "job get ID --follow", "job abort ID"] {
        team.denies(&bob, &line.replace("ID", &id));
    }

    for role in ["job-auditor", "user-auditor"] {
        let auditor = team.user(role, role);
        assert_eq!(team.json(ADMIN, &format!("group get {role}"))["is_role"], true, "{role}");
        assert_eq!(listed(&team.json(&auditor, "job list --user eve"), &["id"]), id);
        assert_eq!(team.json(&auditor, &format!("job get {id}"))["user"], "eve");
        team.denies(&auditor, &format!("job abort {id}"));
    }
    team.prepare("user remove eve --force");
    assert_eq!(listed(&team.json(ADMIN, "job list --user eve"), &["state"]), "succeeded");
}

#[test]
fn revealing_a_secret_is_on_record_without_the_secret() {
    let team = Team::new(Backend::Sqlite, SPEC);
    let cam = team.user("cam", "config-admin");
    team.prepare("config save key hush --secret");
    team.run(&cam, "config get key").success();
    assert_eq!(team.json(&cam, "config get key --reveal")["value"], "hush");
    let jobs = team.json(&cam, "job list");
    assert_eq!(listed(&jobs, &["command", "state", "result"]), "config get succeeded null");
    assert_eq!(jobs[0]["options"], json!({"config_key": "key", "reveal": true}));
}

//! Migrations beside running services, and beside other programs.

use std::sync::atomic::{AtomicBool, Ordering};

use gristmill_tests::{Backend, eventually, on_every_backend};
use serde_json::json;

use super::support::{fails_with, json_of, migrated, rows, run, run_all};
use crate::access::support::{ADMIN, Team};

on_every_backend!(
    a_server_follows_at_once_and_an_old_folder_takes_nothing_back,
    an_import_that_began_before_writes_nothing
);

const SPEC: &str = "data:
  shelf: {roles: {view: public}, fields: {name: string}}
  book: {roles: {view: public}, fields: {name: string, pages: integer?}}";

fn a_server_follows_at_once_and_an_old_folder_takes_nothing_back(backend: Backend) {
    let team = Team::new(backend, SPEC);
    let project = &team.project;
    team.prepare("shelf save top\n book save Emma pages=400");
    let read = || team.server.get("/book/json/?fields=pages&pages__gt=3").success().json();
    // Statements are prepared for both of these.
    let queued = || team.json(ADMIN, "book save Emma pages=400 --worker default")["pages"].clone();
    assert_eq!((read(), queued()), (json!([{"pages": 400}]), json!(400)));

    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let url = format!("{}/shelf/1/", team.server.url());
        let is_over = &is_over;
        let reader = scope.spawn(move || {
            for _ in (0..20_000).take_while(|_| !is_over.load(Ordering::Relaxed)) {
                assert_eq!(crate::access::support::http(&url, None, None).0, 200);
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        for (kind, shown) in
            [("big_integer?", json!(400)), ("float?", json!(400.0)), ("decimal?", json!("400"))]
        {
            project.write_spec(SPEC.replace("integer?", &format!("{kind}, year: date?")));
            run(project, "migrate").success();
            let number =
                |value: &serde_json::Value| crate::access::support::text(value).parse::<f64>().ok();
            assert_eq!(
                [number(&read()[0]["pages"]), number(&queued())],
                [number(&shown); 2],
                "{kind}"
            );
        }
        is_over.store(true, Ordering::Relaxed);
        reader.join().expect("every read of the other type succeeds");
    });
    assert!(team.server.get("/book/1/").json().get("year").is_some());

    project.write("old/project/gristmill.yml", project.read("gristmill.yml"));
    project.write("old/project/spec/main.yml", SPEC);
    fails_with(run(project, "--module old/project book list"), 1, "module.outdated");
}

fn an_import_that_began_before_writes_nothing(backend: Backend) {
    let spec = format!(
        "{SPEC}
plugin: {{source: {{providers: {{slow: {{command: [sh, slow.sh]}}}}}}}}
import: {{books: {{source: slow, data: {{book: {{map: {{name: name, pages: pages}}}}}}}}}}"
    );
    let project = migrated(backend, &spec);
    project.write(
        "slow.sh",
        r#"read -r _; echo '{"result": {"protocol": 1}}'; read -r _; echo '{"result": null}'; read -r _; touch began.log
for _ in $(seq 1200); do [ -e go.log ] || sleep 0.05; done; echo '{"rows": [{"name": "a", "pages": 1}]}'; echo '{"result": null}'"#,
    );
    let import = project.spawn(["import"]);
    eventually("the import to begin", || project.path("began.log").exists());
    project.write_spec(spec.replace("pages: integer?", "pages: {type: integer?, encrypted: true}"));
    run(&project, "migrate").success();
    project.write("go.log", "");
    fails_with(import.wait(), 1, "schema.changed");
    assert_eq!(rows(&project, "book", "name"), [""; 0]);
}

#[test]
fn a_change_that_waits_for_a_lock_lets_reads_through() {
    for backend in [Backend::Postgres, Backend::Mariadb] {
        let project = migrated(backend, SPEC).with_env("GRISTMILL_STATEMENT_TIMEOUT", "20");
        run_all(&project, "book save Emma");
        let server = project.serve();
        let (hold, holders) = match backend {
            Backend::Postgres => (
                "pg_sleep(100)",
                "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
            ),
            _ => (
                "sleep(100)",
                "SELECT id FROM information_schema.processlist WHERE db = database() AND state = 'User sleep'",
            ),
        };
        std::thread::scope(|scope| {
            scope.spawn(|| project.try_sql(&format!("SELECT {hold} FROM app_book")));
            eventually("the table to be held", || !project.sql(holders).is_empty());
            project.write_spec(SPEC.replace("integer?", "integer?, year: date?"));
            let mut migration = project.spawn(["migrate"]);
            eventually("the migration to begin", || {
                !project.sql("SELECT id FROM gristmill_model WHERE state = 'pending'").is_empty()
            });
            for _ in 0..5 {
                server.get("/book/1/").success();
            }
            assert!(migration.is_running());
            let holder = &project.sql(holders)[0][0];
            project.sql(&if backend == Backend::Postgres {
                format!("SELECT pg_terminate_backend({holder})")
            } else {
                format!("KILL {holder}")
            });
            migration.wait().success();
        });
        assert_eq!(json_of(&project, "migrate --plan"), json!([]));
    }
}

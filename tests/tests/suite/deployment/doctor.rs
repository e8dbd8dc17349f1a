//! `doctor`.

use gristmill_tests::{Backend, Cluster, Outcome, Process, Project, Proxy, on_every_backend};

use crate::access::support::listed;
use crate::gateway::support::run;

on_every_backend!(a_sound_setup_passes);

fn statuses(outcome: &Outcome) -> String {
    listed(&outcome.json(), &["check", "status"])
}

fn a_sound_setup_passes(backend: Backend) {
    let cluster = Cluster::new(backend);
    cluster.project.write_spec("data: {item: {fields: {name: string}}}");
    let mut server = Process::spawn(&mut cluster.command(&cluster.project, "serve"));
    server.wait_for("a leader", |server| server.stderr().contains("leading").then_some(()));
    let outcome = run(cluster
        .command(&Cluster::machine(), "doctor --format json")
        .env("GRISTMILL_URL", "http://127.0.0.1:1"))
    .success();
    let redis = if backend == Backend::Sqlite { "skipped" } else { "ok" };
    assert_eq!(
        statuses(&outcome),
        format!(
            "settings ok, database ok, redis {redis}, storage ok, key ok, clock ok, versions ok, cluster ok, sandbox ok"
        )
    );
    let name = format!("{backend:?}").to_lowercase();
    assert!(
        outcome.json()[1]["finding"]
            .as_str()
            .is_some_and(|found| found.to_lowercase().starts_with(&name)),
        "{outcome}"
    );
}

#[test]
fn it_makes_nothing_in_a_new_folder() {
    let project = Project::new(Backend::Sqlite);
    project.write("broken.yml", "data: [");
    project.run(["doctor"]).success().stdout_contains("skipped  database");
    assert_eq!(project.home().read_dir().map(Iterator::count).ok(), Some(0));
}

#[test]
fn each_fault_is_found_with_its_fix() {
    let (cluster, machine) = (Cluster::new(Backend::Postgres), Cluster::machine());
    let finds = |check: &str, variable: (&str, &str), status: &str, texts: [&str; 2]| {
        let outcome = run(cluster
            .command(&machine, &format!("doctor {check} --format json"))
            .env(variable.0, variable.1))
        .exits((status == "failed").into());
        assert_eq!(statuses(&outcome), format!("{check} {status}"));
        let [finding, fix] = ["finding", "fix"].map(|member| outcome.json()[0][member].to_string());
        assert!(
            finding.contains(texts[0])
                && fix.contains(texts[1])
                && !outcome.stdout.contains("hunter2"),
            "{outcome}"
        );
    };
    let (unchanged, other_key) = (
        ("GRISTMILL_LOG", "info"),
        ("GRISTMILL_SECRET_KEY", "hunter2-is-not-the-key-of-this-database"),
    );
    finds("key", other_key, "skipped", ["no secret", "null"]);
    run(&mut cluster.command(&machine, "task core echo text=a --async")).success();
    machine.write("file", "");

    finds(
        "settings",
        ("GRISTMILL_REDIS_ULR", "x"),
        "warning",
        ["GRISTMILL_REDIS_ULR", "GRISTMILL_REDIS_URL"],
    );
    finds("settings", ("GRISTMILL_TLS_CA", "absent.pem"), "failed", ["absent.pem", ""]);
    finds(
        "database",
        ("GRISTMILL_DATABASE_URL", "postgres://me:hunter2@127.0.0.1:1/none"),
        "failed",
        ["database", "database_url"],
    );
    finds(
        "redis",
        ("GRISTMILL_REDIS_URL", "redis://:hunter2@127.0.0.1:1"),
        "failed",
        ["Redis", "redis_url"],
    );
    finds(
        "storage",
        ("GRISTMILL_STORAGE_URL", &format!("file://{}", machine.path("file/blobs").display())),
        "failed",
        ["file/blobs", ""],
    );
    finds("key", other_key, "failed", ["key", "key"]);
    finds(
        "cluster",
        unchanged,
        "warning",
        ["1 job and no worker", "GRISTMILL_WORKER_TYPES=default"],
    );

    cluster.project.sql(r#"INSERT INTO gristmill_process (name, details, deadline) VALUES ('old', '{"name": "old", "version": "0.0.9"}', 99999999999999)"#);
    finds("versions", unchanged, "warning", ["0.0.9", "upgrade"]);
    cluster.project.sql(
        "CREATE FUNCTION statement_timestamp() RETURNS timestamptz RETURN pg_catalog.statement_timestamp() + interval '10 minutes';
         DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = public, pg_catalog', current_database()); END $$",
    );
    finds("clock", unchanged, "failed", ["behind the database", "NTP"]);
}

#[test]
fn it_waits_for_a_server_that_is_yet_to_come() {
    let project = Project::new(Backend::Postgres);
    let proxy = Proxy::to(&project.database_url().unwrap_or_default());
    proxy.cut();
    let mut doctor = Process::spawn(
        project
            .command(["doctor", "database", "--wait", "100"])
            .env("GRISTMILL_DATABASE_URL", proxy.url()),
    );
    doctor.wait_for("it to wait", |doctor| {
        doctor.stderr().contains("waiting for database").then_some(())
    });
    proxy.mend();
    doctor.wait().success().stdout_contains("ok       database  PostgreSQL");
}

//! How a write reaches a command gateway, and what it leaves on record.

use gristmill_tests::{Backend, Cluster, Process, Server, eventually};
use serde_json::json;

use super::support::{SPEC, fault, library, send};
use crate::access::support::{ADMIN, listed};

#[test]
fn a_write_is_on_record_as_its_callers_with_secrets_masked() {
    let team = library(Backend::Postgres);
    let token = team.user("lib", "librarian");
    let headers = [("X-Request-Id", "first-write"), ("Gristmill-On-Behalf", "forged 10.0.0.1")];
    let written = send(
        &team.server,
        &token,
        "POST /book/",
        &headers,
        r#"{"name": "Ice", "code": "hunter2"}"#,
    )
    .has_status(201);
    assert_eq!(written.json()["code"], "hunter2");
    team.write_as(
        &token,
        "POST /author/",
        r#"{"name": "ann", "book": [{"name": "b", "codes": "hunter3"}]}"#,
    )
    .has_status(400);
    team.write_as("", "POST /book/", "{}").has_status(401);

    let job = team.json(ADMIN, &format!("job get {}", written.header("gristmill-job")));
    assert_eq!(
        listed(&json!([job]), &["user", "state", "origin", "request_id"]),
        "lib succeeded 127.0.0.1 first-write"
    );
    assert!(
        job["options"]["changes"].as_str().is_some_and(|changes| changes.contains("Ice")),
        "{job}"
    );
    let records = team.stored("SELECT * FROM gristmill_job");
    assert!(
        records.contains("access.sign_in_needed") && records.contains("query.unknown_field"),
        "{records}"
    );
    assert!(!records.contains("hunter"), "{records}");
}

#[test]
fn writes_find_another_command_gateway_and_reads_need_none() {
    let cluster = Cluster::new(Backend::Postgres);
    cluster.project.write_spec(SPEC);
    let data = Server::attach(Process::spawn(
        &mut cluster.command(&cluster.project, "serve data-gateway"),
    ));
    let post = |name: &str| {
        send(&data, Cluster::ADMIN_TOKEN, "POST /tag/", &[], &json!({"name": name}).to_string())
    };
    let assert_refused = |name: &str| {
        let refusal = post(name);
        assert_eq!(
            (fault(&refusal).as_str(), refusal.header("retry-after")),
            ("503 api.unreachable", "1")
        );
        data.get("/tag/").success();
    };
    assert_refused("none yet");

    let (first, mut second) = (cluster.serve("command-gateway"), cluster.serve("command-gateway"));
    ["a", "b"].into_iter().for_each(|name| drop(post(name).has_status(201)));
    // Killed, it stays listed.
    drop(first);
    ["c", "d"].into_iter().for_each(|name| drop(post(name).has_status(201)));
    assert_eq!(fault(&post("")), "422 row.invalid name /name");
    second.stop().success();
    assert_refused("none left");
    assert_eq!(listed(&data.get("/tag/").json()["results"], &["name"]), "a, b, c, d");
}

#[test]
fn a_write_outlives_the_stop_of_its_command_gateway() {
    let cluster = Cluster::new(Backend::Postgres);
    let project = &cluster.project;
    project.write_spec(SPEC);
    let data = Server::attach(Process::spawn(&mut cluster.command(project, "serve data-gateway")));
    let mut first = cluster.serve("command-gateway");
    project.sql(
        "CREATE TABLE go (); CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
         WHILE NOT EXISTS (SELECT FROM go) LOOP PERFORM pg_sleep(0.05); END LOOP; RETURN NEW; END $$; \
         CREATE TRIGGER hold BEFORE INSERT ON app_tag FOR EACH ROW EXECUTE FUNCTION hold()",
    );
    let held = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";

    std::thread::scope(|scope| {
        let post = || send(&data, Cluster::ADMIN_TOKEN, "POST /tag/", &[], r#"{"name": "a"}"#);
        let write = scope.spawn(post);
        eventually("the write to be under way", || !project.sql(held).is_empty());
        let _second = cluster.serve("command-gateway");
        first.process().send_terminate();
        let address = first.url().trim_start_matches("http://").to_owned();
        eventually("it to stop listening", || std::net::TcpStream::connect(&address).is_err());
        project.sql("INSERT INTO go DEFAULT VALUES");
        assert_eq!(write.join().expect("an answer").has_status(201).json()["name"], "a");
    });
    first.wait().success();
    assert_eq!(
        project.sql("SELECT count(*) FROM gristmill_job WHERE command LIKE '%write'"),
        [["1"]]
    );
}

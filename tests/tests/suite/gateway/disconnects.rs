//! Callers and servers that go away while a job runs.

use gristmill_tests::{Backend, Process, on_every_backend};
use serde_json::json;

use super::support::{
    Gateway, Reply, client_of, first_line, grpc, items, lines, python, run, started,
};

on_every_backend!(
    a_job_outlives_its_caller_and_is_followed_from_another_server,
    a_follower_gets_the_very_messages_that_the_caller_got,
    a_job_is_cancelled_from_another_server,
);

fn a_job_outlives_its_caller_and_is_followed_from_another_server(backend: Backend) {
    let gateway = Gateway::of(items(backend));
    let mut second = gateway.project.serve();
    let url = second.command_url();
    let (caller, job) = gateway.hold(json!({}));
    let before = lines(&caller.kill().stdout);

    let rest = json!({"jobId": job, "afterSequence": before.len()});
    let resumed = Process::spawn(&mut grpc(&gateway.client, &url, "Follow", &rest));
    let mut whole =
        Process::spawn(&mut grpc(&gateway.client, &url, "Follow", &json!({"jobId": job})));
    assert_eq!(started(&mut whole), job);
    let laptop = client_of(&url);
    let command_line = laptop.spawn(["job", "get", &job, "--follow", "--format", "json"]);
    gateway.release();

    let whole = Reply::of(&whole.wait()).succeeds();
    assert_eq!([before, Reply::of(&resumed.wait()).messages].concat(), whole.messages);
    assert_eq!(command_line.wait().success().json()["result"][0]["read"], 2);
    assert_eq!(gateway.names(), ["a", "b"]);
}

fn a_follower_gets_the_very_messages_that_the_caller_got(backend: Backend) {
    let gateway = Gateway::of(items(backend));
    gateway.project.write("rows.csv", "NAME,SIZE\na,1\né🌲,\0é🌲\n");
    for (limit, status) in [("max_rejects=1", 3), ("max_rejects=0", 1)] {
        let live = gateway.call("Execute", &json!({"arguments": ["import", "items", limit]}));
        let job = live.all("started")[0]["jobId"].as_str().expect("a job's number");
        assert_eq!(gateway.call("Follow", &json!({"jobId": job})).messages, live.messages);
        gateway
            .project
            .run(["job", "get", job, "--follow"])
            .exits(status)
            .stderr_contains("rows.csv");
    }
}

fn a_job_is_cancelled_from_another_server(backend: Backend) {
    let gateway = Gateway::of(items(backend));
    let mut second = gateway.project.serve();
    let (caller, job) = gateway.hold(json!({}));
    let url = second.command_url();
    let cancel = || {
        Reply::of(&run(&mut grpc(&gateway.client, &url, "Cancel", &json!({"jobId": job})))).messages
    };

    assert_eq!(cancel(), [json!({"wasRunning": true})]);
    Reply::of(&caller.wait()).fails("CANCELLED", "job.cancelled");
    assert_eq!(cancel(), [json!({})]);
}

#[test]
fn a_job_ends_with_its_caller_if_that_was_asked_for() {
    let gateway = Gateway::start();
    let (caller, job) = gateway.hold(json!({"cancelOnDisconnect": true}));
    caller.kill();
    gateway.call("Follow", &json!({"jobId": job})).ends("STATE_CANCELLED");
}

/// Starts `import held` from the command line, and returns once it runs as job 2.
fn held_from_command_line(gateway: &Gateway) -> Process {
    let mut caller = gateway.client.spawn(["import", "held"]);
    caller.wait_for("its job", |_| {
        gateway.project.run(["job", "get", "2"]).status.success().then_some(())
    });
    caller
}

#[test]
fn ctrl_c_cancels_the_job_of_a_remote_command_line() {
    let gateway = Gateway::start();
    held_from_command_line(&gateway).interrupt().stderr_contains("error[job.cancelled]");
    assert_eq!(gateway.job("2")["state"], "cancelled");
}

#[test]
fn ctrl_c_ends_only_the_watching_of_a_job() {
    let gateway = Gateway::start();
    gateway.project.write("rows.csv", "NAME,SIZE\na,1\nb,large\n");
    let mut caller = Process::spawn(
        &mut gateway.grpc("Execute", &json!({"arguments": ["import", "items", "held"]})),
    );
    let job = started(&mut caller);
    for project in [&gateway.client, &gateway.project] {
        let mut follower = project.spawn(["job", "get", &job, "--follow"]);
        follower.wait_for("the first import's reject", |follower| follower.stderr().find("large"));
        assert!(!follower.interrupt().status.success());
    }
    gateway.release();
    Reply::of(&caller.wait()).succeeds();
}

#[test]
fn sigterm_ends_streams_as_unavailable_and_lets_a_job_finish() {
    let gateway = Gateway::of(items(Backend::Sqlite).with_env("GRISTMILL_GRACE", "600"));
    let (caller, job) = gateway.hold(json!({}));
    let mut follower = Process::spawn(&mut gateway.grpc("Follow", &json!({"jobId": job})));
    started(&mut follower);
    let mut watch = python(&gateway.client, "call.py");
    let mut watcher =
        Process::spawn(watch.args([&gateway.url, "grpc.health.v1.Health/Watch", "{}"]));
    first_line(&mut watcher);

    gateway.server.send_terminate();
    for stream in [caller, follower] {
        Reply::of(&stream.wait()).fails("UNAVAILABLE", "api.stopping");
    }
    assert_eq!(Reply::of(&watcher.wait()).all("status"), ["SERVING", "NOT_SERVING"]);
    gateway.release();
    gateway.server.wait().success();
    gateway.project.run(["job", "get", &job, "--follow"]).success();
}

#[test]
fn a_job_that_outlasts_the_grace_time_is_cancelled() {
    let gateway = Gateway::of(items(Backend::Sqlite).with_env("GRISTMILL_GRACE", "0"));
    let (caller, job) = gateway.hold(json!({}));
    gateway.server.terminate().success();
    assert_eq!(Reply::of(&caller.wait()).end["code"], "UNAVAILABLE");
    gateway.project.run(["job", "get", &job, "--follow"]).stderr_contains("error[job.cancelled]");
}

#[test]
fn the_command_line_takes_its_job_up_again_on_a_restarted_server() {
    let gateway = Gateway::start();
    let caller = held_from_command_line(&gateway);
    // The caller was sent `Started` before anyone else can be.
    started(&mut Process::spawn(&mut gateway.grpc("Follow", &json!({"jobId": 2}))));
    drop(gateway.server);

    let address = gateway.url.trim_start_matches("http://");
    let project = gateway.project.with_env("GRISTMILL_COMMAND_ADDR", address);
    let _restarted = project.serve();
    caller.wait().exits(1).stderr_contains("error[job.interrupted]");
}

//! Idempotency keys.

use gristmill_tests::{Backend, Process, on_every_backend};
use serde_json::json;

use super::support::{Gateway, Reply, items, run, started};

on_every_backend!(calls_that_share_a_key_at_once_share_one_job);

fn calls_that_share_a_key_at_once_share_one_job(backend: Backend) {
    let gateway = Gateway::of(items(backend));
    let request = json!({"arguments": ["import", "items"], "idempotencyKey": "k"});
    let mut calls = gateway.grpc("Execute", &request);
    let replies = Reply::each(&run(calls.args(vec![request.to_string(); 7])).success());

    assert_eq!(replies.len(), 8);
    assert!(replies.iter().all(|reply| *reply == replies[0]), "{replies:#?}");
    replies.into_iter().for_each(|reply| drop(reply.succeeds()));
    let jobs = gateway.remote("job list --format csv").success().stdout;
    assert_eq!(jobs.matches(",import,").count(), 1, "{jobs}");
}

#[test]
fn a_retry_joins_the_job_that_still_runs() {
    let gateway = Gateway::start();
    let (first, job) = gateway.hold(json!({"idempotencyKey": "k"}));
    first.kill();
    let (retry, same_job) = gateway.hold(json!({"idempotencyKey": "k"}));
    assert_eq!(same_job, job);
    gateway.release();
    Reply::of(&retry.wait()).succeeds();
}

#[test]
fn a_retry_that_asks_for_it_cancels_the_job_when_it_leaves() {
    let gateway = Gateway::start();
    let (first, _) = gateway.hold(json!({"idempotencyKey": "k"}));
    let request =
        json!({"arguments": ["import", "held"], "idempotencyKey": "k", "cancelOnDisconnect": true});
    let mut retry = Process::spawn(&mut gateway.grpc("Execute", &request));
    started(&mut retry);
    retry.kill();
    Reply::of(&first.wait()).fails("CANCELLED", "job.cancelled");
}

#[test]
fn a_key_runs_once_and_only_for_the_same_options() {
    let gateway = Gateway::start();
    let save = "item save a size=1 --idempotency-key k --format json";
    let first = gateway.remote(save).success().stdout;
    gateway.remote("item remove a --force").success();

    assert_eq!(gateway.remote(save).success().stdout, first);
    for other in ["item save a size=2", "item save b size=1", "import items"] {
        gateway
            .remote(&format!("{other} --idempotency-key k"))
            .exits(1)
            .stderr_contains("job.key_reused");
    }
    assert!(gateway.names().is_empty());
}

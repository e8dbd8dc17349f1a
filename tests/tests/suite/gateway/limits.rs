//! Limits on rate and size, and request ids.

use gristmill_tests::Backend;
use serde_json::json;

use super::support::{Gateway, Reply, TOKEN, generated, items, run};

#[test]
fn a_caller_above_the_rate_is_refused_on_both_gateways() {
    let gateway = Gateway::of(items(Backend::Sqlite).with_env("GRISTMILL_RATE_LIMIT", "1"));
    let request = json!({"arguments": ["version"]});
    let mut calls = gateway.grpc("Execute", &request);
    let replies = Reply::each(&run(calls.args(vec![request.to_string(); 30])).success());
    let (served, refused): (Vec<_>, Vec<_>) =
        replies.into_iter().partition(|reply| reply.end["code"] == "OK");
    assert!(!served.is_empty() && !refused.is_empty());
    refused
        .into_iter()
        .for_each(|reply| drop(reply.fails("RESOURCE_EXHAUSTED", "api.rate_limited")));

    let refusal =
        (0..100).map(|_| gateway.server.get("/item/")).find(|response| response.status != 200);
    let refusal = refusal.expect("a refusal").has_status(429);
    assert_eq!(
        (refusal.header("retry-after"), &refusal.json()["code"]),
        ("1", &json!("api.rate_limited"))
    );
}

#[test]
fn the_command_line_waits_its_turn_under_a_rate_limit() {
    let gateway = Gateway::of(items(Backend::Sqlite).with_env("GRISTMILL_RATE_LIMIT", "1"));
    gateway.client.write("mine.csv", "NAME,SIZE\nc,1\n");
    gateway.remote("import items file=mine.csv").success();
    assert_eq!(gateway.names(), ["c"]);
}

#[test]
fn a_request_or_an_upload_that_is_too_large_is_refused() {
    let gateway = Gateway::of(items(Backend::Sqlite).with_env("GRISTMILL_MAX_UPLOAD_MB", "1"));
    let request =
        json!({"arguments": ["item", "save", "a", format!("note={}", "n".repeat(18 << 20))]});
    gateway.client.write("save.json", request.to_string());
    assert_eq!(gateway.call_with_file("save.json").end["code"], "OUT_OF_RANGE");

    gateway.client.write("large.csv", generated("NAME,SIZE", 500_000, |at| format!("i{at},1")));
    gateway.remote("import items file=large.csv").exits(1).stderr_contains("error[api.too_large]");
    assert!(gateway.names().is_empty());

    // What was refused does not count toward the limit.
    gateway.client.write("small.csv", "NAME,SIZE\nc,1\n");
    gateway.remote("import items file=small.csv").success();
}

#[test]
fn a_request_id_is_kept_or_made_and_goes_on_the_job() {
    let gateway = Gateway::start();
    let id = |headers: &[_]| {
        gateway.server.request("GET", "/item/", headers).header("x-request-id").to_owned()
    };
    assert_eq!(id(&[("x-request-id", "mine")]), "mine");
    assert_ne!(id(&[("x-request-id", "not plain")]), "not plain");
    assert_ne!(id(&[]), id(&[]));

    let mut buf = gateway.client.tool("buf");
    buf.args(["curl", "--verbose", "--protocol", "grpc", "--http2-prior-knowledge"]);
    buf.args(["-H", &format!("authorization: Bearer {TOKEN}"), "-H", "x-request-id: mine"]);
    buf.args(["-d", r#"{"arguments": ["item", "save", "a"]}"#]);
    let outcome =
        run(buf.arg(format!("{}/gristmill.v1.CommandService/Execute", gateway.url))).success();
    let is_echo = |line: &str| line.starts_with("buf: < ") && line.ends_with("X-Request-Id: mine");
    assert!(outcome.stderr.lines().any(is_echo), "{outcome}");
    assert_eq!(gateway.job("2")["request_id"], "mine");
}

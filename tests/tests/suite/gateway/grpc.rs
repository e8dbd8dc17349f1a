//! gRPC and gRPC-Web, through clients that have no generated code.

use gristmill_tests::{Outcome, Process, checkout};
use serde_json::{Value, json};

use super::support::{Gateway, Reply, TOKEN, first_line, lines, python, rows, run, shell, weather};

const OBSERVATIONS: &str = "SELECT count(*) FROM weather_observation";

fn example(gateway: &Gateway, words: &[&str]) -> Process {
    let mut python = gateway.client.tool("python");
    python.arg(checkout("docs/examples/execute.py")).arg(gateway.url.trim_start_matches("http://"));
    Process::spawn(python.args(words))
}

fn buf_curl(gateway: &Gateway, options: &[&str], request: &str, path: &str) -> Outcome {
    let mut buf = gateway.client.tool("buf");
    buf.arg("curl").args(options).args(["-H", &format!("authorization: Bearer {TOKEN}")]);
    run(buf.args(["-d", request, &format!("{}/{path}", gateway.url)]))
}

const GRPC: [&str; 3] = ["--protocol", "grpc", "--http2-prior-knowledge"];
const EXECUTE: &str = "gristmill.v1.CommandService/Execute";

#[test]
fn the_example_gets_messages_while_the_weather_import_runs() {
    let project = weather();
    let spec = "spec/weather.yml";
    project.write(spec, project.read(spec).replace("data/**/*.csv", "pipe.csv"));
    shell(&project, "mkfifo pipe.csv").success();
    let gateway = Gateway::of(project);

    let mut caller = example(&gateway, &["import", "gsod"]);
    let first = first_line(&mut caller);
    let job = first["message"]["started"]["jobId"].as_str().expect("a job's number");
    assert_eq!(gateway.job(job)["state"], "running");

    shell(&gateway.project, "awk 'NR == 1 || FNR > 1' data/*/*.csv > pipe.csv").success();
    let messages = lines(&caller.wait().success().stdout);
    assert_eq!(messages[messages.len() - 1]["message"]["status"]["state"], "STATE_SUCCEEDED");
    assert_eq!(rows(&gateway.project, OBSERVATIONS), ["2807"]);

    example(&gateway, &["station", "get", "0"]).wait().exits(1).stderr_contains("NOT_FOUND: ");
}

#[test]
fn buf_curl_runs_the_weather_import() {
    let gateway = Gateway::of(weather());
    buf_curl(&gateway, &GRPC, r#"{"arguments": ["import", "gsod"]}"#, EXECUTE)
        .success()
        .stdout_contains("STATE_SUCCEEDED");
    assert_eq!(rows(&gateway.project, OBSERVATIONS), ["2807"]);
}

#[test]
fn grpc_web_carries_messages_and_errors_over_http_1() {
    let (gateway, schema) = (Gateway::start(), checkout("proto").display().to_string());
    let web = |request| {
        buf_curl(&gateway, &["--protocol", "grpcweb", "--schema", &schema], request, EXECUTE)
    };
    web(r#"{"arguments": ["import", "items"]}"#).success().stdout_contains("STATE_SUCCEEDED");
    assert_eq!(gateway.names(), ["a", "b"]);
    web(r#"{"arguments": ["item", "get", "z"]}"#)
        .stdout_contains("row.not_found")
        .stderr_contains("\"not_found\"")
        .stderr_contains("google.rpc.ErrorInfo");
    let options = ["--protocol", "grpcweb", "--schema", &schema];
    buf_curl(&gateway, &options, "{}", "gristmill.v1.CommandService/Describe")
        .success()
        .stdout_contains("readOnly");
    web("{}").stderr_contains("\"invalid_argument\"");
}

#[test]
fn health_and_both_versions_of_reflection_are_served() {
    let gateway = Gateway::start();
    for version in ["grpc-v1", "grpc-v1alpha"] {
        let options = [&GRPC[..], &["--reflect-protocol", version]].concat();
        let described = buf_curl(&gateway, &options, "{}", "gristmill.v1.CommandService/Describe");
        assert_eq!(described.success().json()["user"], "admin");
    }

    let mut check = python(&gateway.client, "call.py");
    check.env_remove("GRISTMILL_TOKEN").args([&gateway.url, "grpc.health.v1.Health/Check"]);
    check.args(
        ["", "gristmill.v1.CommandService", "other"]
            .map(|name| json!({"service": name}).to_string()),
    );
    let replies = Reply::each(&run(&mut check).success());
    assert_eq!(replies[0].messages, [json!({"status": "SERVING"})]);
    assert_eq!(replies[1], replies[0]);
    assert_eq!(replies[2].end["code"], "NOT_FOUND");
}

#[test]
fn typed_options_are_those_that_describe_gives() {
    let gateway = Gateway::start();
    let described = gateway.call("Describe", &json!({}));
    let commands = described.messages[0]["commands"].as_array().expect("commands");
    let save = commands.iter().find(|command| command["words"] == json!(["item", "save"]));
    let parameters = save.and_then(|save| save["parameters"].as_array()).expect("parameters");
    for (name, kind) in
        [("item_key", "PARAMETER_TYPE_STRING"), ("item_fields", "PARAMETER_TYPE_MAP")]
    {
        let is_it = |parameter: &Value| parameter["name"] == name && parameter["type"] == kind;
        assert!(parameters.iter().any(is_it), "{name} in {parameters:?}");
    }

    for (key, size) in [("a", 7), ("b", 8)] {
        let options = json!({"item_key": key, "item_fields": {"size": size, "note": null}});
        gateway
            .call("Execute", &json!({"command": ["item", "save"], "options": options}))
            .succeeds();
    }
    let options = json!({"field_names": ["name", "size", "note"], "item_limit": 1});
    let listed = gateway.call("Execute", &json!({"command": ["item", "list"], "options": options}));
    assert_eq!(
        listed.succeeds().rows(),
        [&json!({"cells": [{"text": "a"}, {"integer": "7"}, {}]})]
    );
}

#[test]
fn a_failure_carries_its_code_cause_and_hint_as_error_info() {
    let gateway = Gateway::start();
    let list = |options| json!({"command": ["item", "list"], "options": options});
    let usage = |request| (request, "INVALID_ARGUMENT", "command.usage");
    let cases = [
        (json!({"arguments": ["item", "get", "z"]}), "NOT_FOUND", "row.not_found"),
        (json!({"arguments": ["item", "get", "é".repeat(20_000)]}), "NOT_FOUND", "row.not_found"),
        (json!({"arguments": ["item", "clear"]}), "INVALID_ARGUMENT", "command.not_confirmed"),
        (
            json!({"arguments": ["import", "items"], "uploads": ["x"]}),
            "NOT_FOUND",
            "api.upload_not_found",
        ),
        usage(json!({})),
        usage(json!({"arguments": ["serve"]})),
        usage(json!({"arguments": ["item"]})),
        usage(json!({"arguments": ["version"], "command": ["version"]})),
        usage(list(json!({"limt": 1}))),
        usage(list(json!({"item_limit": -1}))),
        usage(list(json!({"item_limit": 1.5}))),
    ];
    let mut calls = gateway.grpc("Execute", &cases[0].0);
    calls.args(cases[1..].iter().map(|(request, ..)| request.to_string()));
    let replies = Reply::each(&run(&mut calls).success());
    assert_eq!(replies.len(), cases.len());
    for (reply, (_, code, reason)) in replies.into_iter().zip(cases) {
        let end = reply.fails(code, reason).end;
        assert_eq!(end["domain"], "gristmill");
        for key in ["cause", "hint"] {
            assert!(end["metadata"][key].as_str().is_some_and(|text| !text.is_empty()), "{end}");
        }
    }

    let anonymous = run(gateway.grpc("Execute", &list(json!({}))).env_remove("GRISTMILL_TOKEN"));
    Reply::of(&anonymous).fails("UNAUTHENTICATED", "access.sign_in_needed");
}

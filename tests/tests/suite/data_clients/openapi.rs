//! The OpenAPI document, through a validator, a fuzzer and a generator.

use gristmill_tests::Backend;
use serde_json::json;

use crate::access::support::{ADMIN, Team};
use crate::data_writes::support::library;
use crate::gateway::support::{python, run};

/// Those that hold the server to the document.
const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance";

/// The admin's document is in the client's folder.
fn stocked(backend: Backend) -> Team {
    let team = library(backend);
    team.client.write("openapi.json", team.get(ADMIN, "/openapi.json").success().body);
    team
}

fn fuzz(backend: Backend, selection: &[&str]) {
    let team = stocked(backend);
    let book = r#"{"name": "a", "price": 1.5, "code": "c", "published": "2020-01-02", "details": {"a": [1]}, "tags": [{"name": "0"}],
        "author": {"name": "ann", "mentor": {"name": "bob"}}, "review": [{"name": "r", "stars": 1}]}"#;
    team.create("book", book);
    let mut schemathesis = team.client.tool("schemathesis");
    schemathesis.args([
        "run",
        "openapi.json",
        "--url",
        team.server.url(),
        "--checks",
        CHECKS,
        "--seed",
        "1",
    ]);
    schemathesis.args([
        "--generation-database",
        "none",
        "--max-examples",
        "10",
        "--suppress-health-check",
        "all",
    ]);
    schemathesis.args(["--header", &format!("Authorization: Bearer {ADMIN}")]).args(selection);
    run(&mut schemathesis).success().stdout_contains("passed");
}

#[test]
fn schemathesis_finds_no_fault_in_reads() {
    fuzz(Backend::Postgres, &["--phases", "fuzzing", "--include-method", "GET"]);
}

#[test]
fn schemathesis_finds_no_fault_in_writes() {
    fuzz(Backend::Postgres, &["--phases", "fuzzing", "--exclude-method", "GET"]);
}

#[test]
fn a_client_is_generated_from_the_valid_document_and_works() {
    let team = stocked(Backend::Sqlite);
    run(team.client.tool("openapi-spec-validator").arg("openapi.json")).success();
    // The generator has no reader for these two, and is told to give their bytes.
    let files = ["jsonl", "vnd.apache.parquet"]
        .map(|name| format!("application/{name}: application/octet-stream"));
    team.client.write(
        "generator.yml",
        format!("post_hooks: []\ncontent_type_overrides: {{{}}}\n", files.join(", ")),
    );
    let mut generator = team.client.tool("openapi-python-client");
    generator.args([
        "generate",
        "--path",
        "openapi.json",
        "--config",
        "generator.yml",
        "--meta",
        "none",
    ]);
    run(generator.args(["--output-path", "library", "--fail-on-warning"])).success();

    let seen = run(python(&team.client, "generated.py")
        .env("GRISTMILL_TOKEN", ADMIN)
        .arg(team.server.url()))
    .success();
    assert_eq!(seen.json(), json!([1, 120, "2020-01-02", "ann", "new", "row.not_found"]));
}

//! The reference page, in Chromium.

use gristmill_tests::{Backend, checkout, installed};
use serde_json::json;

use crate::access::support::ADMIN;
use crate::data_writes::support::library;
use crate::gateway::support::run;

#[test]
fn the_reference_shows_what_a_token_may_do_and_sends_a_request() {
    let team = library(Backend::Sqlite);
    let packages = installed("TEST_NODE_PACKAGES");
    let mut node = team.client.shell(r#"exec node "$SCRIPT" "$URL" "$TOKEN""#);
    node.env("NODE_PATH", packages).env("SCRIPT", checkout("tests/clients/reference.js"));
    let mut seen = run(node.env("URL", team.server.url()).env("TOKEN", ADMIN)).success().json();

    let reply = seen["reply"].take();
    assert!(
        reply
            .as_str()
            .is_some_and(|reply| reply.starts_with("201") && reply.contains("<img src=x>")),
        "{reply}"
    );
    let expected = json!({
        "faults": [],
        "outside": [],
        "public": ["tag", "whole API"],
        "help": "A work in print, <b>not</b> a copy of one",
        "pages": "integer or null (format int32, minimum -2147483648, maximum 2147483647)",
        "reply": null,
        "images": 0,
    });
    assert_eq!(seen, expected);
    assert_eq!(team.stored("SELECT name FROM app_book"), "<img src=x>");
}

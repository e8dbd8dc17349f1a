//! Paged web APIs.

use gristmill_tests::{Backend, Project, WebReply, WebRequest, WebServer, on_every_backend};
use serde_json::{Value, json};

use super::support::{listed, run};
use crate::imports::support::{fails, project, reports};

on_every_backend!(the_cursor_commits_with_its_rows);

fn api(backend: Backend, server: &WebServer, options: &str) -> Project {
    let spec = format!(
        "data: {{item: {{fields: {{name: string, size: integer?}}}}}}
import: {{items: {{source: rest_api, url: '{}', {options}, data: {{item: {{map: {{name: id, size: of.size}}}}}}}}}}",
        server.url("/items")
    );
    project(backend, &spec).with_env("no_proxy", "127.0.0.1")
}

/// Two of five records, whatever size is asked for.
fn page(from: usize) -> Value {
    (from..5.min(from + 2)).map(|at| json!({"id": format!("n{at}"), "of": {"size": at}})).collect()
}

fn number(request: &WebRequest, name: &str) -> usize {
    request.param(name).map_or(0, |text| text.parse().expect("a number"))
}

#[test]
fn each_kind_of_paging_reads_every_record_and_says_why_it_stopped() {
    type Answer = fn(&WebRequest, usize) -> WebReply;
    let cases: [(&str, Answer, u64, &str); 8] = [
        (
            "{type: page}",
            |request, _| WebReply::json(&page(number(request, "page") * 2 - 2)),
            4,
            "a page was empty",
        ),
        (
            "{type: page, param: p, start: 0}",
            |request, _| {
                if number(request, "p") > 2 {
                    WebReply::new(404, "")
                } else {
                    WebReply::json(&json!({"results": page(number(request, "p") * 2)}))
                }
            },
            3,
            "the next page does not exist",
        ),
        (
            "{type: offset, total: meta.count}",
            |request, _| {
                WebReply::json(
                    &json!({"meta": {"count": 5}, "data": page(number(request, "offset"))}),
                )
            },
            3,
            "the total was reached",
        ),
        (
            "{type: cursor, next: next}",
            |request, _| match number(request, "cursor") {
                0 => WebReply::json(&json!({"data": page(0), "next": 99})),
                99 => WebReply::json(&json!({"data": [], "next": 2})),
                at => {
                    WebReply::json(&json!({"data": page(at), "next": (at < 4).then_some(at + 2)}))
                }
            },
            4,
            "the last page had no cursor",
        ),
        (
            "{type: cursor, next: next, more: more, start: '0'}",
            |request, _| match request.param("cursor").map(|_| number(request, "cursor")) {
                None => WebReply::json(&json!({"data": page(0), "more": false})),
                Some(at) => WebReply::json(
                    &json!({"data": page(at), "next": 4.min(at + 2), "more": at < 4}),
                ),
            },
            3,
            "the last page said that there are no more",
        ),
        (
            "{type: cursor, next: next, stop_when_empty: true}",
            |request, _| {
                WebReply::json(
                    &json!({"data": page(number(request, "cursor")), "next": 6.min(number(request, "cursor") + 2)}),
                )
            },
            4,
            "a page was empty",
        ),
        (
            "{type: link}",
            |request, _| {
                let (at, relation) = (
                    number(request, "at"),
                    if number(request, "at") < 4 { "next" } else { "prev" },
                );
                WebReply::json(&page(at)).with(
                    "Link",
                    &format!(
                        "</items?a=1,2>; rel=\"first\", </items?at={}>; rel=\"{relation}\"",
                        at + 2
                    ),
                )
            },
            3,
            "the last page had no link",
        ),
        (
            "{type: link, next: links.next}",
            |request, _| {
                WebReply::json(
                    &json!({"data": page(number(request, "at")), "links": {"next": (number(request, "at") < 4).then(|| format!("?at={}", number(request, "at") + 2))}}),
                )
            },
            3,
            "the last page had no link",
        ),
    ];
    for (paging, answer, pages, stopped) in cases {
        let server = WebServer::start(answer);
        let project =
            api(Backend::Sqlite, &server, &format!("params: {{limit: 100}}, paging: {paging}"));
        let outcome = reports(run(&project, "import"), "item 5 created");
        assert_eq!(
            outcome.json()[0]["paging"],
            json!({"pages": pages, "stopped": stopped}),
            "{paging}"
        );
        assert_eq!(listed(&project, "item", "name,size"), ["n0 0", "n1 1", "n2 2", "n3 3", "n4 4"]);
    }
}

#[test]
fn paging_that_would_never_end_fails_and_stores_nothing() {
    let server = WebServer::start(|request, before| {
        let records = if request.param("same").is_some() {
            page(0)
        } else {
            json!([{"id": before, "of": {"size": 1}}])
        };
        WebReply::json(
            &json!({"data": records, "next": "again", "link": "http://127.0.0.1:9/items"}),
        )
    });
    let cases = [
        (
            "paging: {type: cursor, next: next}",
            "page 2 gives a cursor or link that was given before",
        ),
        ("params: {same: 1}, paging: {type: page}", "page 2 has the same records"),
        ("paging: {type: page, max_pages: 3}", "page 3 is not the last"),
        ("paging: {type: link, next: link}", "links to another server"),
        ("paging: {type: page, more: has_more}", "has nothing at `has_more`"),
        ("records: items", "its keys are: data, next, link"),
    ];
    for (options, cause) in cases {
        let project = api(Backend::Sqlite, &server, options);
        fails(run(&project, "import"), "import.source_failed").stderr_contains(cause);
        assert_eq!(listed(&project, "item", "name"), [""; 0]);
    }
    reports(run(&api(Backend::Sqlite, &server, "retries: 0"), "import"), "item 1 created")
        .stderr_contains("seems to have more pages");
}

#[test]
fn a_secret_comes_from_stored_config_and_is_never_shown() {
    let server = WebServer::start(|request, _| {
        WebReply::new(401, format!("bad key {} {}", request.header("x-key"), request.target))
    });
    let cases = [
        ("{type: bearer, config: key}", "Bearer ann:hunter2"),
        ("{type: basic, config: key}", "Basic YW5uOmh1bnRlcjI="),
        ("{type: header, name: X-Key, config: key}", "ann:hunter2"),
        ("{type: param, name: key, config: key}", "ann:hunter2"),
    ];
    for (auth, sent) in cases {
        let project = api(
            Backend::Sqlite,
            &server,
            &format!("auth: {auth}, body: {{q: 1}}, headers: {{Accept: a/b}}"),
        );
        run(&project, "config save key ann:hunter2 --secret").success();
        let outcome = fails(run(&project, "import"), "import.source_failed")
            .stderr_contains("401 Unauthorized");
        assert!(!outcome.stderr.contains("hunter2"), "{outcome}");
        let [request] = &server.take_requests()[..] else { panic!("a refusal is not tried again") };
        assert_eq!(
            [
                request.header("authorization"),
                request.header("x-key"),
                &request.param("key").unwrap_or_default()
            ]
            .concat(),
            sent
        );
        assert_eq!(
            [&*request.method, &request.body, request.header("accept")],
            ["POST", r#"{"q":1}"#, "a/b"]
        );
    }
}

#[test]
fn it_waits_as_long_as_the_server_and_the_spec_ask() {
    let server = WebServer::start(|request, before| match before {
        _ if request.param("later").is_some() => {
            WebReply::new(429, "").with("Retry-After", "Fri, 01 Jan 2100 00:00:00 GMT")
        }
        0 => WebReply::new(429, "").with("Retry-After", "1"),
        1 => WebReply::new(503, ""),
        _ => WebReply::json(&page(number(request, "offset"))),
    });
    let project = api(Backend::Sqlite, &server, "paging: {type: offset}, rate_limit: 4");
    let started = std::time::Instant::now();
    reports(run(&project, "import"), "item 5 created")
        .stderr_contains("429 Too Many Requests; trying again in 1 s");
    // Only the least that can have passed is checked, which no slow machine breaks.
    let since_start: Vec<f32> = server
        .take_requests()
        .iter()
        .map(|request| (request.arrived - started).as_secs_f32())
        .collect();
    assert!(
        since_start.len() == 6 && since_start[1] >= 1.0 && since_start[5] >= 2.25,
        "{since_start:?}"
    );
    fails(run(&project, "import params.later=1"), "import.source_failed")
        .stderr_contains("asks for a wait");
}

fn the_cursor_commits_with_its_rows(backend: Backend) {
    let server = WebServer::start(|request, _| {
        let record =
            |id: &str, size: Value, at: u64| json!({"id": id, "of": {"size": size}, "at": at});
        WebReply::json(&match number(request, "since") {
            1 => json!([record("b", json!(1), 10), record("a", json!(1), 9)]),
            _ => json!([
                record("b", json!(1), 10),
                record("c", json!("big"), 11),
                record("d", json!(1), 12)
            ]),
        })
    });
    let project = api(backend, &server, "incremental: {column: at, param: since, start: 1}");
    let cursor =
        || run(&project, "state get import:items:cursor").success().json()["value"].clone();
    reports(run(&project, "import --dry-run"), "item 2 created");
    reports(run(&project, "import"), "item 2 created");
    fails(run(&project, "import max_rejects=0"), "import.too_many_rejects");
    reports(run(&project, "import"), "item 1 created, 1 unchanged, 1 rejected")
        .stderr_contains("the cursor stays");
    assert_eq!(cursor(), 10);
    reports(run(&project, "import max_rejects=1"), "item 2 unchanged, 1 rejected");
    assert_eq!(cursor(), 12);
    reports(run(&project, "import --reset"), "item 2 unchanged");
    let asked: Vec<usize> =
        server.take_requests().iter().map(|request| number(request, "since")).collect();
    assert_eq!(asked, [1, 1, 10, 10, 10, 1]);
}

#[test]
fn paging_that_ends_too_soon_says_so() {
    let server = WebServer::start(|request, _| {
        WebReply::json(&json!({"data": page(number(request, "page") * 2), "total": 5}))
    });
    let import =
        |paging| run(&api(Backend::Sqlite, &server, &format!("paging: {paging}")), "import");
    fails(import("{type: page, total: total}"), "import.source_failed")
        .stderr_contains("only 3 of 5");
    fails(import("{type: cursor, next: nxt, total: total}"), "import.source_failed")
        .stderr_contains("`nxt`");
    reports(import("{type: cursor, next: nxt}"), "item 2 created")
        .stderr_contains("only its first page");
}

#[test]
fn a_cursor_that_could_be_two_dates_is_refused() {
    let server = WebServer::start(|_, _| WebReply::json(&json!([{"id": "a", "at": "01/02/2024"}])));
    let project = api(Backend::Sqlite, &server, "incremental: {column: at, param: since}");
    fails(run(&project, "import"), "import.ambiguous").stderr_contains("could be two dates");
}

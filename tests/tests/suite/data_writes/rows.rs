//! Writing one row's own fields.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Map, Value, json};

use super::support::{fault, library, send};
use crate::access::support::{ADMIN, Team, project};
use crate::conformance::extremes::{self, FIELDS, ROWS};
use crate::conformance::support::Checks;

on_every_backend!(
    a_row_is_created_changed_and_removed,
    every_kind_of_value_is_written_and_can_be_sent_back,
    the_api_refuses_what_save_and_imports_refuse,
    a_malformed_write_is_refused_with_its_place,
    a_merge_patch_changes_part_of_a_json_field,
    of_writers_who_read_one_version_only_one_succeeds,
);

fn a_row_is_created_changed_and_removed(backend: Backend) {
    let team = library(backend);
    let stored = || team.stored("SELECT name, coalesce(pages, 0), state FROM app_book");
    let created = team
        .write("POST /book/", r#"{"name": "Ice", "pages": 100, "state": "worn", "shelved": true}"#)
        .has_status(201);
    assert_eq!(created.header("location"), format!("{}/book/1/", team.server.url()));
    let read = team.get(ADMIN, "/book/1/").success();
    assert_eq!((&created.body, created.header("etag")), (&read.body, read.header("etag")));
    assert_eq!((stored().as_str(), &read.json()["shelved"]), ("Ice 100 worn", &json!(false)));

    team.write("POST /book", "\u{feff}{\"name\": \"Ice\", \"pages\": \"120\"}").success();
    assert_eq!(stored(), "Ice 120 worn");
    team.write("PUT /book/1/", r#"{"name": "Snow", "state": null}"#).success();
    assert_eq!(stored(), "Snow 120 new");
    assert_eq!(
        team.write("PATCH /book/1/", r#"{"pages": null}"#).success().json()["pages"],
        Value::Null
    );
    assert_eq!(stored(), "Snow 0 new");

    team.write("DELETE /book/1/?%7B%7D", "").has_status(204);
    assert_eq!(stored(), "");
    for line in ["DELETE /book/1/", "PUT /book/1/", "PUT /book/one/"] {
        assert_eq!(fault(&team.write(line, "{}")), "404 row.not_found");
    }
    let tag = team.write("POST /tag/", r#"{"name": "csv"}"#).has_status(201);
    assert_eq!(tag.header("location"), format!("{}/tag/%63sv/", team.server.url()));
    team.write("DELETE /tag/%63sv/", "").has_status(204);
}

fn every_kind_of_value_is_written_and_can_be_sent_back(backend: Backend) {
    let team =
        Team::serving(project(backend, &extremes::spec(|field| Some(field.spec.to_owned()))));
    for row in 0..ROWS {
        let mut body: Map<String, Value> =
            FIELDS.iter().map(|field| (field.name.to_owned(), field.expected(row))).collect();
        body.insert("name".to_owned(), json!(format!("r{row}")));
        let created = team.create("item", &Value::from(body).to_string());
        extremes::check_row("POST", &created, row);
        extremes::check_row("get", &team.json(ADMIN, &format!("item get r{row}")), row);
        let again = team.write("POST /item/", &json!([created]).to_string()).success().json();
        assert_eq!(again["results"][0]["outcome"], "unchanged");
    }
    let nested = r#"{"name": "top", "item": [{"name": "n", "big": 9007199254740993, "money": 12345678901234567890.12}]}"#;
    team.create("shelf", nested);
    let item = team.get(ADMIN, "/shelf/1/?expand=item").json()["item"][0].take();
    assert_eq!(
        format!("{} {}", item["big"], item["money"]),
        r#"9007199254740993 "12345678901234567890.12""#
    );
}

fn the_api_refuses_what_save_and_imports_refuse(backend: Backend) {
    let (team, long) = (library(backend), "n".repeat(300));
    for (field, [name, pages, state]) in [
        ("pages", ["a", "many", "new"]),
        ("pages", ["a", "1.5", "new"]),
        ("pages", ["a", "2147483648", "new"]),
        ("state", ["a", "1", "mint"]),
        ("name", [&long, "1", "new"]),
        ("name", ["", "1", "new"]),
    ] {
        let refusal = team.write(
            "POST /book/",
            &json!({"name": name, "pages": pages, "state": state}).to_string(),
        );
        assert_eq!(fault(&refusal), format!("422 row.invalid {field} /{field}"));
        let detail = refusal.json()["detail"].as_str().unwrap_or_default().to_owned();
        team.fails(
            ADMIN,
            &format!("book save name={name} pages={pages} state={state}"),
            "row.invalid",
        )
        .stderr_contains(&detail);
        team.project.write("rows.csv", format!("NAME,PAGES,STATE\n{name},{pages},{state}\n"));
        let reason = detail.rsplit(": ").next().unwrap_or_default();
        let import = team.project.run(["import", "books"]);
        assert!(import.stderr.contains(reason), "expected {reason}\n{import}");
    }
    assert_eq!(team.stored("SELECT count(*) FROM app_book"), "0");
}

fn a_malformed_write_is_refused_with_its_place(backend: Backend) {
    let (team, mut checks) = (library(backend), Checks::default());
    team.create("book", r#"{"name": "a", "isbn": "1", "author": {"name": "ann"}}"#);
    let deep = format!("{}{{}}{}", r#"{"mentor":"#.repeat(9), "}".repeat(9));
    for (line, body, expected) in [
        ("POST /book/", "{", "400 api.bad_body"),
        ("POST /book/", "", "400 api.bad_body"),
        ("POST /book/", "null", "400 api.bad_body"),
        ("POST /book/", "[{}, 3]", "400 api.bad_body /1"),
        ("PUT /book/1/", "[]", "400 api.bad_body"),
        ("POST /book/", r#"{"name": "b", "name": "c"}"#, "400 api.bad_body name /name"),
        (
            "POST /book/",
            r#"{"name": "b", "author": 1, "author_id": 1}"#,
            "400 api.bad_body author_id /author_id",
        ),
        ("POST /book/", r#"{"name": "b", "pa/ges": 1}"#, "400 query.unknown_field pa/ges /pa~1ges"),
        ("POST /book/", r#"{"name": ["b"]}"#, "422 row.invalid name /name"),
        ("POST /book/", r#"{"name": "\ud800"}"#, "422 row.invalid name /name"),
        ("POST /book/", r#"{"name": "a\u0000"}"#, "422 row.invalid name /name"),
        ("POST /book/", r#"{"pages": 1}"#, "422 row.invalid name /name"),
        ("POST /book/", r#"{"name": "b", "isbn": "1"}"#, "422 row.invalid isbn /isbn"),
        ("POST /book/", r#"{"name": "b", "author": 7}"#, "422 row.invalid author /author"),
        ("POST /book/", r#"{"name": "b", "author": "ann"}"#, "422 row.invalid author /author"),
        ("POST /book/", r#"{"name": "b", "tags": "x"}"#, "400 api.bad_body tags /tags"),
        ("POST /book/", r#"{"name": "b", "tags": ["x"]}"#, "422 row.invalid tags /tags/0"),
        ("POST /book/", r#"{"name": "b", "tags": {"put": []}}"#, "400 api.bad_body tags /tags/put"),
        ("POST /book/", r#"{"id": 7, "name": "b"}"#, "422 row.invalid id /id"),
        ("PUT /book/1/", r#"{"id": 7}"#, "422 row.invalid id /id"),
        ("POST /book/?name=b", "{}", "400 query.malformed name"),
        ("POST /author/", &deep, &format!("413 api.too_large {}", "/mentor".repeat(9))),
        ("DELETE /author/1/", "", "409 row.in_use"),
        ("POST /book/1/", "{}", "405 api.method_not_allowed"),
        ("DELETE /book/", "", "405 api.method_not_allowed"),
        ("PUT /book/csv/", "{}", "405 api.method_not_allowed"),
        ("POST /boook/", "{}", "404 api.not_found"),
    ] {
        checks.equal(format!("{line} {body}"), fault(&team.write(line, body)), expected);
    }
    assert_eq!(team.write("POST /book/", r#"{"page": 1}"#).json()["similar"][0], "pages");
    assert_eq!(team.write("DELETE /book/", "").header("allow"), "GET, HEAD, POST");
    for header in [("Content-Type", "text/csv"), ("Content-Encoding", "gzip")] {
        assert_eq!(
            fault(&send(&team.server, ADMIN, "POST /book/", &[header], "{}")),
            "415 api.bad_media_type"
        );
    }
    assert_eq!(team.stored("SELECT name FROM app_book"), "a");
}

fn a_merge_patch_changes_part_of_a_json_field(backend: Backend) {
    let team = library(backend);
    let patch = |content_type, body| {
        send(&team.server, ADMIN, "PATCH /book/1/", &[("Content-Type", content_type)], body)
            .success()
            .json()["details"]
            .take()
    };
    // From RFC 7396's appendix.
    for (stored, change, merged) in [
        (json!({"a": "b", "b": "c"}), r#"{"details": {"a": null}}"#, json!({"b": "c"})),
        (
            json!({"a": {"b": "c"}}),
            r#"{"details": {"a": {"b": "d", "c": null}}}"#,
            json!({"a": {"b": "d"}}),
        ),
        (json!([1, 2]), r#"{"details": {"a": "b", "c": null}}"#, json!({"a": "b"})),
        (json!({}), r#"{"details": {"a": {"bb": {"ccc": null}}}}"#, json!({"a": {"bb": {}}})),
        (json!({"a": "b"}), r#"{"details": ["c"]}"#, json!(["c"])),
    ] {
        team.write("POST /book/", &json!({"name": "a", "details": stored}).to_string());
        assert_eq!(patch("application/merge-patch+json", change), merged);
    }
    assert_eq!(patch("application/json", r#"{"details": {"a": null}}"#), json!({"a": null}));
}

fn of_writers_who_read_one_version_only_one_succeeds(backend: Backend) {
    let team = library(backend);
    team.create("book", r#"{"name": "a", "pages": 0, "price": 1.5, "author": {"name": "ann"}, "tags": [{"name": "sea"}]}"#);
    let tag = |query: &str| team.get(ADMIN, &format!("/book/1/{query}")).header("etag").to_owned();
    let guarded = |line: &str, tag: &str, body: &str| {
        send(&team.server, ADMIN, line, &[("If-Match", tag)], body)
    };

    let read = tag("?big_integers=string&expand=review");
    team.write("PUT /author/1/", r#"{"born": 1950}"#).success();
    let statuses: Vec<u16> = std::thread::scope(|scope| {
        let (read, guarded) = (&read, &guarded);
        let writers: Vec<_> = (1..=6)
            .map(|pages| {
                scope.spawn(move || {
                    guarded("PUT /book/1/", read, &json!({"pages": pages}).to_string()).status
                })
            })
            .collect();
        writers.into_iter().map(|writer| writer.join().expect("a status")).collect()
    });
    let winner = statuses.iter().position(|&status| status == 200).expect("one succeeds");
    assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), 5, "{statuses:?}");
    assert_eq!(team.stored("SELECT pages FROM app_book"), (winner + 1).to_string());

    for change in [r#"{"tags": []}"#, r#"{"code": "x"}"#] {
        let read = tag("");
        guarded("PATCH /book/1/", &format!("\"other\", W/{read}"), change).success();
        assert_eq!(fault(&guarded("DELETE /book/1/", &read, "")), "412 row.changed");
    }
    assert_eq!(fault(&guarded("POST /book/", "*", "{}")), "400 api.bad_body");
    guarded("DELETE /book/1/", "*", "").has_status(204);
}

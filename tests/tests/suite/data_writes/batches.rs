//! Many changes in one request.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::{fault, library, send};
use crate::access::support::{ADMIN, Team, listed};
use crate::conformance::support::{Checks, Random};

on_every_backend!(
    a_batch_makes_its_changes_in_order_or_none,
    a_list_has_the_effect_of_its_rows_one_by_one,
    a_repeated_request_writes_nothing_twice,
);

fn a_batch_makes_its_changes_in_order_or_none(backend: Backend) {
    let (team, mut checks) = (library(backend), Checks::default());
    let first = r#"{"op": "save", "type": "tag", "row": {"name": "sea"}}"#;
    for (second, expected) in [
        (
            r#"{"op": "save", "type": "book", "row": {"name": "a", "state": "mint"}}"#,
            "422 row.invalid state /1/row/state",
        ),
        (r#"{"op": "remove", "type": "tag", "id": "war"}"#, "404 row.not_found /1"),
        (r#"{"op": "remove", "type": "tag", "id": "sea", "if_match": "x"}"#, "412 row.changed /1"),
        (r#"{"op": "remove", "type": "tag"}"#, "400 api.bad_body id /1/id"),
        (r#"{"op": "save", "type": "tag", "id": "sea", "row": {}}"#, "400 api.bad_body id /1/id"),
        (r#"{"op": "drop", "type": "tag"}"#, "400 api.bad_body op /1/op"),
        (r#"{"op": "save", "type": "tags", "row": {}}"#, "404 api.not_found type /1/type"),
    ] {
        checks.equal(
            second,
            fault(&team.write("POST /-/batch/", &format!("[{first}, {second}]"))),
            expected,
        );
    }
    assert_eq!(team.stored("SELECT count(*) FROM app_tag"), "0");

    let changes = json!([
        {"op": "save", "type": "tag", "row": {"name": "sea"}},
        {"op": "update", "type": "tag", "id": "sea", "row": {"name": "lake"}},
        {"op": "save", "type": "book", "row": {"name": "a", "tags": ["lake"]}},
        {"op": "save", "type": "tag", "row": {"name": "sea"}},
        {"op": "remove", "type": "tag", "id": "sea"},
    ]);
    let report = team.write("POST /-/batch/", &changes.to_string()).success().json();
    assert_eq!(
        listed(&report["results"], &["outcome"]),
        "created, updated, created, created, removed"
    );
    assert_eq!([team.tags_of("a"), team.stored("SELECT name FROM app_tag")], ["lake", "lake"]);

    let local =
        team.project.run(["write", &format!("[{first}]"), "--format", "json"]).success().json();
    assert_eq!(local["results"][0]["outcome"], "created");
}

fn author(random: &mut Random) -> Value {
    let mut row =
        json!({"name": random.pick(&["ann", "bob", "cy", "di"]), "born": random.below(2)});
    match random.below(6) {
        0 => row["mentor"] = json!({"name": random.pick(&["ann", "bob", "ed"])}),
        1 | 2 => {
            row["book"] = json!([{"name": random.pick(&["a", "b"]), "pages": random.below(2), "tags": [{"name": random.pick(&["x", "y"])}]}])
        }
        _ => {}
    }
    row
}

fn a_list_has_the_effect_of_its_rows_one_by_one(backend: Backend) {
    let (together, apart, mut random) = (library(backend), library(backend), Random(5));
    let contents = |team: &Team| {
        [
            "author/json/?fields=name,born,mentor&ordering=name",
            "book/json/?fields=name,pages,author,tags&ordering=name",
        ]
        .map(|path| team.get(ADMIN, &format!("/{path}")).success().body)
    };
    for _ in 0..4 {
        let rows: Vec<Value> = (0..12).map(|_| author(&mut random)).collect();
        let outcomes = |team: &Team, rows: &[Value]| {
            listed(
                &team.write("POST /author/", &json!(rows).to_string()).success().json()["results"],
                &["outcome"],
            )
        };
        let one_by_one: Vec<String> = rows.chunks(1).map(|row| outcomes(&apart, row)).collect();
        assert_eq!(outcomes(&together, &rows), one_by_one.join(", "), "{}", json!(rows));
        assert_eq!(contents(&together), contents(&apart), "{}", json!(rows));
    }
}

fn a_repeated_request_writes_nothing_twice(backend: Backend) {
    let team = library(backend);
    let rows: Value =
        (0..10_000).map(|at| json!({"name": format!("b{at}"), "pages": at})).collect();
    let post = |body: &Value| {
        send(&team.server, ADMIN, "POST /book/", &[("Idempotency-Key", "k")], &body.to_string())
    };
    let first = post(&rows).success();
    assert_eq!(team.stored("SELECT count(*), sum(pages) FROM app_book"), "10000 49995000");
    team.project.sql("DELETE FROM app_book");

    assert_eq!(post(&rows).success().body, first.body);
    assert_eq!(fault(&post(&json!({"name": "other"}))), "409 job.key_reused");
    assert_eq!(team.stored("SELECT count(*) FROM app_book"), "0");
}

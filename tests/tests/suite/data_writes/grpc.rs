//! `DataService`, through grpcio.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::library;
use crate::access::support::{ADMIN, Team, text};
use crate::conformance::support::items;
use crate::gateway::support::{Reply, python, run};

on_every_backend!(rows_are_written_read_paged_grouped_and_exported);

#[track_caller]
fn calls(team: &Team, token: &str, method: &str, requests: &[Value]) -> Vec<Reply> {
    let mut call = python(&team.client, "call.py");
    call.env("GRISTMILL_TOKEN", token)
        .arg(team.server.url())
        .arg(format!("gristmill.v1.DataService/{method}"));
    Reply::each(&run(call.args(requests.iter().map(Value::to_string))).success())
}

/// The messages of a call that must succeed.
#[track_caller]
fn call(team: &Team, method: &str, request: Value) -> Vec<Value> {
    let reply = calls(team, ADMIN, method, &[request]).remove(0);
    assert_eq!(reply.end, json!({"code": "OK"}));
    reply.messages
}

/// As in `a 1, b -`.
fn cells<'r>(rows: impl IntoIterator<Item = &'r Value>) -> String {
    let cell = |cell: &Value| {
        cell.as_object().and_then(|cell| cell.values().next()).map_or("-".to_owned(), text)
    };
    rows.into_iter()
        .map(|row| items(&row["cells"]).iter().map(cell).collect::<Vec<_>>().join(" "))
        .collect::<Vec<_>>()
        .join(", ")
}

fn save(row: &Value) -> Value {
    json!({"operation": "OPERATION_SAVE", "type": "book", "rowJson": row.to_string()})
}

fn rows_are_written_read_paged_grouped_and_exported(backend: Backend) {
    let team = library(backend);
    let rows = [
        json!({"name": "a", "pages": 10, "copies": 9_007_199_254_740_993_i64, "author": {"name": "ann"}, "tags": [{"name": "t"}]}),
        json!({"name": "=b", "pages": 20, "author": {"name": "ann"}}),
        json!({"name": "c", "pages": 40}),
    ];
    let written = call(&team, "Write", json!({"changes": rows.each_ref().map(save)})).remove(0);
    assert_eq!(written["results"][2], json!({"id": "3", "outcome": "OUTCOME_CREATED"}));

    let got = call(
        &team,
        "Get",
        json!({"type": "book", "id": "1", "fields": ["name", "copies", "author.name", "price"]}),
    )
    .remove(0);
    assert_eq!(cells([&got["row"]]), "a 9007199254740993 ann -");
    assert!(team.get(ADMIN, "/book/1/").header("etag").contains(&text(&got["version"])));
    let update = json!({"changes": [{"operation": "OPERATION_UPDATE", "type": "book", "id": "1", "rowJson": r#"{"pages": 15}"#, "ifMatch": got["version"]}]});
    call(&team, "Write", update.clone());
    calls(&team, ADMIN, "Write", &[update]).remove(0).fails("FAILED_PRECONDITION", "row.changed");

    let filter = json!({"any": {"filters": [{"not": {"term": {"name": "author"}}}, {"term": {"name": "pages.gt", "value": "30"}}]}});
    let query = json!({"type": "book", "fields": ["name", "pages"], "order": ["-pages"], "filters": [filter]});
    let first =
        call(&team, "List", json!({"query": query, "pageSize": 2, "withCount": true})).remove(0);
    let second =
        call(&team, "List", json!({"query": query, "pageToken": first["nextPageToken"]})).remove(0);
    assert_eq!(
        [cells(items(&first["rows"])), text(&first["count"]), cells(items(&second["rows"]))],
        ["c 40, =b 20", "3", "a 15"]
    );
    assert_eq!(second.get("nextPageToken"), None);

    let groups = json!({"type": "book", "fields": ["author", "pages:SUM"]});
    let page = call(&team, "Aggregate", json!({"query": groups, "limit": 1})).remove(0);
    assert_eq!((cells(items(&page["rows"])).as_str(), &page["hasMore"]), ("ann 35", &json!(true)));
    let pieces = call(&team, "Export", json!({"query": groups}));
    assert_eq!(
        (&pieces[0]["columns"][1]["name"], cells(items(&pieces[1]["rows"])).as_str()),
        (&json!("pages:SUM"), "ann 35, - 40")
    );
    // "name,pages\nc,40\n'=b,20\n", in base 64.
    let file =
        call(&team, "Export", json!({"query": query, "limit": 2, "format": "EXPORT_FORMAT_CSV"}));
    assert_eq!(file[1]["data"], "bmFtZSxwYWdlcwpjLDQwCic9YiwyMAo=");
}

#[test]
fn a_failed_call_names_its_cause() {
    let team = library(Backend::Sqlite);
    let list = |data: &str, field: &str| json!({"query": {"type": data, "fields": [field]}});
    let [public, private, misspelt] =
        calls(&team, "", "List", &[list("tag", "name"), list("book", "name"), list("tag", "nane")])
            .try_into()
            .expect("three replies");
    assert_eq!(public.end["code"], "OK");
    private.fails("UNAUTHENTICATED", "access.sign_in_needed");
    assert_eq!(
        misspelt.fails("INVALID_ARGUMENT", "query.unknown_field").end["metadata"]["similar"],
        "name"
    );

    calls(&team, ADMIN, "List", &[list("book", "id:COUNT")])
        .remove(0)
        .fails("INVALID_ARGUMENT", "query.malformed");
    calls(&team, ADMIN, "Get", &[json!({"type": "book", "id": "1"})])
        .remove(0)
        .fails("NOT_FOUND", "row.not_found");
    let changes = json!({"changes": [save(&json!({"name": "a"})), save(&json!({"name": "b", "pages": "x"}))]});
    calls(&team, "", "Write", std::slice::from_ref(&changes))
        .remove(0)
        .fails("UNAUTHENTICATED", "access.sign_in_needed");
    let invalid =
        calls(&team, ADMIN, "Write", &[changes]).remove(0).fails("INVALID_ARGUMENT", "row.invalid");
    assert_eq!(invalid.end["metadata"]["pointer"], "/1/row/pages");
    assert_eq!(team.stored("SELECT count(*) FROM app_book"), "0");
}

#[test]
fn large_rows_come_in_messages_that_a_default_client_accepts() {
    let team = library(Backend::Sqlite);
    let rows: Value = (0..6).map(|at| json!({"name": format!("b{at}"), "details": "n".repeat(if at % 2 == 0 { 1_900_000 } else { 2_500_000 })})).collect();
    team.write("POST /book/", &rows.to_string()).success();
    let query = json!({"type": "book", "fields": ["details"]});
    let count = |messages: &[Value]| {
        messages
            .iter()
            .filter_map(|message| message["rows"].as_array())
            .map(Vec::len)
            .sum::<usize>()
    };
    assert_eq!(count(&call(&team, "Export", json!({"query": query}))), 6);

    let first = call(&team, "List", json!({"query": query}));
    let second =
        call(&team, "List", json!({"query": query, "pageToken": first[0]["nextPageToken"]}));
    assert_eq!([count(&first), count(&second)], [1, 1]);
    assert_ne!(first[0]["rows"], second[0]["rows"]);
}

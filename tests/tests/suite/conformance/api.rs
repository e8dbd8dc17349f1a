//! The routes of the data API, and the shapes of their replies.

use gristmill_tests::{Backend, Project, Server, on_every_backend};
use serde_json::{Value, json};

use super::support::{Checks, items, joined, migrated, run};

on_every_backend!(
    each_route_has_its_shape,
    following_next_visits_each_row_once,
    a_row_is_found_at_its_own_url,
    errors_are_problems_with_stable_codes,
    a_stream_is_whole_or_cut_off,
    a_read_sees_the_last_write_and_sigterm_ends_the_server,
);

const SPEC: &str = "data:
  tag: {id: name, roles: {view: public}, fields: {name: string}}
  shelf: {roles: {view: public}, fields: {name: string, floor: integer?}}
  book:
    roles: {view: public}
    fields: {name: string, count: integer?, date: date?, shelf: relation?, tags: {type: relations, relation: tag}}";

fn library(backend: Backend) -> Project {
    let project = migrated(backend, SPEC);
    project.sql(
        "INSERT INTO app_tag (name) VALUES ('sea'); INSERT INTO app_shelf (name, floor) VALUES ('top', 2);
         INSERT INTO app_book (name, count, shelf_id) VALUES ('=a', 3, 1), ('b, c', 3, NULL), ('d', -1, 1), ('e', NULL, NULL);
         INSERT INTO app_book_tags VALUES (1, 1)",
    );
    project
}

fn many_books(backend: Backend, count: usize) -> Project {
    let project = migrated(backend, SPEC);
    let rows: Vec<String> = (1..=count).map(|at| format!("('b{at}', {})", at % 3)).collect();
    project.sql(&format!("INSERT INTO app_book (name, count) VALUES {}", rows.join(",")));
    project
}

/// A reply with no times, and with its URLs made relative.
#[track_caller]
fn reply(server: &Server, path: &str) -> Value {
    fn level(value: &mut Value, origin: &str) {
        match value {
            Value::String(text) => *text = text.replace(origin, "~"),
            Value::Array(items) => items.iter_mut().for_each(|item| level(item, origin)),
            Value::Object(entries) => {
                entries.retain(|name, _| name != "created" && name != "updated");
                entries.values_mut().for_each(|item| level(item, origin));
            }
            _ => {}
        }
    }
    let response = server.get(path.trim_start_matches('~')).success();
    assert_eq!(response.header("content-type"), "application/json");
    let mut value = response.json();
    level(&mut value, server.url());
    value
}

fn each_route_has_its_shape(backend: Backend) {
    let project = library(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    let sea = json!({"id": 1, "name": "sea", "api_url": "~/tag/sea/"});
    let book = |shelf: Value| json!({"id": 1, "name": "=a", "count": 3, "date": null, "shelf": shelf, "tags": [sea], "api_url": "~/book/1/"});
    let listed = book(json!({"id": 1, "name": "top", "api_url": "~/shelf/1/"}));
    assert_eq!(
        reply(&server, "/")["x-lists"],
        json!({"tag": "~/tag/", "shelf": "~/shelf/", "book": "~/book/"})
    );
    let cases = [
        ("/status", json!({"message": "System check successful", "encryption": false})),
        (
            "/book/?count__exact=3&shelf=top&refresh=1",
            json!({"count": 1, "next": null, "previous": null, "results": [listed]}),
        ),
        ("/book?name=none", json!({"count": 0, "next": null, "previous": null, "results": []})),
        ("/book/1", book(json!({"id": 1, "name": "top", "floor": 2, "api_url": "~/shelf/1/"}))),
        (
            "/book/4/",
            json!({"id": 4, "name": "e", "count": null, "date": null, "shelf": null, "tags": [], "api_url": "~/book/4/"}),
        ),
        (
            "/tag/sea/",
            json!({"id": 1, "name": "sea", "api_url": "~/tag/sea/", "book": "~/book/?tags__id=1"}),
        ),
        (
            "/book/json/?limit=1",
            json!([{"id": 1, "name": "=a", "count": 3, "date": null, "shelf": "top", "tags": ["sea"]}]),
        ),
        (
            "/book/json?fields=n=name,shelf__floor&ordering=-name&limit=2",
            json!([{"n": "e", "shelf__floor": null}, {"n": "d", "shelf__floor": 2}]),
        ),
        ("/book/json/?name=none", json!([])),
        ("/book/values/count/", json!({"count": 2, "results": [-1, 3]})),
        ("/book/values/shelf?count__gt=0", json!({"count": 1, "results": ["top"]})),
        ("/book/values/date/", json!({"count": 0, "results": []})),
        ("/book/count/count/", json!({"count": 2})),
        ("/book/count/shelf__floor/", json!({"count": 1})),
        ("/book/count/?shelf__isnull=true", json!({"count": 2})),
    ];
    for (path, expected) in cases {
        checks.equal(path, reply(&server, path), expected);
    }

    let books = reply(&server, "/shelf/1/")["book"].take();
    assert_eq!(
        joined(&reply(&server, books.as_str().unwrap_or_default())["results"], "name"),
        "=a d"
    );
    let csv = server.get("/book/csv/?fields=name,count,tags").success();
    assert_eq!(csv.header("content-type"), "text/csv; charset=utf-8");
    assert_eq!(
        csv.body,
        "name,count,tags\n'=a,3,\"[\"\"sea\"\"]\"\n\"b, c\",3,[]\nd,-1,[]\ne,,[]\n"
    );
    assert_eq!(server.get("/book/csv/?fields=name&limit=1&raw=true").success().body, "name\n=a\n");
    assert_eq!(server.request("HEAD", "/book/", &[]).success().body, "");
    server.get("/-/live").success();
    server.get("/-/ready").success();
}

fn following_next_visits_each_row_once(backend: Backend) {
    let project = many_books(backend, 1200);
    let server = project.serve();

    // Nearly all rows tie, and the last page is exactly full.
    let mut pages = vec![reply(
        &server,
        r#"/book/?count=200&ordering=-count&OR={"count.gt": 0, "name": "a%26b"}"#,
    )];
    while let Some(next) = pages[pages.len() - 1]["next"].as_str() {
        pages.push(reply(&server, next));
    }

    let ids =
        pages.iter().flat_map(|page| items(&page["results"])).filter_map(|row| row["id"].as_u64());
    let expected = (2..=1200).step_by(3).chain((1..=1200).step_by(3));
    assert_eq!(ids.collect::<Vec<_>>(), expected.collect::<Vec<u64>>());
    assert_eq!(pages.iter().map(|page| &page["count"]).collect::<Vec<_>>(), [&json!(800); 4]);
    assert_eq!(pages[0]["previous"], Value::Null);
    assert_eq!(reply(&server, pages[1]["previous"].as_str().unwrap_or_default()), pages[0]);
    for (query, rows) in [("", 50), ("count=5000", 1000), ("count=1000&page=2", 200)] {
        let page = reply(&server, &format!("/book/?{query}"));
        assert_eq!(
            (items(&page["results"]).len(), &page["count"]),
            (rows, &json!(1200)),
            "{query}"
        );
    }
}

fn a_row_is_found_at_its_own_url(backend: Backend) {
    let project = migrated(backend, SPEC);
    project.sql("INSERT INTO app_tag (name) VALUES ('csv'), ('count'), ('a/b?c#d%'), ('é 🌾'), ('null'), ('a+b'), ('7'), ('A'), ('a')");
    let server = project.serve();

    let page = reply(&server, "/tag/");

    assert_eq!(page["count"], 9);
    for row in items(&page["results"]) {
        assert_eq!(reply(&server, row["api_url"].as_str().unwrap_or_default())["id"], row["id"]);
    }
}

fn errors_are_problems_with_stable_codes(backend: Backend) {
    let project = library(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    let cases = [
        ("GET /books/", 401, "access.sign_in_needed", None),
        ("GET /book/1/2/", 404, "api.not_found", None),
        ("GET /book/9/", 404, "row.not_found", None),
        ("GET /book/x/", 404, "row.not_found", None),
        ("GET /book/99999999999999999999/", 404, "row.not_found", None),
        ("GET /tag/%00/", 404, "row.not_found", None),
        ("GET /book/?page=2", 404, "api.not_found", Some("page")),
        ("GET /book/?page=18446744073709551615", 404, "api.not_found", Some("page")),
        ("GET /book/?page=0", 400, "query.bad_value", Some("page")),
        ("GET /book/?count=0", 400, "query.bad_value", Some("count")),
        ("GET /book/?nmae=a", 400, "query.unknown_field", Some("nmae")),
        ("GET /book/?name__near=a", 400, "query.unknown_lookup", Some("name__near")),
        ("GET /book/?name=%00", 400, "query.bad_value", Some("name")),
        ("GET /book/?date=soon", 400, "query.bad_value", Some("date")),
        ("GET /book/?fields=name", 400, "query.malformed", Some("fields")),
        ("GET /book/json/?limit=-1", 400, "query.bad_value", Some("limit")),
        ("GET /book/csv/?fields=nmae", 400, "query.unknown_field", Some("nmae")),
        ("GET /book/values/na=me/", 400, "query.unknown_field", Some("na=me")),
        ("GET /book/count/nmae/", 400, "query.unknown_field", Some("nmae")),
        ("POST /book/", 401, "access.sign_in_needed", None),
        ("OPTIONS /book/1/", 405, "api.method_not_allowed", None),
    ];
    for (request, status, code, field) in cases {
        let (method, path) = request.split_once(' ').expect("a request has a method");
        let response = server.request(method, path, &[]);
        let body = response.json();
        let is_explained = ["detail", "hint"]
            .iter()
            .all(|key| body[key].as_str().is_some_and(|text| !text.is_empty()));
        checks.equal(
            request,
            json!([
                response.status,
                response.header("content-type"),
                body["status"],
                body["code"],
                body["field"],
                is_explained
            ]),
            json!([status, "application/problem+json", status, code, field, true]),
        );
    }

    // What the database says is for the log alone.
    project.sql("DROP TABLE app_book_tags");
    for path in ["/book/", "/book/csv/"] {
        let response = server.get(path).has_status(500);
        assert_eq!(response.json()["code"], "database.failed");
        assert!(!response.body.contains("app_book"), "{response}");
    }
}

fn a_stream_is_whole_or_cut_off(backend: Backend) {
    let project = many_books(backend, 3000).with_env("GRISTMILL_DATABASE_CONNECTIONS", "2");
    let server = project.serve();
    let names: Vec<String> = (1..=3000).map(|at| format!("b{at}")).collect();

    // One stream runs at a time, so each must give its turn back, even if nobody reads it.
    server.request("HEAD", "/book/csv/", &[]).success();
    assert_eq!(
        joined(&server.get("/book/json/?limit=0").success().json(), "name"),
        names.join(" ")
    );
    assert_eq!(
        server.get("/book/csv/?fields=name").success().body,
        format!("name\n{}\n", names.join("\n"))
    );
    let values = server.get("/book/values/name/").success().json();
    assert_eq!((items(&values["results"]).len(), &values["count"]), (3000, &json!(3000)));

    let unreadable = ["'soon'", "'infinity'", "'2024-00-00'"][backend as usize];
    project.sql(&format!("UPDATE app_book SET date = {unreadable} WHERE id = 3000"));
    let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
    let read = agent
        .get(format!("{}/book/csv/", server.url()))
        .call()
        .and_then(|response| response.into_body().read_to_string());
    assert!(read.is_err(), "a stream that failed ended as if it were whole");
    server.get("/book/csv/?limit=1").success();
}

fn a_read_sees_the_last_write_and_sigterm_ends_the_server(backend: Backend) {
    let project = library(backend);
    let server = project.serve();
    assert_eq!(reply(&server, "/book/3/")["count"], -1);

    run(&project, "book save d count=8").success();
    assert_eq!(reply(&server, "/book/3/")["count"], 8);

    // Its statements outlive a change to the table.
    project.write_spec(SPEC.replace("date: date?", "date: date?, year: integer?"));
    run(&project, "book save d count=9 year=1").success();
    assert_eq!(reply(&server, "/book/3/")["count"], 9);

    run(&project, "book remove d --force").success();
    server.get("/book/3/").has_status(404);
    server.terminate().success();
}

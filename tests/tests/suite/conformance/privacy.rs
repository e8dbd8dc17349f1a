//! What a spec does not make public cannot be reached, or told from what does not exist.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::Value;

use super::support::{Checks, json_of, migrated};

on_every_backend!(
    no_reply_holds_anything_private,
    a_private_name_is_answered_as_one_that_does_not_exist,
    a_disabled_operation_has_no_route_and_no_link,
);

/// Every private name and value holds the word `secret`.
const SPEC: &str = "data:
  secret_vault: {fields: {name: string}}
  secret_off: {api: false, roles: {view: public}, fields: {name: string, book: relation?}}
  secret_edited: {roles: {edit: public}, fields: {name: string}}
  secret_shut:
    roles: {view: public}
    disable_ops: [list, retrieve]
    fields: {name: string, book: {type: relation?, related_name: secret_shuts}}
  secret_base: {hidden_fields: [secret_note], fields: {name: string, secret_note: string?}}
  annex: {extend: secret_base, roles: {view: public}}
  shelf:
    key: secret_code
    roles: {view: public}
    hidden_fields: [secret_code]
    fields: {secret_code: string, name: string}
  ticket:
    roles: {view: public}
    disable_ops: [list]
    fields: {name: string, book: {type: relation?, related_name: secret_tickets}}
  log: {roles: {view: public}, disable_ops: [retrieve], fields: {name: string}}
  book:
    roles: {view: public}
    hidden_fields: [secret_price, secret_shelf, limit]
    fields:
      name: string
      limit: integer?
      secret_price: string?
      shelf: relation?
      log: relation?
      secret_shelf: {type: relation?, relation: shelf, related_name: secret_books}
      secret_vault: relation?
      secret_shut: relation?
      secret_base: {type: relation?, related_name: secret_readers}
      secret_vaults: {type: relations, relation: secret_vault, related_name: all}";

fn project(backend: Backend) -> Project {
    let project = migrated(backend, SPEC);
    project.sql(
        "INSERT INTO app_secret_vault (name) VALUES ('secret'); INSERT INTO app_secret_shut (name) VALUES ('secret');
         INSERT INTO app_secret_base (name, secret_note) VALUES ('wing', 'secret'); INSERT INTO app_annex VALUES (1);
         INSERT INTO app_shelf (secret_code, name) VALUES ('secret', 'top'); INSERT INTO app_log (name) VALUES ('l');
         INSERT INTO app_book (name, secret_price, shelf_id, log_id, secret_shelf_id, secret_vault_id, secret_shut_id, secret_base_id)
           VALUES ('emma', 'secret', 1, 1, 1, 1, 1, 1);
         INSERT INTO app_book_secret_vaults VALUES (1, 1); INSERT INTO app_ticket (name, book_id) VALUES ('t', 1)",
    );
    project
}

fn no_reply_holds_anything_private(backend: Backend) {
    let project = project(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    let mut cases = vec![
        ("/".to_owned(), 200),
        ("/openapi.json".to_owned(), 200),
        ("/ticket/1/".to_owned(), 200),
        ("/secre/".to_owned(), 401),
    ];
    for data in ["book", "shelf", "annex"] {
        let routes = [
            ("", 200),
            ("1/", 200),
            ("json/", 200),
            ("csv/?fields=atomic", 200),
            ("9/", 404),
            ("?zzz=1", 400),
            ("?secre=1", 400),
        ];
        cases.extend(routes.map(|(route, status)| (format!("/{data}/{route}"), status)));
        checks.equal(data, server.get(&format!("/{data}/count/?q=secret")).body, r#"{"count":0}"#);
    }
    cases.extend(
        [("/book/values/shelf/", 200), ("/book/?shelf=x", 400), ("/book/?shelf__zzz=1", 400)]
            .map(|(path, status)| (path.to_owned(), status)),
    );

    for (path, status) in cases {
        let response = server.get(&path);
        let leak = response.body.find("secret").map(|at| format!("{:.40}", &response.body[at..]));
        checks.equal(path, (response.status, leak), (status, None));
    }
    // The command line is the owner's, and sees it all.
    assert_eq!(json_of(&project, "book get emma")["secret_vault"], "secret");
}

fn a_private_name_is_answered_as_one_that_does_not_exist(backend: Backend) {
    let project = project(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    let mut paths = Vec::new();
    for data in ["secret_vault", "secret_off", "secret_edited", "secret_shut", "secret_base"] {
        paths.extend(
            ["", "1/", "json/", "csv/", "values/name/", "count/"]
                .map(|route| format!("/{data}/{route}")),
        );
    }
    let names = [
        ("book", "secret_price"),
        ("book", "secret_vault"),
        ("book", "secret_vault_id"),
        ("book", "secret_vaults.name"),
        ("book", "secret_shelf.name"),
        ("book", "secret_off.name"),
        ("book", "secret_shut.name"),
        ("book", "secret_shuts.name"),
        ("book", "secret_tickets.name"),
        ("book", "shelf.secret_code"),
        ("shelf", "secret_books"),
        ("shelf", "book.secret_price"),
        ("annex", "secret_note"),
        ("annex", "secret_readers"),
    ];
    for (data, name) in names {
        let routes = [
            "?@=1",
            "?-@.isnull=true",
            r#"?OR={"@":1}"#,
            "?ordering=@",
            "json/?fields=@",
            "csv/?fields=x=@",
            "values/@/",
            "count/@/",
        ];
        paths.extend(routes.map(|route| format!("/{data}/{}", route.replace('@', name))));
    }

    for path in paths {
        let (private, absent) = (server.get(&path), server.get(&path.replace("secret", "absent")));
        checks.equal(path, private.body.replace("secret", "absent"), absent.body);
    }
    assert_eq!(
        server.get("/book/?limit=1").json()["code"],
        server.get("/shelf/?limit=1").json()["code"]
    );
}

fn links(value: &Value, found: &mut Vec<String>) {
    match value {
        Value::String(text) if text.starts_with("http://") => found.push(text.clone()),
        Value::Array(items) => items.iter().for_each(|item| links(item, found)),
        Value::Object(entries) => entries.values().for_each(|item| links(item, found)),
        _ => {}
    }
}

fn a_disabled_operation_has_no_route_and_no_link(backend: Backend) {
    let project = project(backend);
    let server = project.serve();
    let document = server.get("/openapi.json").success().json();

    for (path, documented) in [
        ("/ticket/", "/ticket/"),
        ("/ticket/csv/", "/ticket/csv/"),
        ("/ticket/count/id/", "/ticket/count/{field}/"),
        ("/log/1/", "/log/{id}/"),
    ] {
        server.get(path).has_status(404);
        assert!(document["paths"].get(documented).is_none(), "{documented} is documented");
    }

    let mut urls = vec![format!("{}/", server.url()), format!("{}/ticket/1/", server.url())];
    let mut visited = Vec::new();
    while let Some(url) = urls.pop() {
        if !visited.contains(&url) && !url.ends_with("/-/docs/") && !url.contains("/schema/") {
            links(&server.get(&url[server.url().len()..]).success().json(), &mut urls);
            visited.push(url);
        }
    }
    assert!(visited.iter().any(|url| url.ends_with("/shelf/1/")), "{visited:?}");
}

//! Who may write what, and what a reader or a refused writer can learn.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{fault, library};
use crate::access::support::{ADMIN, Team};
use crate::conformance::support::{Checks, parameter};

on_every_backend!(
    a_nested_change_needs_the_right_to_edit_its_type,
    no_read_depends_on_a_row_of_another_group,
    a_write_neither_reaches_nor_names_what_is_hidden,
);

const SPEC: &str = "
roles: {staff: Works here}
data:
  city: {roles: {edit: staff}, fields: {name: string}}
  site:
    mixins: [group]
    roles: {edit: staff}
    fields: {name: string, size: integer?, info: json?, city: {type: relation?, on_delete: cascade}}
  visit:
    roles: {edit: staff}
    hidden_fields: [secret_fee]
    fields:
      name: string
      secret_fee: integer?
      site: {type: relation?, on_delete: set_null}
      stops: {type: relations, relation: site, related_name: tours}
  permit: {roles: {edit: staff}, hidden_fields: [secret_number], fields: {name: string, secret_number: integer}}
  log: {roles: {edit: staff}, disable_ops: [create, destroy], fields: {name: string, visit: relation?}}
  secret_base: {fields: {name: string, code: {type: string?, unique: true}}}
  annex: {extend: secret_base, roles: {edit: staff}}
  secret_file: {fields: {name: string, visit: {type: relation, on_delete: protect}}}
";

/// The team, and the token of someone from whom the site `secret` is hidden.
fn team(backend: Backend) -> (Team, String) {
    let team = Team::new(backend, SPEC);
    let token = team.user("nora", "staff,north");
    team.prepare(
        "group save south
         city save Oslo
         site save open size=1 --city Oslo
         site save secret size=100 info.a=1 --city Oslo --groups south
         visit save first --site open --stops open,secret
         visit save second secret_fee=5 --site secret --stops secret
         secret_file save secret --visit first",
    );
    (team, token)
}

fn a_nested_change_needs_the_right_to_edit_its_type(backend: Backend) {
    let (team, mut checks) = (library(backend), Checks::default());
    team.create("book", r#"{"name": "a", "pages": 1}"#);
    let (reader, nobody) = (team.user("rae", "reader"), team.user("nob", ""));
    for (token, line, body, expected) in [
        ("", "POST /tag/", r#"{"name": "t"}"#, "401 access.sign_in_needed"),
        ("forged", "POST /tag/", r#"{"name": "t"}"#, "401 access.bad_token"),
        (&nobody, "POST /tag/", r#"{"name": "t"}"#, "403 access.denied"),
        (&nobody, "POST /book/", r#"{"name": "b"}"#, "404 api.not_found"),
        (&reader, "PUT /book/1/", "{}", "403 access.denied"),
        (&reader, "DELETE /book/1/", "", "403 access.denied"),
        (
            &reader,
            "POST /review/",
            r#"{"name": "r", "stars": 1, "book": {"name": "b"}}"#,
            "403 access.denied /book",
        ),
        (
            &reader,
            "POST /review/",
            r#"{"name": "r", "stars": 1, "book": {"name": "a", "pages": 2}}"#,
            "403 access.denied /book",
        ),
        (
            &reader,
            "POST /review/",
            r#"{"name": "r", "stars": 1, "book": {"id": 1, "tags": [{"name": "t"}]}}"#,
            "403 access.denied /book/tags/0",
        ),
        (
            &reader,
            "POST /review/",
            r#"{"name": "r", "stars": 1, "book": {"name": "a", "pages": 1}}"#,
            "201",
        ),
    ] {
        checks.equal(format!("{line} {body}"), fault(&team.write_as(token, line, body)), expected);
    }
    assert_eq!(
        team.stored("SELECT name, pages, (SELECT count(*) FROM app_tag) FROM app_book"),
        "a 1 0"
    );
}

/// Each reply must be what it is once the hidden row is gone.
fn no_read_depends_on_a_row_of_another_group(backend: Backend) {
    let (team, token) = team(backend);
    let cases = [
        "site/",
        "site/2/",
        "site/count/",
        "site/values/size/",
        "site/csv/",
        "site/parquet/",
        "site/?q=secret",
        "site/?cursor=last&count=1",
        "site/json/?fields=size:SUM,size:MAX,name:CONCAT,id:COUNT",
        "site/json/?fields=city,size:AVG",
        "city/?expand=site",
        "city/1/?expand=site__visit",
        "city/?site__size__gt=1",
        "city/?site:COUNT=2",
        "city/?site__size:MAX__gt=1",
        "city/json/?fields=name,site__size:SUM,site:COUNT",
        "city/json/?fields=site__name",
        "city/?site__info__a=1",
        "visit/",
        "visit/2/",
        "visit/?expand=site,stops",
        "visit/?site__isnull=true",
        "visit/?site_id=2",
        "visit/?-stops=secret",
        "visit/?ordering=site__size&cursor=&count=1",
        "visit/?ordering=-site_id",
        "visit/?ordering=(-stops__size:SUM)",
        "visit/?id=(site_id)",
        "visit/json/?fields=site_id,(site__size*2),site__info__a",
        "visit/json/?fields=site,id:COUNT",
        "visit/json/?fields=stops,stops__size:SUM",
        "visit/json/?fields=(site__size^1000)",
        "visit/values/site__name/",
        "visit/count/stops/",
        "visit/?site__city__name=Oslo",
    ];
    let read = |case: &str| {
        let (route, query) = case.split_once('?').unwrap_or((case, ""));
        let pairs: Vec<String> = query
            .split('&')
            .filter_map(|pair| pair.split_once('='))
            .map(|(name, value)| parameter(name, value))
            .collect();
        let response = team.get(&token, &format!("/{route}?{}", pairs.join("&")));
        assert!(response.status == 200 || case == "site/2/", "{response}");
        (response.body, response.headers.get("etag").cloned())
    };
    let before = cases.map(read);
    team.project.sql("DELETE FROM app_site WHERE name = 'secret'");
    let mut checks = Checks::default();
    cases.into_iter().zip(before).for_each(|(case, before)| checks.equal(case, before, read(case)));
}

fn a_write_neither_reaches_nor_names_what_is_hidden(backend: Backend) {
    let ((team, token), mut checks) = (team(backend), Checks::default());
    for (line, body, expected) in [
        ("PUT /site/2/", r#"{"size": 1}"#, "404 row.not_found"),
        ("DELETE /site/2/", "", "404 row.not_found"),
        ("POST /site/", r#"{"name": "secret", "size": 1}"#, "403 access.denied"),
        ("DELETE /city/1/", "", "403 access.denied"),
        ("DELETE /visit/1/", "", "409 row.in_use"),
        ("POST /permit/", r#"{"name": "p"}"#, "422 row.invalid"),
        (
            "POST /annex/",
            r#"[{"name": "a", "code": "1"}, {"name": "b", "code": "1"}]"#,
            "422 row.invalid code /1/code",
        ),
        ("POST /log/", r#"{"name": "l"}"#, "405 api.method_not_allowed"),
        ("PUT /visit/1/", r#"{"log": [{"name": "l"}]}"#, "405 api.method_not_allowed /log/0"),
        (
            "POST /-/batch/",
            r#"[{"op": "remove", "type": "log", "id": 1}]"#,
            "405 api.method_not_allowed /0",
        ),
    ] {
        let response = team.write_as(&token, line, body);
        checks.equal(
            format!("{line} {body}"),
            (fault(&response).as_str(), response.body.contains("secret")),
            (expected, false),
        );
    }
    // What is hidden is answered as what is not there.
    for (line, body, hidden, missing) in [
        ("PUT /visit/1/", r#"{"site": X}"#, "2", "7"),
        ("PUT /visit/1/", r#"{"site": {"id": X}}"#, "2", "7"),
        ("PUT /visit/1/", r#"{"stops": {"remove": [X]}}"#, "2", "7"),
        ("PUT /visit/1/", r#"{"stops": {"remove": [{"name": "X"}]}}"#, "secret", "public"),
        ("PUT /visit/1/", r#"{"X": 1}"#, "secret_fee", "secret_fez"),
        ("PUT /visit/1/", r#"{"X": []}"#, "secret_file", "secret_fize"),
        (
            "POST /-/batch/",
            r#"[{"op": "remove", "type": "X", "id": 1}]"#,
            "secret_file",
            "secret_fize",
        ),
    ] {
        let answer = |name| team.write_as(&token, line, &body.replace('X', name)).body;
        checks.equal(body, answer(hidden), answer(missing).replace(missing, hidden));
    }

    // A row that is sent back as it was read keeps what its reader could not see.
    team.write_as(&token, "PUT /visit/2/", &team.get(&token, "/visit/2/").success().body).success();
    team.write_as(&token, "PUT /visit/1/", r#"{"stops": []}"#).success();
    let visits = team.get(ADMIN, "/visit/json/?fields=site,stops").json();
    assert_eq!(
        visits,
        json!([{"site": "open", "stops": ["secret"]}, {"site": "secret", "stops": ["secret"]}])
    );
    assert_eq!(team.stored("SELECT size FROM app_site ORDER BY id"), "1, 100");
    let document = team.get(&token, "/openapi.json").success().body;
    assert!(
        document.contains("visit.patch")
            && !document.contains("secret")
            && !document.contains("log.save")
    );
}

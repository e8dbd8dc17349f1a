//! Finding one's way: `q`, `help`, and the names near a misspelt one.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::library::library;
use super::support::Reader;
use crate::conformance::support::migrated;

on_every_backend!(
    each_word_of_q_occurs_in_some_text_field,
    help_and_near_misses_name_what_there_is
);

fn each_word_of_q_occurs_in_some_text_field(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  gauge: {roles: {view: public}, fields: {level: integer?}}
  note:
    roles: {view: public}
    fields: {name: string, body: text?, mail: email?, size: integer?, extra: json?, help: string?, schema: string?}",
    );
    project.sql(
        r#"INSERT INTO app_gauge (level) VALUES (1);
         INSERT INTO app_note (name, body, mail, size, extra, help) VALUES
           ('oak', 'Old ÉLM tree', 'ann@example.org', 77, '{"k":"fir"}', 'yes'),
           ('elm', '100% (oak)', NULL, 1, NULL, NULL), ('ash', NULL, NULL, 1, NULL, NULL)"#,
    );
    let mut reader = Reader::of(project);
    reader.finds(&[
        ("note?q=OAK", "oak elm"),
        ("note?q=élm", "oak"),
        ("note?q=elm", "elm"),
        ("note?q=  tree   ANN@ oak ", "oak"),
        ("note?q=oak ash", ""),
        ("note?q=%", "elm"),
        ("note?q=_", ""),
        ("note?q=(oak)", "elm"),
        ("note?q=77", ""),
        ("note?q=fir", ""),
        ("note?q=", "oak elm ash"),
        ("note?q=oak&size=1", "elm"),
        ("note?q=a\0", "query.bad_value"),
        // These are fields here, so they ask for no help.
        ("note?help=yes", "oak"),
        ("note?schema=x", ""),
    ]);
    reader.tables(&[
        ("note?q=oak&fields=size:SUM", "78"),
        ("note?fields=help", "yes; null; null"),
        ("gauge?q=1", ""),
    ]);
    assert_eq!(reader.json("note/count?q=oak"), json!({"count": 2}));
    assert_eq!(reader.json("note/values/size?q=ash")["results"], json!([1]));
}

fn help_and_near_misses_name_what_there_is(backend: Backend) {
    let mut reader = Reader::of(library(backend));
    for (route, named, unnamed) in [
        ("book", ["cursor", "pages"], "limit"),
        ("book/csv", ["raw", "pages"], "cursor"),
        ("book/json", ["limit", "ordering"], "expand"),
        ("book/count", ["q", "pages"], "ordering"),
        ("book/values/name", ["q", "pages"], "cursor"),
        ("book/1", ["expand", "id"], "ordering"),
    ] {
        let help = reader.json(&format!("{route}?help")).to_string();
        let has = |name: &str| help.contains(&format!("\"{name}\""));
        reader.checks.equal(
            route,
            (named.map(has), has(unnamed), has("novel")),
            ([true; 2], false, false),
        );
        for other in ["help=true", "schema", "fields=help"] {
            let case = format!("{route}?{other}");
            reader.checks.equal(&case, reader.get(&case).json().to_string(), help.as_str());
        }
    }

    for (case, code, near) in [
        ("book?pagse=1", "query.unknown_field", "pages"),
        ("book?author.bron.gt=1", "query.unknown_field", "born"),
        (r#"book?OR={"~pirce": 1}"#, "query.unknown_field", "price"),
        ("book?ordering=-daet", "query.unknown_field", "date"),
        ("book?expand=tgas", "query.unknown_field", "tags"),
        ("book?pages.gt=(pirce * 2)", "query.unknown_field", "price"),
        ("book/json?fields=pagse:SUM", "query.unknown_field", "pages"),
        ("book/values/nmae", "query.unknown_field", "name"),
        ("book?name.icontians=a", "query.unknown_lookup", "icontains"),
        ("book?date.yaer=2020", "query.unknown_lookup", "year"),
        ("book/json?fields=pages:STDEV", "query.unknown_lookup", "STDDEV"),
        ("author?book:CUONT=1", "query.unknown_lookup", "COUNT"),
        ("boko", "access.sign_in_needed", "book"),
    ] {
        let problem = reader.get(case).json();
        reader.checks.equal(
            case,
            json!([problem["code"], problem["similar"][0]]),
            json!([code, near]),
        );
    }
    let far = reader.get("book?zzzzzz=1").has_status(400).json();
    assert!(far["similar"].as_array().is_none_or(Vec::is_empty), "{far}");
}

//! `save`.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::{Value, json};

use super::support::{GARDEN, check_errors, garden, last_job, project, rows, typed};

on_every_backend!(
    save_changes_only_what_it_is_given,
    a_save_that_breaks_a_rule_stores_nothing,
    without_a_key_save_finds_its_row_by_the_identity,
);

/// Each `save` says what it did, and prints a row that has the given values.
#[track_caller]
fn check(project: &Project, data: &str, cases: &[(&str, &str, Value)]) {
    for (arguments, verdict, expected) in cases {
        let outcome = typed(project, &format!("{data} save --format json {arguments}")).success();
        assert!(outcome.stderr.ends_with(&format!("{data} {verdict}\n")), "{outcome}");
        for (name, value) in expected.as_object().expect("an object") {
            assert_eq!(outcome.json().get(name), Some(value), "{name}\n{outcome}");
        }
    }
}

#[rustfmt::skip]
fn save_changes_only_what_it_is_given(backend: Backend) {
    let project = garden(backend);
    check(&project, "tree", &[
        ("c park=Central --city Moss", "created", json!({"tag": "c", "kind": "oak", "height": null})),
        ("c", "unchanged", json!({"tag": "c"})),
        ("c height=-3 note=a=b", "updated", json!({"height": -3, "note": "a=b"})),
        ("c height=-3.0", "unchanged", json!({"note": "a=b"})),
        ("c height=null note=null", "updated", json!({"height": null, "note": "null"})),
        ("c note= kind=ash", "updated", json!({"note": null, "kind": "ash"})),
        ("c settings.color=red settings.size.top=2", "updated", json!({"settings": {"color": "red", "size": {"top": 2}}})),
        ("c settings__size=[1]", "updated", json!({"settings": {"color": "red", "size": [1]}})),
        ("c tag=d", "updated", json!({"tag": "d", "kind": "ash"})),
        ("e tag=e park_id=1", "created", json!({"tag": "e"})),
        ("tag=a park=Central --city Moss height=21", "updated", json!({"height": 21})),
    ]);
    let sql = "SELECT tag, height, c.name FROM app_tree
        JOIN app_park p ON p.id = park_id JOIN app_city c ON c.id = city_id";
    assert_eq!(rows(&project, sql), ["a 10 Oslo", "a 21 Moss", "b 5 Oslo", "d NULL Moss", "e NULL Oslo"]);

    for (arguments, labels) in [
        ("labels=old,tall", "old tall"),
        ("labels=+sick,-old", "sick tall"),
        ("--labels -tall", "sick"),
        ("--labels '+a b'", "a b sick"),
        ("--labels '-a b'", "sick"),
        ("--labels old --labels tall", "old tall"),
        ("labels=", ""),
        ("labels='[\"x,y\"]'", "x,y"),
        ("--labels ''", ""),
    ] {
        check(&project, "tree", &[(&format!("b {arguments}"), "updated", json!({}))]);
        let sql = "SELECT name FROM app_tree_labels JOIN app_label l ON l.id = label_id";
        assert_eq!(rows(&project, sql).join(" "), labels, "{arguments}");
    }
}

fn a_save_that_breaks_a_rule_stores_nothing(backend: Backend) {
    let project = garden(backend);
    let everything =
        || ["tree", "label", "city"].map(|t| rows(&project, &format!("SELECT * FROM app_{t}")));
    let before = everything();

    check_errors(
        &project,
        &[
            ("tree save b height=tall", 1, "row.invalid", "height `tall`"),
            ("tree save b kind=elm", 1, "row.invalid", "kind `elm`"),
            ("tree save b tag=far-too-long", 1, "row.invalid", "`max_length` is 8"),
            ("tree save b tag=a", 1, "row.invalid", "must be unique"),
            ("tree save b tag=", 1, "row.invalid", "tag: required"),
            ("tree save b park=", 1, "row.invalid", "park: required"),
            ("tree save c height=1", 1, "row.invalid", "park: required"),
            ("tree save c --park Lost", 1, "row.not_found", "no park with name `Lost`"),
            ("tree save c --park Central", 1, "row.ambiguous", "`--city`"),
            ("tree save c park_id=99", 1, "row.invalid", "the id of no park"),
            ("tree save c tag=d park_id=1", 1, "row.not_found", "no tree with tag `c`"),
            ("tree save a height=1", 1, "row.ambiguous", "`--park`"),
            ("tree save b hieght=1", 2, "query.unknown_field", "did you mean `height`?"),
            ("city save nmae=Voss", 2, "query.unknown_field", "did you mean `name`?"),
            ("tree save b created=2020-01-01", 2, "query.unknown_field", "set by Gristmill"),
            ("tree save b height.x=1", 2, "query.unknown_field", "no JSON field"),
            ("tree save b note=two words", 2, "command.usage", "in quotes"),
            ("tree save b height=1 height=2", 2, "command.usage", "given twice"),
            ("tree save", 2, "command.usage", "nothing to save"),
            ("tree save b labels=new badge=1", 1, "row.invalid", "badge `1`: must be unique"),
        ],
    );

    assert_eq!(everything(), before);
    assert_eq!(last_job(&project), "failed 1 row.invalid");
}

#[rustfmt::skip]
fn without_a_key_save_finds_its_row_by_the_identity(backend: Backend) {
    let project = project(backend, "
data:
  place: {id_fields: [city, state], key: id, fields: {city: string, state: string?, facts: json?}}
  site: {id_fields: [code, title], key: code, fields: {code: string, title: string, n: integer?}}
  memo: {fields: {words: text}}
");
    check(&project, "place", &[
        ("city=Oslo state=Oslo", "created", json!({"id": 1})),
        ("city=Oslo facts.a=1", "created", json!({"id": 2, "state": null})),
        ("city=Oslo facts.b=2", "updated", json!({"id": 2, "facts": {"a": 1, "b": 2}})),
        ("state=Oslo city=Oslo", "unchanged", json!({"id": 1})),
        ("--id 1 city=Moss", "updated", json!({"city": "Moss", "state": "Oslo"})),
    ]);
    check(&project, "site", &[
        ("code=a title=One", "created", json!({"id": 1})),
        ("code=a n=1", "updated", json!({"id": 1, "n": 1})),
        ("a title=Uno", "updated", json!({"id": 1, "title": "Uno"})),
        ("code=a title=Two", "created", json!({"id": 2})),
        ("a title=Two n=2", "updated", json!({"id": 2, "n": 2})),
    ]);
    check(&project, "memo", &[("words=hi", "created", json!({"id": 1})), ("words=hi", "created", json!({"id": 2}))]);
    check_errors(&project, &[("place save --id 9 city=Voss", 1, "row.not_found", "no place with id `9`")]);
}

#[test]
fn a_key_is_stored_as_it_was_typed() {
    let project = project(Backend::Sqlite, GARDEN);
    for (arguments, name) in [
        ("x=1", "x=1"),
        ("'-a b'", "-a b"),
        ("-5", "-5"),
        ("-- --force", "--force"),
        ("name=name=x", "name=x"),
        ("help", "help"),
    ] {
        check(&project, "city", &[(arguments, "created", json!({"name": name}))]);
    }
    check(&project, "park", &[("p --city '-a b'", "created", json!({"city": "-a b"}))]);
}

#[test]
fn a_relation_named_like_another_flag_has_a_flag_that_ends_in_key() {
    let spec = "data: {format: {fields: {name: string}}, disc: {fields: {name: string, format: relation}}}";
    let project = project(Backend::Sqlite, spec);
    typed(&project, "format save vinyl").success();

    check(&project, "disc", &[("blue --format-key vinyl", "created", json!({"format": "vinyl"}))]);
}

//! Relations to rows of other types.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check, check_with, project, rejects, rows};

on_every_backend!(
    one_file_fills_several_levels_in_any_declared_order,
    a_scope_tells_targets_with_one_key_apart,
    an_unknown_key_is_rejected_left_null_or_created,
    a_created_target_takes_its_scope,
    a_cell_replaces_a_many_to_many_set,
    a_formatter_applies_to_each_key_of_a_set,
);

const PLACES: &str = "
data:
  country: {fields: {name: string}}
  city: {fields: {name: string, country: relation}, meta: {scope: country}}
  street: {fields: {name: string, city: relation}, meta: {scope: city}}
  house: {fields: {name: string, street: relation?}}
import:
  streets:
    source: csv_file
    file: rows.csv
    data:
      street:
        map: {name: STREET}
        relations: {city: {column: CITY, scope: {country: COUNTRY}}}
      city: {map: {name: CITY}, relations: {country_id: {data: country, column: COUNTRY}}}
      country: {map: {name: COUNTRY}}
  houses: {source: csv_file, file: rows.csv, data: {house: {map: {name: HOUSE}}}}
";
const STREETS: &str =
    "COUNTRY,CITY,STREET\nFR,Paris,Main\nUS,Paris,Main\nUS,Paris,Elm\nUS,Troy,Main";
const HOUSES: &str = "SELECT h.name, s.name, c.name, n.name FROM app_house h
    JOIN app_street s ON s.id = street_id JOIN app_city c ON c.id = city_id
    JOIN app_country n ON n.id = country_id";

fn one_file_fills_several_levels_in_any_declared_order(backend: Backend) {
    let project = project(backend, PLACES);
    let csv = format!("{STREETS}\n,Nowhere,Lost\nUS,,Lost");
    let expected = "country 2 created, 3 repeated, 1 rejected; \
                    city 3 created, 1 repeated, 2 rejected; street 4 created, 2 rejected";

    check_with(&project, &csv, &["streets"], expected);
    check_with(&project, &csv, &["streets"], &expected.replace("created", "unchanged"));

    let sql = "SELECT n.name, c.name, s.name FROM app_street s
        JOIN app_city c ON c.id = city_id JOIN app_country n ON n.id = country_id";
    assert_eq!(
        rows(&project, sql),
        ["FR Paris Main", "US Paris Elm", "US Paris Main", "US Troy Main"]
    );
}

fn a_scope_tells_targets_with_one_key_apart(backend: Backend) {
    let project = project(backend, PLACES);
    let expected = "country 2 created, 2 repeated; city 3 created, 1 repeated; street 4 created";
    check_with(&project, STREETS, &["streets"], expected);
    let csv = "HOUSE,STREET,CITY,COUNTRY,LOWER\nh,Main,Paris,FR,fr";

    for (rule, found) in [
        (
            r#"{"column": "STREET", "scope": {"city.name": "CITY", "city__country": "COUNTRY"}}"#,
            "Main Paris FR",
        ),
        (r#"{"column": "STREET", "scope": {"city": "Troy"}}"#, "Main Troy US"),
        (
            r#"{"column": "STREET", "scope": {"city": {"column": "CITY", "scope": {"country": {"value": "US"}}}}}"#,
            "Main Paris US",
        ),
        (
            r##"{"column": "STREET", "scope": {"city.country.name": "#upper(LOWER)"}}"##,
            "Main Paris FR",
        ),
        (r#"{"value": "Elm"}"#, "Elm Paris US"),
        (r#"{"scope": {"city.country": "COUNTRY"}}"#, "Main Paris FR"),
    ] {
        project.sql("DELETE FROM app_house");
        let rule = format!("data.house.relations.street={rule}");
        check_with(&project, csv, &["houses", &rule], "house 1 created");
        assert_eq!(rows(&project, HOUSES), [format!("h {found}")], "{rule}");
    }

    // Several matches reject the row, even where none would not.
    let rule = r#"data.house.relations.street={"column": "STREET", "missing": "null"}"#;
    check_with(&project, csv, &["houses", rule], "house 1 rejected")
        .stderr_contains("there is more than one street with name `Main`");
}

fn an_unknown_key_is_rejected_left_null_or_created(backend: Backend) {
    let project = project(
        backend,
        "
data:
  owner: {fields: {name: {type: string, max_length: 4}}}
  brand: {auto_create: true, fields: {name: string}}
  car: {fields: {name: string, owner: relation?, brand: relation?}}
import:
  cars:
    source: csv_file
    file: rows.csv
    data: {car: {map: {name: CAR}, relations: {owner: {column: OWNER}, brand: {column: BRAND}}}}
",
    );
    project.run(["owner", "save", "Ann"]).success();
    let csv = "CAR,OWNER,BRAND\na,Ann,Saab\nb,Bob,Saab\nc,Bob,\nd,,Saab\ne,Cecilia,Saab";
    let cars = "SELECT c.name, o.name FROM app_car c LEFT JOIN app_owner o ON o.id = owner_id";
    let all_null = "a Ann,b NULL,c NULL,d NULL,e NULL";

    for (option, expected, stored, is_warned) in [
        ("column=OWNER", "2 created, 3 rejected", "a Ann,d NULL", false),
        ("required=true", "1 created, 4 rejected", "a Ann", false),
        ("required=false", "5 created", all_null, true),
        ("missing=null", "5 created", all_null, true),
        ("missing=create", "4 created, 1 rejected", "a Ann,b Bob,c Bob,d NULL", false),
    ] {
        project.sql("DELETE FROM app_car");
        let option = format!("data.car.relations.owner.{option}");
        let outcome = check_with(&project, csv, &[&option], &format!("car {expected}"));
        assert_eq!(rows(&project, cars).join(","), stored, "{option}");
        assert_eq!(outcome.stderr.contains("car.owner: left empty"), is_warned, "{outcome}");
    }
    assert_eq!(rejects(&project), ["6 car.owner=Cecilia"]);
    assert_eq!(rows(&project, "SELECT name FROM app_owner"), ["Ann", "Bob"]);
    assert_eq!(rows(&project, "SELECT name FROM app_brand"), ["Saab"]);

    let quiet = r#"data.car.relations.owner={"required": false, "warn": false}"#;
    assert_eq!(check_with(&project, csv, &[quiet], "car 1 created, 4 unchanged").stderr, "");
}

fn a_created_target_takes_its_scope(backend: Backend) {
    let project = project(backend, PLACES);
    let expected = "country 1 created; city 1 created; street 1 created";
    check_with(&project, "COUNTRY,CITY,STREET\nUS,Troy,Main", &["streets"], expected);
    let rule = r#"data.house.relations.street={"column": "STREET", "scope": {"city": "CITY"}, "missing": "create"}"#;

    let csv =
        "HOUSE,STREET,CITY\na,Elm,Troy\nb,Elm,Troy\nc,Elm,Atlantis\nd,Main,Troy\n,Unused,Troy";
    check_with(&project, csv, &["houses", rule], "house 3 created, 2 rejected");

    assert_eq!(rows(&project, HOUSES), ["a Elm Troy US", "b Elm Troy US", "d Main Troy US"]);
    assert_eq!(rows(&project, "SELECT name FROM app_street"), ["Elm", "Main"]);
}

const POSTS: &str = "
data:
  tag: {fields: {name: string}}
  post: {fields: {name: string, tags: {type: relations, relation: tag}}}
import:
  posts:
    source: csv_file
    file: rows.csv
    data: {post: {map: {name: POST}, relations: {tags: {column: TAGS}}}}
";
const TAGS: &str = "SELECT t.name FROM app_post_tags JOIN app_tag t ON t.id = tag_id";

fn a_cell_replaces_a_many_to_many_set(backend: Backend) {
    let project = project(backend, POSTS);
    for (cell, option, expected, stored) in [
        ("a, b,a,,c,1,2", "missing=create", "created", "1 2 a b c"),
        ("2,1,c,b,a", "", "unchanged", "1 2 a b c"),
        (r#"[""a"", ""b""]"#, "", "updated", "a b"),
        ("[1, 2]", "", "updated", "1 2"),
        ("b|c", "separator=|", "updated", "b c"),
        ("a,lost", "", "rejected", "b c"),
        ("a,lost", "required=false", "updated", "a"),
        ("lost,gone", "required=false", "unchanged", "a"),
        ("", "required=true", "rejected", "a"),
        ("", "", "updated", ""),
    ] {
        let option = format!("data.post.relations.tags.{option}");
        let arguments = if option.ends_with('.') { vec![] } else { vec![option.as_str()] };
        let csv = format!("POST,TAGS\np,\"{cell}\"");
        check_with(&project, csv, &arguments, &format!("post 1 {expected}"));
        assert_eq!(rows(&project, TAGS).join(" "), stored, "{cell}");
    }
    check(&project, "POST,TAGS\np,a\np,b", "post 1 updated, 1 repeated");
    assert_eq!(rows(&project, TAGS), ["b"]);
}

fn a_formatter_applies_to_each_key_of_a_set(backend: Backend) {
    let project = project(backend, POSTS);
    for (formatter, cell, expected, stored) in [
        ("capitalize", "red, GREEN", "created", "Green Red"),
        ("integer", "1.0,2.0", "updated", "1 2"),
    ] {
        let rule = format!(
            r#"data.post.relations.tags={{"missing": "create", "formatter": "{formatter}"}}"#
        );
        check_with(
            &project,
            format!("POST,TAGS\np,\"{cell}\""),
            &[&rule],
            &format!("post 1 {expected}"),
        );
        assert_eq!(rows(&project, TAGS).join(" "), stored);
    }
}

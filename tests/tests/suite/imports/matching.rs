//! Which stored row a source row means, and what is written to it.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check, check_with, generated, project, rejects, rows};

on_every_backend!(
    the_last_repeat_wins_within_and_across_batches,
    only_mapped_fields_of_changed_rows_are_written,
    keys_are_compared_exactly_and_nulls_are_equal,
    part_of_an_identity_matches_by_the_key,
    a_unique_value_passes_from_one_row_to_another,
    a_column_mapped_to_id_names_rows_and_their_relations,
    a_row_of_a_parent_type_can_become_one_of_its_child,
    values_of_every_type_are_unchanged_the_second_time,
);

const ITEMS: &str = "
data:
  item:
    fields:
      name: string
      size: integer?
      color: {type: string, default: grey}
      note: string?
      code: {type: integer?, unique: true}
import:
  all:
    source: csv_file
    file: rows.csv
    data: {item: {map: {name: NAME, size: SIZE, color: COLOR, note: NOTE}}}
  sizes: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, size: SIZE}}}}
  codes: {source: csv_file, file: rows.csv, data: {item: {map: {name: NAME, code: CODE}}}}
";

fn the_last_repeat_wins_within_and_across_batches(backend: Backend) {
    let project = project(backend, ITEMS);
    let csv = generated("NAME,SIZE", 16_500, |at| match at {
        0 | 16_499 => format!("far,{at}"),
        5 | 6 | 9 => format!("near,{at}"),
        16_383 | 16_384 => format!("edge,{at}"),
        _ => format!("n{at},{at}"),
    });

    check_with(&project, &csv, &["sizes"], "item 16496 created, 4 repeated");
    check_with(&project, &csv, &["sizes"], "item 16496 unchanged, 4 repeated");

    let sql = "SELECT name, size FROM app_item WHERE name IN ('far', 'near', 'edge')";
    assert_eq!(rows(&project, sql), ["edge 16384", "far 16499", "near 9"]);
}

fn only_mapped_fields_of_changed_rows_are_written(backend: Backend) {
    let project = project(backend, ITEMS);
    let csv = "NAME,SIZE,COLOR,NOTE\na,1,red,x\nb,2,blue,y\nc,3,green,z";
    check_with(&project, csv, &["all"], "item 3 created");

    let expected = "item 1 created, 2 updated, 1 unchanged";
    check_with(&project, "SIZE,NAME\n10,a\n2,b\n,c\n4,d", &["sizes"], expected);

    let all = "SELECT name, size, color, note FROM app_item";
    assert_eq!(
        rows(&project, all),
        ["a 10 red x", "b 2 blue y", "c NULL green z", "d 4 grey NULL"]
    );
    assert_eq!(rows(&project, "SELECT name FROM app_item WHERE updated > created"), ["a", "c"]);
    // The first job made the tables.
    assert_eq!(rows(&project, "SELECT name, _job FROM app_item"), ["a 3", "b 2", "c 3", "d 3"]);

    // A null overwrites, and gives the default where the field cannot be null.
    let csv = "NAME,SIZE,COLOR,NOTE\na,,,\n,5,red,";
    check_with(&project, csv, &["all"], "item 1 updated, 1 rejected");
    assert_eq!(rows(&project, all)[0], "a NULL grey NULL");
    assert_eq!(rejects(&project), ["3 item.name="]);
}

fn keys_are_compared_exactly_and_nulls_are_equal(backend: Backend) {
    let project = project(
        backend,
        "
data:
  pair: {id_fields: [a, b], fields: {a: string?, b: string?, n: integer}}
import:
  pairs: {source: csv_file, file: rows.csv, data: {pair: {map: {a: A, b: B, n: N}}}}
",
    );
    let csv = "A,B,N\n1,2,1\n2,1,2\n12,,3\n,12,4\n,,5\ne,,6\nE,,7\né,,8\ne ,,9\n,,10";

    check(&project, csv, "pair 9 created, 1 repeated");
    check(&project, csv, "pair 9 unchanged, 1 repeated");
    check(&project, "A,B,N\nE,,70\n,,100", "pair 2 updated");

    assert_eq!(rows(&project, "SELECT a, b FROM app_pair WHERE n > 9"), ["E NULL", "NULL NULL"]);
}

fn part_of_an_identity_matches_by_the_key(backend: Backend) {
    let project = project(
        backend,
        "
data:
  site: {id_fields: [code, title], key: code, fields: {code: string, title: string, n: integer?}}
import:
  titles: {source: csv_file, file: rows.csv, data: {site: {map: {code: CODE, title: TITLE}}}}
  counts: {source: csv_file, file: rows.csv, data: {site: {map: {code: CODE, n: N}}}}
",
    );
    check_with(&project, "CODE,TITLE\na,One\nb,Two\nb,Three", &["titles"], "site 3 created");

    check_with(&project, "CODE,N\na,1\nb,2\nc,3", &["counts"], "site 1 updated, 2 rejected");

    assert_eq!(rejects(&project), ["3 site.code=b", "4 site.title="]);
    let sql = "SELECT code, title, n FROM app_site";
    assert_eq!(rows(&project, sql), ["a One 1", "b Three NULL", "b Two NULL"]);
}

fn a_unique_value_passes_from_one_row_to_another(backend: Backend) {
    let project = project(backend, ITEMS);
    for (lines, expected, stored) in [
        ("a,1 b,2 c,3 d, e,", "5 created", "a 1,b 2,c 3"),
        ("c,4 b,3 a,2 f,1", "1 created, 3 updated", "a 2,b 3,c 4,f 1"),
        ("c, d,4", "2 updated", "a 2,b 3,d 4,f 1"),
        ("g,9 h,9 e,9", "1 created, 2 rejected", "a 2,b 3,d 4,f 1,g 9"),
        // Rows are written in order, so a value must be given up before it is taken.
        ("a,3 b,2", "2 rejected", "a 2,b 3,d 4,f 1,g 9"),
    ] {
        let csv = format!("NAME,CODE\n{}", lines.replace(' ', "\n"));
        check_with(&project, csv, &["codes"], &format!("item {expected}"));
        let sql = "SELECT name, code FROM app_item WHERE code IS NOT NULL";
        assert_eq!(rows(&project, sql).join(","), stored);
    }
}

fn a_column_mapped_to_id_names_rows_and_their_relations(backend: Backend) {
    let project = project(
        backend,
        "
data:
  town: {fields: {name: string}}
  shop: {fields: {name: string, town: relation}}
import:
  shops:
    source: csv_file
    file: rows.csv
    data:
      shop: {map: {name: SHOP}, relations: {town: {column: REF, key_field: id}}}
      town: {map: {id: REF, name: TOWN}}
",
    );
    project.run(["town", "save", "Oslo"]).success();
    let shops = "SELECT s.name, t.name FROM app_shop s JOIN app_town t ON t.id = town_id";

    // `1` is also the stored id of Oslo, which it must not be taken for.
    let csv = "REF,TOWN,SHOP\n1,Bergen,fish\nno-3,Oslo,books\n,Moss,hats";
    check(&project, csv, "town 1 created, 1 updated, 1 rejected; shop 2 created, 1 rejected");
    assert_eq!(rows(&project, shops), ["books Oslo", "fish Bergen"]);

    let csv = "REF,TOWN,SHOP\nno-3,Kristiania,books\n2,Bergen,nets";
    check(&project, csv, "town 1 updated, 1 rejected; shop 1 unchanged, 1 rejected");
    assert_eq!(rows(&project, shops), ["books Kristiania", "fish Bergen"]);
    assert_eq!(rejects(&project), ["3 town.name=Bergen", "3 shop.town=2"]);
}

fn a_row_of_a_parent_type_can_become_one_of_its_child(backend: Backend) {
    let project = project(
        backend,
        "
data:
  body: {fields: {name: string, city: string?}}
  school: {extend: body, fields: {pupils: integer}}
import:
  bodies: {source: csv_file, file: rows.csv, data: {body: {map: {name: NAME, city: CITY}}}}
  schools:
    source: csv_file
    file: rows.csv
    data: {school: {map: {name: NAME, city: CITY, pupils: PUPILS}}}
",
    );
    let all = "SELECT name, city, pupils FROM app_body b LEFT JOIN app_school s ON s.id = b.id";
    check_with(&project, "NAME,CITY\na,Oslo\nb,Moss", &["bodies"], "body 2 created");

    let csv = "NAME,CITY,PUPILS\na,Bergen,10\nc,Voss,30\nd,Voss,";
    check_with(&project, csv, &["schools"], "school 2 created, 1 rejected");
    assert_eq!(rows(&project, all), ["a Bergen 10", "b Moss NULL", "c Voss 30"]);
    check_with(&project, csv, &["schools"], "school 2 unchanged, 1 rejected");

    check_with(
        &project,
        "NAME,CITY,PUPILS\na,Oslo,10\nc,Voss,31",
        &["schools"],
        "school 2 updated",
    );
    assert_eq!(rows(&project, all), ["a Oslo 10", "b Moss NULL", "c Voss 31"]);
    assert_eq!(rows(&project, "SELECT name FROM app_body WHERE updated > created"), ["a", "c"]);

    let csv = "NAME,CITY,PUPILS\nc,Voss,31";
    check_with(&project, csv, &["schools", "mode=replace"], "school 1 unchanged, 1 removed");
    assert_eq!(rows(&project, all), ["b Moss NULL", "c Voss 31"]);
}

fn values_of_every_type_are_unchanged_the_second_time(backend: Backend) {
    // Each is an identity too, so the second run must also find the row by it.
    let cells = [
        ("text", "\" a\\\t'\"\"\r\n🌾 \""),
        ("big_integer", "9007199254740993"),
        ("float", "0.1e-7"),
        ("decimal", "12345678901234567890.120"),
        ("boolean", "YES"),
        ("date", "2024/02/29"),
        ("datetime", "2024-01-01 00:30:00.1234567+01:00"),
        ("time", "23:59"),
        ("duration", "1 02:00:00"),
        ("uuid", "0123456789ABCDEF0123456789abcdef"),
        ("binary", "AP8="),
    ];
    let unkeyed = [("json", "\"{\"\"b\"\": 1.50, \"\"a\"\": [1e2, null]}\""), ("list", "\"a, b\"")];
    let all = || cells.iter().chain(&unkeyed);
    let each = |write: fn(&str) -> String| all().map(|c| write(c.0)).collect::<Vec<_>>().join(", ");
    let project = project(
        backend,
        &format!(
            "data: {{sample: {{id_fields: [{}], fields: {{{}}}}}}}
import: {{samples: {{source: csv_file, file: rows.csv, data: {{sample: {{map: {{{}}}}}}}}}}}",
            cells.map(|(name, _)| format!("a_{name}")).join(", "),
            each(|name| format!("a_{name}: {name}")),
            each(|name| format!("a_{name}: {name}")),
        ),
    );
    let (names, values): (Vec<&str>, Vec<&str>) = all().copied().unzip();
    let csv = format!("{}\n{}\n", names.join(","), values.join(","));

    check(&project, &csv, "sample 1 created");
    check(&project, &csv, "sample 1 unchanged");
}

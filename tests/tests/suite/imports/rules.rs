//! Validators, formatters and null values: what a cell becomes.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::support::{check, check_with, import, project, read_rejects, rejects, rows};

on_every_backend!(
    a_cell_is_read_as_its_fields_type,
    validators_pass_only_what_they_describe,
    formatters_give_what_they_describe,
    null_values_hold_for_an_import_a_type_or_a_rule,
    exists_and_unique_look_among_stored_rows,
);

/// A field's type, its rule, and what each cell becomes: `None` is a reject.
type Case<'c> = (&'c str, &'c str, &'c [(&'c str, Option<Value>)]);

/// Each case gets a type, an import and a file of its own, and one run loads them all.
#[track_caller]
fn check_cells(backend: Backend, cases: &[Case]) {
    let (mut types, mut imports) = (String::new(), String::new());
    for (at, (field, rule, _)) in cases.iter().enumerate() {
        types += &format!("\n  case{at}: {{key: n, fields: {{n: integer, v: {field}}}}}");
        imports += &format!(
            "\n  case{at}: {{source: csv_file, file: case{at}.csv, \
             data: {{case{at}: {{map: {{n: N, v: {{column: V, {rule}}}}}}}}}}}"
        );
    }
    let project = project(backend, &format!("data:{types}\nimport:{imports}"));
    for (at, (.., cells)) in cases.iter().enumerate() {
        let lines = cells.iter().zip(2..).map(|((cell, _), line)| format!("{line},\"{cell}\"\n"));
        project.write(format!("case{at}.csv"), format!("N,V\n{}", lines.collect::<String>()));
    }

    import(&project, "", &[]).exits(3);

    let (rejected, mut wrong) = (read_rejects(&project.read("rejects.csv")), Vec::new());
    for (at, (field, rule, cells)) in cases.iter().enumerate() {
        let name = format!("case{at}");
        let stored = project.run([&name, "list", "--format", "json"]).success().json();
        for ((cell, expected), line) in cells.iter().zip(2..) {
            let row = stored.as_array().into_iter().flatten().find(|row| row["n"] == line);
            let reject = rejected.iter().find(|r| r[0] == name && r[2] == line.to_string());
            let is_listed = reject.is_some_and(|reject| reject[4] == "v" && reject[5] == *cell);
            if row.map(|row| &row["v"]) != expected.as_ref() || is_listed == expected.is_some() {
                wrong.push(format!("{field} {rule} of {cell:?}: {row:?}, {reject:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn gives(value: impl Into<Value>) -> Option<Value> {
    Some(value.into())
}

const NULL: Option<Value> = Some(Value::Null);

#[rustfmt::skip]
fn a_cell_is_read_as_its_fields_type(backend: Backend) {
    check_cells(backend, &[
        ("{type: string?, max_length: 5}", "", &[
            ("00601", gives("00601")), (" a ", gives(" a ")), ("NaN", gives("NaN")), ("", NULL),
            ("ééééé", gives("ééééé")), ("longer", None), ("a\0b", None),
        ]),
        ("integer?", "", &[
            ("", NULL), ("  ", NULL), ("NaN", NULL), (" 24.0 ", gives(24)), ("24.5", None),
            ("2147483648", None), ("1,000", gives(1000)),
        ]),
        ("float?", "", &[("  32.7", gives(32.7)), ("inf", None), ("1e999", None), ("3,5,", None)]),
        ("{type: decimal?, max_digits: 4, decimal_places: 2}", "", &[
            ("1.5", gives("1.50")), ("1.505", None), ("100", None),
        ]),
        ("date?", "", &[("2024/02/29", gives("2024-02-29")), ("2023-02-29", None), ("1/2/24", None)]),
        ("{type: string, choices: [red, blue]}", "", &[("red", gives("red")), ("Red", None), ("", None)]),
        ("{type: integer, default: 7}", "", &[("", gives(7))]),
        ("{type: integer, default: 7}", "required: true", &[("", None), ("0", gives(0))]),
    ]);
}

#[rustfmt::skip]
fn validators_pass_only_what_they_describe(backend: Backend) {
    check_cells(backend, &[
        ("string?", "validators: {string: }", &[("a", gives("a")), ("", None)]),
        ("string?", "validators: {string: {empty: true, pattern: 'a|b[0-9]'}}", &[
            ("", NULL), ("b1 and more", gives("b1 and more")), ("xb1", None), ("xa", None),
        ]),
        ("float?", "validators: {number: {min: 0.5, max: 10}}", &[
            ("0.5", gives(0.5)), ("0.49", None), ("10.01", None), ("", None), ("NaN", None), ("x", None),
        ]),
        ("integer?", "validators: {number: {nan: true, max: 1}}", &[("", NULL), ("NaN", NULL), ("2", None)]),
        ("string?", "validators: {date_time: }", &[("2025-01-15", gives("2025-01-15")), ("15-01-2025", None), ("", None)]),
        ("string?", "validators: {date_time: {format: ['%d.%m.%Y', '%Y%m%d'], empty: true}}", &[
            ("15.01.2025", gives("15.01.2025")), ("20250115", gives("20250115")), ("", NULL), ("31.02.2025", None),
        ]),
        ("string?", "validators: {string: {pattern: '[a-z]'}}, formatter: upper", &[("a", gives("A")), ("A", None)]),
    ]);
}

#[rustfmt::skip]
fn formatters_give_what_they_describe(backend: Backend) {
    check_cells(backend, &[
        ("string?", "formatter: string", &[("0", gives("0")), ("", NULL)]),
        ("string?", "formatter: lower", &[("ÉCOLE", gives("école"))]),
        ("string?", "formatter: title", &[("new YORK-city", gives("New York-City"))]),
        ("string?", "formatter: capitalize", &[("new YORK", gives("New york"))]),
        ("string?", "formatter: {provider: capitalize, words: true}", &[("new  YORK-city", gives("New York-city"))]),
        ("string?", "formatter: [{provider: remove_suffix, suffix: ' Inc'}, upper]", &[
            ("Acme Inc", gives("ACME")), ("An Inca", gives("AN INCA")), (" Inc", NULL),
        ]),
        ("float?", "formatter: number", &[("0.25", gives(0.25)), ("n/a", NULL)]),
        ("integer?", "formatter: integer", &[("3.7", gives(3)), ("-3.7", gives(-3)), ("n/a", NULL)]),
        ("date?", "formatter: {provider: date, format: '%d-%m-%Y'}", &[
            ("15-01-2025", gives("2025-01-15")), ("09-01-2025", gives("2025-01-09")),
            ("01-15-2025", None), ("2025-01-15", None), ("", NULL),
        ]),
        ("datetime?", "formatter: {provider: date_time, format: '%d/%m/%Y %H:%M %z'}", &[
            ("01/01/2025 00:30 +0100", gives("2024-12-31T23:30:00Z")), ("01/01/2025", None),
        ]),
    ]);
}

fn null_values_hold_for_an_import_a_type_or_a_rule(backend: Backend) {
    let project = project(
        backend,
        "
data:
  near: {fields: {name: string, a: string?, b: string?}}
  far: {fields: {name: string, a: string?}}
import:
  both:
    source: csv_file
    file: rows.csv
    null_values: [n/a]
    data:
      near: {null_values: '?', map: {name: NAME, a: V, b: {column: V, null_values: [9.90]}}}
      far: {map: {name: NAME, a: V}}
",
    );

    check(&project, "NAME,V\np, n/a \nq,?\nr,9.90\ns,N/A", "near 4 created; far 4 created");

    let near = ["p NULL NULL", "q NULL NULL", "r 9.90 NULL", "s N/A N/A"];
    assert_eq!(rows(&project, "SELECT name, a, b FROM app_near"), near);
    assert_eq!(rows(&project, "SELECT name, a FROM app_far"), ["p NULL", "q ?", "r 9.90", "s N/A"]);
}

fn exists_and_unique_look_among_stored_rows(backend: Backend) {
    let project = project(
        backend,
        "
data:
  code: {fields: {name: string, kind: string}}
  note: {fields: {name: string, known: string?, fresh: string?}}
import:
  codes: {source: csv_file, file: rows.csv, data: {code: {map: {name: NAME, kind: KIND}}}}
  notes:
    source: csv_file
    file: rows.csv
    data:
      note:
        map:
          name: NAME
          known: {column: KNOWN, validators: {exists: {data: code, scope: {kind: good}}}}
          fresh: {column: FRESH, validators: {unique: {data: code, field: kind}}}
",
    );
    check_with(&project, "NAME,KIND\na,good\nb,bad", &["codes"], "code 2 created");

    let csv = "NAME,KNOWN,FRESH\np,a,new\nq,b,new\nr,c,new\ns,a,bad\nt,,new";
    check_with(&project, csv, &["notes"], "note 1 created, 4 rejected");

    let expected = ["3 note.known=b", "4 note.known=c", "5 note.fresh=bad", "6 note.known="];
    assert_eq!(rejects(&project), expected);
}

#[test]
fn a_value_can_be_a_constant_or_come_from_several_columns() {
    let project = project(
        Backend::Sqlite,
        "
data:
  tree: {fields: {name: string, parts: list, origin: string, seen: date, height: integer?}}
import:
  trees:
    source: csv_file
    file: rows.csv
    data:
      tree:
        map:
          name: {column: [GENUS, NUMBER], formatter: [upper, {provider: joiner, join: /}]}
          parts: {column: [NUMBER, GENUS]}
          origin: {value: 007}
          seen: {value: '@time.now_date_string'}
          height: {column: H, formatter: integer}
",
    );

    check(&project, "GENUS,NUMBER,H\noak,1,tall\n,2,\n,,3", "tree 2 created, 1 rejected")
        .stderr_contains("warning: tree.height: ")
        .stderr_contains("in 1 of the rows");

    let listed = project.run(["tree", "list", "--fields", "name,parts,origin", "--format", "json"]);
    assert_eq!(
        listed.success().json(),
        json!([
            {"name": "OAK/1", "parts": ["1", "oak"], "origin": "007"},
            {"name": "/2", "parts": ["2", null], "origin": "007"},
        ])
    );
    let sql =
        "SELECT count(*) FROM app_tree WHERE seen BETWEEN date('now', '-1 day') AND date('now')";
    assert_eq!(rows(&project, sql), ["2"]);
}

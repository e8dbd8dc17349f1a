//! JSON and JSON Lines.

use gristmill_tests::Backend;

use super::support::{ITEMS, items, listed, run, stored};
use crate::imports::support::{
    check, check_with, fails, generated, import, project, rejects, reports,
};

const RECORDS: [&str; 3] = [
    r#"{"name": "00601", "day": "2024-01-25", "price": 1234.5, "count": 1.2e4, "ok": true}"#,
    r#"{"Name": "Z\u00fcrich", "day": "3 Feb 2024", "price": "-0.125", "count": 7, "ok": false, "x": ["]}\""]}"#,
    r#"{"name": "c", "price": NaN, "day": null}"#,
];

#[test]
fn every_layout_gives_the_rows_of_the_clean_file() {
    let (project, list) = (items(), RECORDS.join(",\n"));
    check(&project, format!("[{list}]"), "item 3 created");
    assert_eq!(stored(&project), ITEMS);
    let layouts: [(String, &[&str]); 6] = [
        (format!("\u{feff}{}\r\n \r\n", RECORDS.join("\r\n")), &[]),
        (RECORDS.join("\n").replace(", \"", ",\n\""), &[]),
        (
            format!(
                r#"{{"name": "export", "meta": {{"pages": [1]}}, "data": {{"items": [{list}]}}}}"#
            ),
            &[],
        ),
        (
            format!(
                r#"{{"items": 1, "data": {{"other": [{list}], "items": [{list}]}}, "z": "}}"}}"#
            ),
            &["records=data.items"],
        ),
        (
            format!(
                "{{\"page\": [{}]}}\n{{\"page\": [{}, {}]}}",
                RECORDS[0], RECORDS[1], RECORDS[2]
            ),
            &["records=page"],
        ),
        (format!("[{list}]"), &["decimal=point", "format=json"]),
    ];
    for (text, arguments) in layouts {
        check_with(&project, text, arguments, "item 3 unchanged");
    }
}

#[test]
fn a_column_is_a_path_and_a_number_is_never_respelt() {
    let spec = "data:
  tag: {auto_create: true, fields: {name: string}}
  item: {fields: {name: string, a: decimal?, b: string?, c: string?, whole: json?, tags: {type: relations, relation: tag}}}
import:
  items:
    source: file
    file: rows.csv
    decimal: comma
    data: {item: {map: {name: id, a: size.mass, b: owner.e.mail, c: tags.0.label, whole: size}, relations: {tags: {column: tags.label}}}}";
    let project = project(Backend::Sqlite, spec);
    let text = r#"{"id": 9007199254740993, "size": {"mass": 1.234}, "owner": {"e.mail": "a@b"}, "tags": [{"label": "x"}, {"label": "y"}]}
{"id": "b", "size": {"mass": "1.234"}, "owner": null, "tags": []}"#;
    check(&project, text, "item 2 created");
    assert_eq!(
        listed(&project, "item", "name,a,b,c,whole,tags.name"),
        [
            r#"9007199254740993 1.234 a@b x {"mass":1.234} ["x","y"]"#,
            r#"b 1234 null null {"mass":"1.234"} []"#
        ]
    );
}

#[test]
fn a_bad_line_is_rejected_and_a_bad_document_stops_the_import() {
    let project = items();
    check(
        &project,
        format!("{}\n{{\"name\": \n7\n{}", RECORDS[0], RECORDS[1]),
        "item 2 created, 2 rejected",
    );
    assert_eq!(rejects(&project), ["2 item.=", "3 item.="]);
    let (one, large) =
        (RECORDS[0], generated("{\"all\": [", 100_000, |_| format!("{},", RECORDS[0])));
    let cases = [
        (format!("[{one},\n]"), "import.unreadable", "rows.csv:2: a value is expected"),
        (format!("[{one}\n{one}]"), "import.unreadable", "rows.csv:2: `,` or `]`"),
        (format!("[{one}, {{\"name\": \"b"), "import.unreadable", "ends within a value"),
        (
            format!("[{{\"name\": {}", "[".repeat(100_000)),
            "import.unreadable",
            "ends within a value",
        ),
        (format!("{{\"a\": [{one}], \"b\": [{one}]}}"), "import.ambiguous", "`a` or `b`"),
        (
            format!("[{}]", one.replace("price", "prize")),
            "import.missing_column",
            "did you mean `prize`?",
        ),
        (format!("{large}{one}]}}"), "import.unreadable", "records="),
    ];
    for (text, code, message) in cases {
        fails(import(&project, text, &[]), code).stderr_contains(message);
    }
    reports(run(&project, "import records=all"), "item 1 unchanged, 100000 repeated");
    fails(run(&project, "import records=none"), "import.unreadable")
        .stderr_contains("no records at `none`");
}

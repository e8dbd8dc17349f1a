//! The four formats, and where output goes. None of it depends on the database.

use gristmill_tests::Backend;
use serde_json::json;

use super::support::{GARDEN, check_output, garden, project, rows, shell, typed};

#[test]
fn rows_come_in_four_formats() {
    let project = garden(Backend::Sqlite);
    let list = "tree list --city Oslo --fields tag,height,note";
    let get = "tree get b --fields tag,badge,note";
    let none = "tree list lost --fields tag";
    let b = r#"{"tag":"b","badge":null,"note":"one, \"two\""}"#;
    for (command, format, expected) in [
        (
            list,
            "table",
            "tag  height  note\n---  ------  ----------\na        10\nb         5  one, \"two\"\n",
        ),
        (list, "csv", "tag,height,note\na,10,\nb,5,\"one, \"\"two\"\"\"\n"),
        (
            list,
            "jsonl",
            "{\"tag\":\"a\",\"height\":10,\"note\":null}\n{\"tag\":\"b\",\"height\":5,\"note\":\"one, \\\"two\\\"\"}\n",
        ),
        (get, "table", "tag    b\nbadge\nnote   one, \"two\"\n"),
        (get, "csv", "tag,badge,note\nb,,\"one, \"\"two\"\"\"\n"),
        (get, "json", &format!("{b}\n")),
        (get, "jsonl", &format!("{b}\n")),
        (none, "table", "tag\n---\n"),
        (none, "csv", "tag\n"),
        (none, "jsonl", ""),
    ] {
        check_output(&project, &[(&format!("{command} --format {format}"), expected)]);
    }
    let json =
        |command: &str| typed(&project, &format!("{command} --format json")).success().json();
    assert_eq!(json(none), json!([]));
    assert_eq!(json(list)[1], json!({"tag": "b", "height": 5, "note": "one, \"two\""}));

    for (arguments, header) in [
        ("list", "id name"),
        ("list --fields name,created", "name created"),
        ("list --format csv", "id,name,created,updated"),
        ("save Voss --format csv", "id,name,created,updated"),
    ] {
        let stdout = typed(&project, &format!("city {arguments}")).success().stdout;
        let words: Vec<&str> = stdout.lines().take(1).flat_map(str::split_whitespace).collect();
        assert_eq!(words.join(" "), header);
    }
}

#[test]
fn stored_text_can_steer_neither_a_terminal_nor_a_spreadsheet() {
    let project = garden(Backend::Sqlite);
    for (note, table, csv, raw) in [
        ("=1+1", "=1+1", "'=1+1", "=1+1"),
        ("@SUM(A1)", "@SUM(A1)", "'@SUM(A1)", "@SUM(A1)"),
        ("-2+3", "-2+3", "'-2+3", "-2+3"),
        (
            "a\x1b[2J\nb\u{9b}",
            r"a\u{1b}[2J\nb\u{9b}",
            "\"a\x1b[2J\nb\u{9b}\"",
            "\"a\x1b[2J\nb\u{9b}\"",
        ),
        ("", "", "\"\"", "\"\""),
    ] {
        project.sql(&format!("UPDATE app_tree SET note = '{note}', height = -5"));
        let get = "tree get b --fields height,note";
        check_output(
            &project,
            &[
                (get, &format!("{}\n", format!("height  -5\nnote    {table}").trim_end())),
                (&format!("{get} --format csv"), &format!("height,note\n-5,{csv}\n")),
                (&format!("{get} --format csv --raw"), &format!("height,note\n-5,{raw}\n")),
            ],
        );
    }
    project.run(["tree", "get", "\x1b[2J"]).exits(1).stderr_contains(r"\u{1b}[2J");
}

#[test]
fn a_table_lines_up_wide_characters() {
    let project = project(Backend::Sqlite, GARDEN);
    shell(&project, "gristmill city save 東京都 && gristmill city save Ås").success();

    let expected = "name    id\n------  --\n東京都   1\nÅs       2\n";
    check_output(&project, &[("city list --fields name,id --order id", expected)]);
}

#[test]
fn a_reader_that_leaves_is_no_error_and_a_full_disk_is() {
    let project = project(Backend::Sqlite, GARDEN);
    typed(&project, "city save Oslo").success();
    // Far more than a pipe holds.
    project.sql(
        "INSERT INTO app_city (name, created, updated)
         SELECT 'c' || value, created, updated FROM app_city, generate_series(1, 20000)",
    );

    let script = "(gristmill city list --limit 0 --format jsonl; echo status $? >&2) | head -n 1";
    let outcome = shell(&project, script).stdout_contains("Oslo");
    assert_eq!(outcome.stderr, "status 0\n");

    typed(&project, "city save Moss >&- 2>&-").success();
    assert_eq!(rows(&project, "SELECT count(*) FROM app_city WHERE name = 'Moss'"), ["1"]);
    typed(&project, "city list >/dev/full").exits(1).stderr_contains("error[system.io]");
}

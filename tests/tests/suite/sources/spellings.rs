//! Numbers, dates, booleans and encodings: decided for a whole column, or not at all.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{CLEAN, ITEMS, detected, items, items_from, listed, python, run, stored};
use crate::imports::support::{
    check, check_with, fails, generated, import, project, rejects, reports,
};

on_every_backend!(a_dry_run_reports_and_stores_nothing, the_same_forms_work_in_save_and_in_filters);

const HEADER: &str = "name;day;price;count;ok\n";

#[test]
fn each_local_form_gives_the_rows_of_the_clean_file_and_is_reported() {
    let project = items();
    assert_eq!(detected(&check(&project, CLEAN, "item 3 created")), [""; 0]);
    assert_eq!(stored(&project), ITEMS);
    let cases: [(&str, &[&str]); 4] = [
        (
            "Lager;;;;\n\nName;Day;Price;Count;OK\n00601;25.01.2024;1.234,50;12.000;WAHR\nZürich;03.02.2024;-0,125;7;FALSCH\nc;;;;\n;;;;",
            &[
                "separator=;",
                "header=1",
                "day date_order=day_first",
                "price decimal=comma",
                "count decimal=comma",
            ],
        ),
        (
            "name,day,price,count,ok\nZürich,2/3/2024,(0.125),7,No\n00601,1/25/2024,\"1,234.50\",\"12,000\",Y\nc,,,,",
            &["day date_order=month_first", "price decimal=point", "count decimal=point"],
        ),
        (
            "name\tday\tprice\tcount\tok\n00601\t25 janvier\t\t\t\n00601\t25 Jan 2024\t1\u{202f}234,5\t12\u{a0}000\toui\nZürich\tFebruary 3, 2024\t\u{2212}0,125\t7\tnon\nc\t\t\t\t",
            &["separator=tab", "price decimal=comma"],
        ),
        (
            "name|day|price|count|ok\n00601|20240125|1'234.5|1.2e4|1\nZürich|2024/02/03|0.125-|7.0|0\nc||||",
            &["separator=|", "price decimal=point", "count decimal=point"],
        ),
    ];
    for (text, expected) in cases {
        let counts = if text.contains("janvier") {
            "item 3 unchanged, 1 rejected"
        } else {
            "item 3 unchanged"
        };
        assert_eq!(detected(&check(&project, text, counts)), expected);
    }
}

#[test]
fn what_could_be_read_in_two_ways_stops_the_import_until_the_spec_says() {
    let cases = [
        (
            "a;01/02/2024;;;\nb;03/04/2024;;;",
            "`01/02/2024` on line 2 could be 2024-02-01 or 2024-01-02",
            "date_order=month_first",
            "a 2024-01-02 null null null",
        ),
        (
            "a;;1.234;;\nb;;12.500;;",
            "`1.234` on line 2 could be 1.234 or 1234",
            "decimal=comma",
            "a null 1234 null null",
        ),
        (
            "a;;1,234;;\nb;;7;;",
            "`1,234` on line 2 could be 1234 or 1.234",
            "decimal=comma",
            "a null 1.234 null null",
        ),
    ];
    for (rows, cause, option, first) in cases {
        let (project, text) = (items(), format!("{HEADER}{rows}"));
        fails(import(&project, &text, &[]), "import.ambiguous")
            .stderr_contains(cause)
            .stderr_contains(option);
        assert_eq!(stored(&project), [""; 0]);
        check_with(&project, &text, &[option], "item 2 created");
        assert_eq!(stored(&project)[0], first);
    }
}

#[test]
fn a_column_is_never_read_in_both_ways() {
    let (project, text) =
        (items(), format!("{HEADER}a;15-01-2025;;;\nb;09-01-2025;;;\nc;01-15-2025;;;"));
    fails(import(&project, &text, &[]), "import.ambiguous")
        .stderr_contains("line 2 has `15-01-2025`, and line 4 has `01-15-2025`");
    check_with(
        &project,
        &text,
        &["data.item.map.day={\"column\": \"day\", \"date_order\": \"day_first\"}"],
        "item 2 created, 1 rejected",
    );
    assert_eq!(listed(&project, "item", "day"), ["2025-01-15", "2025-01-09"]);
    assert_eq!(rejects(&project), ["4 item.day=01-15-2025"]);

    check_with(&project, format!("{HEADER}d;;12.5;;"), &["decimal=comma"], "item 1 rejected")
        .stderr_contains("`decimal: comma`");
    check_with(
        &project,
        "name,day,price,count,ok\nd,31/01/2024,,,",
        &["detect=false"],
        "item 1 rejected",
    );
}

#[test]
fn the_last_row_of_a_long_file_can_settle_its_first() {
    let project = items();
    let file = |separator: &str, usual: &str, last: &str| {
        let row = |at| format!("n{at};{}", if at == 9999 { last } else { usual });
        generated(HEADER.trim(), 10_000, row).replace(';', separator)
    };
    check(&project, file(";", "01/02/2024;1.500;;", "13/02/2024;0,5;;"), "item 10000 created");
    assert_eq!(
        project.sql("SELECT day, price, count(*) FROM app_item GROUP BY 1, 2"),
        [["2024-02-01", "1500", "9999"], ["2024-02-13", "0.5", "1"]]
    );
    // Between tabs the point is assumed, so what contradicts that comes too late.
    fails(import(&project, file("\t", ";1.500;;", ";0,5;;"), &[]), "import.ambiguous");
    fails(import(&project, file("\t", ";1.500;;", ";;1.000,0;"), &[]), "import.ambiguous");
}

#[test]
fn each_file_is_judged_by_itself() {
    let project = items();
    project.write("a.txt", format!("{HEADER}a;13/02/2024;;;\nb;01/02/2024;;;"));
    project.write("b.txt", format!("{HEADER}c;02/13/2024;;;\nd;01/02/2024;;;"));
    reports(run(&project, "import 'file=*.txt'"), "item 4 created");
    assert_eq!(
        listed(&project, "item", "day"),
        ["2024-02-13", "2024-02-01", "2024-02-13", "2024-01-02"]
    );
}

#[test]
fn legacy_code_pages_are_detected_and_named() {
    let cases = [
        ("cp1252", "windows-1252", "Müller & Söhne, Crème brûlée"),
        ("cp1251", "windows-1251", "Московский государственный университет"),
        ("cp1250", "windows-1250", "Příliš žluťoučký kůň úpěl ďábelské ódy"),
        ("shift_jis", "shift_jis", "東京都の新しい図書館とソフトウェア"),
        ("gbk", "gbk", "北京市的新图书馆和软件公司"),
        ("euc_kr", "euc-kr", "서울특별시의 새로운 도서관"),
    ];
    let project = items();
    let write = |(codec, _, name): &(&str, &str, &str)| {
        // The first byte that is not ASCII comes long after the start.
        format!(
            "open('{codec}.csv', 'w', encoding='{codec}').write('name,day,price,count,ok\\n' + 'a,,,,\\n' * 50000 + '\"{name}\",,,,\\n')\n"
        )
    };
    python(&project, &cases.iter().map(write).collect::<String>());
    for (codec, label, name) in cases {
        let outcome = run(&project, &format!("import file={codec}.csv"))
            .success()
            .stderr_contains(name.split(',').next().unwrap_or(name));
        assert_eq!(detected(&outcome), [format!("encoding={label}")]);
        assert_eq!(listed(&project, "item", "name").last().map(String::as_str), Some(name));
    }
}

#[test]
fn a_row_of_totals_is_not_taken_for_data() {
    let (project, text) = (items(), format!("{CLEAN}Total,,1234.375,12007,\n"));
    check(&project, &text, "item 3 created, 1 rejected").stderr_contains("`footer=1`");
    check_with(&project, &text, &["footer=1"], "item 3 unchanged");
    check_with(&project, &text, &["footer=0"], "item 1 created, 3 unchanged");
    check_with(
        &project,
        generated("name,day,price,count,ok", 4097, |at| format!("n{at},,,,")),
        &["footer=3"],
        "item 4094 created",
    );
}

#[test]
fn untidy_text_is_kept_with_a_warning_unless_it_is_to_be_tidied() {
    let (project, text) = (items(), format!("{HEADER} Zu\u{308}rich\u{a0}West ;;;;"));
    check_with(&project, &text, &["tidy_text=true"], "item 1 created");
    check(&project, &text, "item 1 created").stderr_contains("`tidy_text: true`");
    assert_eq!(listed(&project, "item", "name"), ["Zürich West", " Zu\u{308}rich\u{a0}West "]);
}

#[test]
fn a_number_that_is_cut_out_of_text_follows_the_spec() {
    let spec = "data: {item: {fields: {name: string, mass: float}}}
import: {items: {source: file, file: rows.csv, decimal: comma, data: {item: {map: {name: N, mass: {column: M, formatter: {provider: remove_suffix, suffix: kg}}}}}}}";
    let project = project(Backend::Sqlite, spec);
    check(&project, "N;M\na;1.500 kg\nb;2,5 kg", "item 2 created");
    assert_eq!(listed(&project, "item", "mass"), ["1500.0", "2.5"]);
}

fn a_dry_run_reports_and_stores_nothing(backend: Backend) {
    let project = items_from(backend, "source: file, file: rows.csv");
    check(&project, CLEAN, "item 3 created");
    let text = format!("{}d,,,,\ne,soon,,,\n", CLEAN.replace(",7,", ",8,"));
    check_with(
        &project,
        text,
        &["--dry-run", "mode=replace", "max_rejects=1"],
        "item 1 created, 1 updated, 2 unchanged, 1 rejected",
    );
    assert_eq!(rejects(&project), ["6 item.day=soon"]);
    assert_eq!(stored(&project), ITEMS);
}

fn the_same_forms_work_in_save_and_in_filters(backend: Backend) {
    let project = items_from(backend, "source: file");
    run(&project, "item save 00601 day=25.01.2024 price=1.234,50 count=12,000 ok=ja").success();
    assert_eq!(stored(&project), ITEMS[..1]);
    assert_eq!(
        run(&project, "item list 'day=Jan 25, 2024' price.gt=1234,25 count.lt=12,001 --count")
            .success()
            .json()["count"],
        1
    );
    for line in
        ["item save b day=01/02/2024", "item save b price=1,234", "item list day=01/02/2024"]
    {
        let outcome = run(&project, line).stderr_contains("ambiguous: it could be");
        assert!(!outcome.status.success());
    }
}

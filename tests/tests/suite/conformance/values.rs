//! Every type of value, at its extremes, comes back as it went in.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use super::extremes::{FIELDS, Field, ROWS, check_row, filled, save, spec};
use super::support::{Checks, fails_with, found, items, json_of, migrated, noise, parameter, run};

on_every_backend!(
    values_come_back_in_every_format,
    values_filter_and_sort_by_what_they_are,
    values_survive_updates_and_a_resave_changes_nothing,
    values_come_back_through_to_many_relations,
    defaults_fill_new_rows_and_added_columns,
    long_values_come_back_whole,
    values_that_do_not_fit_are_refused,
);

#[track_caller]
fn check_rows(source: &str, rows: &[Value]) {
    assert_eq!(rows.len(), ROWS, "{source}");
    rows.iter().enumerate().for_each(|(row, actual)| check_row(source, actual, row));
}

fn names(rows: impl IntoIterator<Item = usize>) -> String {
    rows.into_iter().map(|row| format!("r{row}")).collect::<Vec<_>>().join(" ")
}

fn values_come_back_in_every_format(backend: Backend) {
    let project = filled(backend);
    let server = project.serve();

    check_rows("list", items(&json_of(&project, "item list")));
    check_row("get", &json_of(&project, "item get r2"), 2);
    let lines = run(&project, "item list --format jsonl").success().stdout;
    let read = |line| serde_json::from_str(line).expect("each line is JSON");
    check_rows("jsonl", &lines.lines().map(read).collect::<Vec<_>>());
    check_rows("page", items(&server.get("/item/").success().json()["results"]));
    check_rows("flat", items(&server.get("/item/json/").success().json()));
    check_row("detail", &server.get("/item/3/").success().json(), 2);

    let columns = FIELDS.iter().map(|field| field.name).collect::<Vec<_>>().join(",");
    let mut csv = format!("{columns}\n");
    for row in 0..ROWS {
        let cell = |field: &Field| match field.values.get(row).unwrap_or(&"") {
            text if text.contains([',', '"', '\n', ';']) => {
                format!("\"{}\"", text.replace('"', "\"\""))
            }
            text => (*text).to_owned(),
        };
        csv += &(FIELDS.iter().map(cell).collect::<Vec<_>>().join(",") + "\n");
    }
    let listed = run(&project, &format!("item list --format csv --raw --fields {columns}"));
    assert_eq!(listed.success().stdout, csv);
    assert_eq!(server.get(&format!("/item/csv/?raw=true&fields={columns}")).success().body, csv);

    let table = run(&project, "item list").success().stdout;
    for (field, row) in FIELDS.iter().flat_map(|field| (0..ROWS).map(move |row| (field, row))) {
        let text = field.values.get(row).filter(|text| !text.contains('\t')).unwrap_or(&"");
        let line = table.lines().nth(2 + row).unwrap_or_default();
        assert!(line.contains(text), "{text} is not in row {row} of\n{table}");
    }
}

fn values_filter_and_sort_by_what_they_are(backend: Backend) {
    let project = filled(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    for field in FIELDS {
        let (name, count) = (field.name, field.values.len());
        let mut check = |query: String, expected: String| {
            checks.equal(&query, found(&server, "item", &query), expected)
        };
        let term = |lookup: &str, value: &str| parameter(&format!("{name}__{lookup}"), value);
        check(term("isnull", "true"), names(count..ROWS));
        for (row, value) in field.values.iter().enumerate() {
            check(term("exact", value), names([row]));
            check(format!("-{}", term("exact", value)), names((0..ROWS).filter(|&at| at != row)));
            if !field.is_json() {
                let pair = json!([field.values[0], value]).to_string();
                check(term("in", &pair), names((0..count).filter(|&at| at == 0 || at == row)));
            }
            if field.is_ordered() {
                check(term("lt", value), names(0..row));
                check(term("lte", value), names(0..=row));
                check(term("gt", value), names(row + 1..count));
                check(term("gte", value), names(row..count));
                check(term("range", &json!([value, value]).to_string()), names([row]));
            }
        }
        if !field.is_json() {
            check(format!("ordering={name}"), names(0..ROWS));
            check(format!("ordering=-{name}"), names((count..ROWS).chain((0..count).rev())));
            let distinct = server.get(&format!("/item/values/{name}/")).success().json();
            let distinct: Vec<_> =
                items(&distinct["results"]).iter().map(|value| field.level(value)).collect();
            checks.equal(
                name,
                distinct,
                (0..count).map(|row| field.expected(row)).collect::<Vec<_>>(),
            );
        }
    }

    // A value that the column could not hold is still compared exactly.
    let tiny = format!("0.{}1", "0".repeat(90));
    let just_over = format!("100.{}1", "0".repeat(90));
    let cases = [
        ("integer__lt=9999999999".to_owned(), "r0 r1 r2 r3 r4"),
        ("integer=4294967296".to_owned(), ""),
        ("money__lt=1e300".to_owned(), "r0 r1 r2 r3 r4 r5"),
        ("money__gt=-1e300".to_owned(), "r0 r1 r2 r3 r4 r5"),
        ("money__gt=1e300".to_owned(), ""),
        ("money__in=1e300,100.001,-9.5".to_owned(), "r1"),
        ("decimal__range=-1e28,1e28".to_owned(), "r0 r1 r2 r3"),
        ("decimal=1e28".to_owned(), ""),
        ("money=100.004".to_owned(), ""),
        (format!("money={tiny}"), ""),
        (format!("money__in={tiny},{just_over}"), ""),
        (format!("money__lt={tiny}"), "r0 r1 r2"),
        (format!("money__lte=-{tiny}"), "r0 r1"),
        (format!("money__gt=-{tiny}"), "r2 r3 r4 r5"),
        (format!("money__gte={just_over}"), "r4 r5"),
        (format!("-money={just_over}"), "r0 r1 r2 r3 r4 r5"),
        ("integer= null ".to_owned(), "r5"),
        (
            parameter(
                "json",
                r#"{"c": 1e-1, "bb": {"c": null}, "a": [9007199254740993, 12345678901234567890.120]}"#,
            ),
            "r0",
        ),
    ];
    for (query, expected) in cases {
        checks.equal(&query, found(&server, "item", &query), expected);
    }
}

fn values_survive_updates_and_a_resave_changes_nothing(backend: Backend) {
    let project = filled(backend);
    for row in 0..ROWS {
        let (said, updated) = save(&project, "r5", row);
        assert!(said.contains("item updated"), "{said}");
        check_row("update", &updated, row);

        let (said, again) = save(&project, "r5", row);
        assert!(said.contains("item unchanged"), "row {row}: {said}");
        assert_eq!(again, updated);
    }
}

fn values_come_back_through_to_many_relations(backend: Backend) {
    let project = filled(backend);
    run(&project, "shelf save vacant").success();
    let (server, mut checks) = (project.serve(), Checks::default());
    for field in FIELDS {
        let shelves = server.get(&format!("/shelf/json/?fields=all=item.{}", field.name)).json();
        let gathered = shelves[0]["all"]
            .as_array()
            .map(|all| all.iter().map(|value| field.level(value)).collect());
        let expected: Vec<_> = (0..ROWS).map(|row| field.expected(row)).collect();
        checks.equal(field.name, gathered, Some(expected));
        checks.equal(field.name, &shelves[1]["all"], &json!([]));
    }
}

fn defaults_fill_new_rows_and_added_columns(backend: Backend) {
    for row in 0..ROWS {
        let with_defaults = spec(|field| {
            Some(match field.values.get(row) {
                Some(text) if field.is_json() => format!("type: json, default: {text}"),
                Some(text) => format!("{}, default: {}", field.spec.replace('?', ""), json!(text)),
                None => field.spec.to_owned(),
            })
        });
        // Even rows start with the columns, and odd ones gain them.
        let first = if row % 2 == 0 { with_defaults.clone() } else { spec(|_| None) };
        let project = migrated(backend, &first);
        project.sql("INSERT INTO app_item (name) VALUES ('by another program')");
        project.write_spec(&with_defaults);
        check_row("a new row", &json_of(&project, "item save new"), row);
        check_row("an inserted row", &json_of(&project, "item list")[0], row);

        let equal =
            |field: &Field| Some(format!("{}.exact={}", field.name, field.values.get(row)?));
        let words = ["item", "list", "--count"].map(String::from).into_iter();
        let count = project.run(words.chain(FIELDS.iter().filter_map(equal))).success();
        assert_eq!(count.stdout.trim(), "2", "row {row}");
    }
}

fn long_values_come_back_whole(backend: Backend) {
    let project = migrated(backend, &spec(|field| Some(field.spec.to_owned())));
    let (text, string) = (noise(100_000), "🌾".repeat(256));
    let nested = format!("{}{}{}", "[".repeat(31), "9".repeat(400), "]".repeat(31));
    let given = [("text", &text), ("binary", &text), ("string", &string), ("json", &nested)];
    let words = ["item", "save", "long", "shelf=top"].map(String::from).into_iter();
    run(&project, "shelf save top").success();
    project.run(words.chain(given.map(|(name, value)| format!("{name}={value}")))).success();

    let row = json_of(&project, &format!("item list text={text}"))[0].take();
    let gathered = json_of(&project, "shelf get top --fields item.text,item.binary,item.json");

    let mut checks = Checks::default();
    checks.equal("string", &row["string"], &json!(string));
    for (name, value) in [("text", json!(text)), ("binary", json!(text))] {
        checks.equal(name, &row[name], &value);
        checks.equal(name, &gathered[format!("item.{name}")][0], &value);
    }
    checks.equal("json", row["json"].to_string(), nested.as_str());
    checks.equal("gathered json", gathered["item.json"][0].to_string(), nested);
}

fn values_that_do_not_fit_are_refused(backend: Backend) {
    let project = migrated(backend, &spec(|field| Some(field.spec.to_owned())));
    let cases = [
        format!("string={}", "a".repeat(257)),
        format!("json={}{}", "[".repeat(32), "]".repeat(32)),
        "integer=2147483648".to_owned(),
        "big=9223372036854775808".to_owned(),
        "float=NaN".to_owned(),
        "money=0.001".to_owned(),
        "money=1e20".to_owned(),
        "date=2023-02-29".to_owned(),
        "datetime=0001-01-01T00:00:00+01:00".to_owned(),
        r#"json="\u0000""#.to_owned(),
    ];
    for case in cases {
        fails_with(project.run(["item", "save", "bad", &case]), 1, "row.invalid");
    }
    assert_eq!(project.sql("SELECT count(*) FROM app_item"), [["0"]]);
}

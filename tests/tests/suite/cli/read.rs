//! `list` and `get`.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{GARDEN, check_errors, check_output, garden, last_job, project, typed};

on_every_backend!(list_searches_sorts_and_pages, get_finds_one_row_within_its_scope);

fn list_searches_sorts_and_pages(backend: Backend) {
    let project = garden(backend);
    for (arguments, heights) in [
        ("", "10 20 5"),
        ("a", "10 20"),
        ("tag=a height.gt=10", "20"),
        ("'height lte 10' 'height>5'", "10"),
        ("-tag=a", "5"),
        ("'-height gt 5' '~kind=oak'", "5"),
        ("height=5 height=20 --or", "20 5"),
        ("height=5 height=20 --or --city Oslo", "5"),
        ("--park Central --city Moss", "20"),
        ("park__city=Moss", "20"),
        ("--order -height", "20 10 5"),
        ("--order park.city.name,~tag", "20 5 10"),
        ("--limit 1 --offset 1", "20"),
        ("--limit 0 --offset 2", "5"),
    ] {
        let outcome =
            typed(&project, &format!("tree list {arguments} --fields height --format csv"));
        let lines: Vec<String> = outcome.success().stdout.lines().map(str::to_owned).collect();
        assert_eq!(lines.join(" "), format!("height {heights}"), "{arguments}");
    }
    check_output(
        &project,
        &[
            ("tree list a --count --limit 1", "2\n"),
            ("tree list --count --format json", "{\"count\":3}\n"),
            (
                "tree list b --fields town=park.city,tag --format jsonl",
                "{\"town\":\"Oslo\",\"tag\":\"b\"}\n",
            ),
        ],
    );
    check_errors(
        &project,
        &[
            ("tree list hieght=1", 2, "query.unknown_field", "did you mean `height`?"),
            ("tree list height.contains=1", 2, "query.unknown_lookup", "contains"),
            ("tree list height=tall", 2, "query.bad_value", "tall"),
            ("tree list --limit -1", 2, "command.usage", "`--limit`"),
        ],
    );
}

fn get_finds_one_row_within_its_scope(backend: Backend) {
    let project = garden(backend);
    check_output(
        &project,
        &[
            ("tree get b --fields height", "height  5\n"),
            ("tree get a --city Moss --fields height", "height  20\n"),
            ("tree get --park Central --city Oslo a --fields height", "height  10\n"),
        ],
    );
    check_errors(
        &project,
        &[
            ("tree get a --park Central", 1, "row.ambiguous", "say which with `--city`"),
            ("tree get b --city Moss", 1, "row.not_found", "no tree with tag `b` in that scope"),
            ("tree get B", 1, "row.not_found", "`B`"),
            ("tree get", 2, "command.usage", "<TAG>"),
        ],
    );
    // The last job is still the last `save`.
    assert_eq!(last_job(&project), "succeeded 0");
}

#[test]
fn list_says_when_it_shows_only_some_rows_or_none() {
    let project = project(Backend::Sqlite, GARDEN);
    let nothing = typed(&project, "city list").success();
    assert_eq!(nothing.stdout, "id  name\n--  ----\n");
    project.sql(
        "INSERT INTO app_city (name, created, updated) SELECT 'c' || value,
         '2024-01-01 00:00:00.000000', '2024-01-01 00:00:00.000000' FROM generate_series(1, 101)",
    );

    for (arguments, lines, message) in [
        ("", 100, "100 of 101 cities; `--limit 0` shows them all\n"),
        ("--limit 101", 101, ""),
        ("--limit 0", 101, ""),
    ] {
        let outcome = typed(&project, &format!("city list --format jsonl {arguments}")).success();
        assert_eq!((outcome.stdout.lines().count(), outcome.stderr.as_str()), (lines, message));
    }
}

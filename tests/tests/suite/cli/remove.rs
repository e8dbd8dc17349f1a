//! `remove` and `clear`.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check_errors, check_output, garden, rows};

on_every_backend!(remove_and_clear_take_only_the_rows_that_are_named);

fn remove_and_clear_take_only_the_rows_that_are_named(backend: Backend) {
    let project = garden(backend);
    check_errors(
        &project,
        &[
            ("tree remove b", 2, "command.not_confirmed", "`--force`"),
            ("tree clear", 2, "command.not_confirmed", "`--force`"),
            ("tree remove a --force", 1, "row.ambiguous", "`--city`"),
            ("tree clear hieght=5 --force", 2, "query.unknown_field", "`height`"),
            ("city remove Oslo --force", 1, "row.in_use", "parks refer to it"),
            ("park clear --force", 1, "row.in_use", "trees refer to it"),
        ],
    );

    for (arguments, removed, heights) in [
        ("remove lost", 0, "10 20 5"),
        ("remove b --city Moss", 0, "10 20 5"),
        ("clear ''", 0, "10 20 5"),
        ("clear height=5 height=20", 0, "10 20 5"),
        ("clear height=5 height=20 --or --city Oslo", 1, "10 20"),
        ("remove a --city Moss", 1, "10"),
        ("clear", 1, ""),
    ] {
        let command = format!("tree {arguments} --force --format json");
        check_output(&project, &[(&command, &format!("{{\"removed\":{removed}}}\n"))]);
        assert_eq!(rows(&project, "SELECT height FROM app_tree").join(" "), heights);
    }
    check_output(
        &project,
        &[("park clear --force --format csv", "removed\n2\n"), ("city clear --force", "")],
    );
    assert_eq!(rows(&project, "SELECT count(*) FROM app_city"), ["0"]);
}

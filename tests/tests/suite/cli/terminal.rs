//! What only a person at a terminal sees. `script` supplies the terminal.

use gristmill_tests::{Backend, Outcome, Project};

use super::support::{project, rows, shell, typed};

const SPEC: &str = "
data: {city: {fields: {name: string}}}
import: {cities: {source: csv_file, file: rows.csv, data: {city: {map: {name: NAME}}}}}
";

/// Its stdout holds all that the terminal was sent.
#[track_caller]
fn at_terminal(project: &Project, arguments: &str, answer: &str) -> Outcome {
    let command = format!("stty cols 80 rows 24; gristmill {arguments}");
    shell(
        project,
        &format!("echo {answer} | TERM=xterm SHELL=/bin/sh script -qec '{command}' /dev/null"),
    )
}

#[test]
fn removing_asks_first() {
    let project = project(Backend::Sqlite, SPEC);
    typed(&project, "city save Oslo").success();

    for (arguments, answer, status, left) in [
        ("clear -name=Moss", "", 2, "1"),
        ("remove Oslo", "no", 2, "1"),
        ("remove Oslo", "Y", 0, "0"),
    ] {
        at_terminal(&project, &format!("city {arguments}"), answer)
            .exits(status)
            .stdout_contains(&format!("`city {arguments}` removes data. Go on? [y/N]"));
        assert_eq!(rows(&project, "SELECT count(*) FROM app_city"), [left]);
    }
}

#[test]
fn an_import_shows_progress_only_at_a_terminal_and_clears_it() {
    let project = project(Backend::Sqlite, SPEC);
    project.write("rows.csv", "NAME\nOslo\n");
    typed(&project, "migrate").success();
    assert_eq!(typed(&project, "import").success().stderr, "");

    let outcome = at_terminal(&project, "import", "").success().stdout_contains("reading ");

    const ERASE_LINE: &str = "\x1b[2K";
    let left = outcome.stdout.rsplit(ERASE_LINE).next().unwrap_or_default();
    let report =
        "import type read created updated unchanged repeated rejected cities city 1 0 0 1 0 0";
    let words: Vec<&str> = left.split_whitespace().filter(|word| !word.starts_with('-')).collect();
    assert_eq!(words.join(" "), report, "{outcome}");
}

//! Rows that break a rule: how they are reported, and the limit on them.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{
    check, check_with, fails, generated, import, last_job, project, read_rejects, rejects, rows,
};

on_every_backend!(
    every_reject_is_listed_and_the_other_rows_are_stored,
    the_exit_status_and_the_job_tell_three_endings_apart,
    one_reject_too_many_in_the_last_batch_undoes_everything,
    repeats_are_set_aside_after_values_are_checked_and_before_unique_rules,
);

const SPEC: &str = "
data:
  shelf: {fields: {name: string}}
  author: {fields: {name: string, born: integer?}}
  book:
    fields:
      name: string
      pages: integer?
      isbn: {type: string?, unique: true}
      shelf: relation?
import:
  books:
    source: csv_file
    file: rows.csv
    data:
      author: {map: {name: AUTHOR, born: BORN}}
      book:
        map: {name: NAME, pages: PAGES, isbn: ISBN}
        relations: {shelf: {column: SHELF}}
";
const HEADER: &str = "NAME,PAGES,ISBN,SHELF,AUTHOR,BORN";

fn every_reject_is_listed_and_the_other_rows_are_stored(backend: Backend) {
    let project = project(backend, SPEC);
    project.run(["shelf", "save", "top"]).success();
    // Each fourth row is bad, in one of three ways by turns.
    let fault = |at: usize| match at % 12 {
        3 => Some(("pages", format!("many{at}"), "number")),
        7 => Some(("isbn", format!("i{}", at - 1), "must be unique")),
        11 => Some(("shelf", format!("lost{at}"), "there is no shelf")),
        _ => None,
    };
    let csv = generated(HEADER, 1600, |at| {
        let cell = |name, good: String| fault(at).filter(|f| f.0 == name).map_or(good, |f| f.1);
        let (pages, isbn) = (cell("pages", at.to_string()), cell("isbn", format!("i{at}")));
        format!("b{at},{pages},{isbn},{},Ann,1900", cell("shelf", "top".to_owned()))
    });

    let outcome =
        check(&project, csv, "author 1 created, 1599 repeated; book 1200 created, 400 rejected");

    let listed = read_rejects(&project.read("rejects.csv"));
    assert_eq!(listed.len(), 400);
    for (cells, (at, (field, value, reason))) in
        listed.iter().zip((0..1600).filter_map(|at| Some((at, fault(at)?))))
    {
        assert_eq!(cells[..6], ["books", "rows.csv", &(at + 2).to_string(), "book", field, &value]);
        assert!(cells[6].contains(reason), "{cells:?}");
    }
    let shown: Vec<&str> = outcome.stderr.lines().filter(|l| l.contains("rejected:")).collect();
    assert_eq!(shown.len(), 25, "{outcome}");
    for (line, at) in shown.iter().zip((3..).step_by(4)) {
        let (field, value, _) = fault(at).expect("a bad row");
        let start = format!("warning: rows.csv:{}: book rejected: {field} `{value}`: ", at + 2);
        assert!(line.starts_with(&start), "expected {start}\n{outcome}");
    }
    let sum: usize = (0..1600).filter(|&at| fault(at).is_none()).sum();
    assert_eq!(
        rows(&project, "SELECT count(*), sum(pages) FROM app_book"),
        [format!("1200 {sum}")]
    );
}

fn the_exit_status_and_the_job_tell_three_endings_apart(backend: Backend) {
    let project = project(backend, SPEC);
    for (line, status, job) in [
        ("a,1,,,Ann,", 0, "succeeded 0"),
        ("a,x,,,Ann,", 3, "succeeded 3"),
        ("a,\"1,,,Ann,", 1, "failed 1 import.unreadable"),
    ] {
        import(&project, format!("{HEADER}\n{line}\n"), &[]).exits(status);
        assert_eq!(last_job(&project), job);
    }
}

fn one_reject_too_many_in_the_last_batch_undoes_everything(backend: Backend) {
    let project = project(backend, SPEC);
    check(
        &project,
        format!("{HEADER}\nb100,1,taken,,Ann,1900"),
        "author 1 created; book 1 created",
    );
    let everything =
        || ["author", "book"].map(|t| rows(&project, &format!("SELECT * FROM app_{t}")));
    let before = everything();
    // A clash shows only when its batch is written, after all the others.
    let csv = generated(HEADER, 16_500, |at| match at {
        0..50 => format!("b{at},many,,,Ann,1950"),
        100 | 16_499 => format!("b{at},2,taken,,Bob,1960"),
        _ => format!("b{at},2,,,Ann,1950"),
    });

    fails(import(&project, csv, &["max_rejects=50"]), "import.too_many_rejects");

    assert_eq!(everything(), before);
    assert_eq!(last_job(&project), "failed 1 import.too_many_rejects");
    let listed = rejects(&project);
    assert_eq!((listed.len(), listed[50].as_str()), (51, "16501 book.isbn=taken"));
}

fn repeats_are_set_aside_after_values_are_checked_and_before_unique_rules(backend: Backend) {
    let project = project(backend, SPEC);
    let csv = format!(
        "{HEADER}\nheld,0,taken,,Ann,\na,1,,,Ann,\nb,2,,,Ann,\nc,3,,,Ann,\n\
         a,many,,,Ann,\nb,20,,lost,Ann,\nc,30,taken,,Ann,\nc,31,taken,,Ann,"
    );

    check(&project, csv, "author 1 created, 7 repeated; book 3 created, 2 repeated, 3 rejected");

    assert_eq!(rejects(&project), ["6 book.pages=many", "7 book.shelf=lost", "9 book.isbn=taken"]);
    assert_eq!(rows(&project, "SELECT name, pages FROM app_book"), ["a 1", "b 2", "held 0"]);
}

#[test]
fn the_limit_counts_source_rows_and_allows_as_many_as_it_says() {
    let project = project(Backend::Sqlite, SPEC);
    let csv = format!("{HEADER}\na,many,,,Ann,long ago\nb,1,,lost,Bob,long ago\nc,1,,,Cy,");

    fails(import(&project, &csv, &["max_rejects=1"]), "import.too_many_rejects");
    let expected = "author 1 created, 2 rejected; book 1 created, 2 rejected";
    check_with(&project, &csv, &["max_rejects=2"], expected);
}

#[test]
fn more_rejects_than_are_shown_are_saved_in_the_home_folder() {
    let project = project(Backend::Sqlite, SPEC);
    for (count, saved) in [(25, None), (26, Some(26))] {
        project.write("rows.csv", generated(HEADER, count, |at| format!("b{at},x,,,Ann,")));

        let outcome = project.run(["import"]).exits(3);

        let path = outcome.stderr.lines().find_map(|line| Some(line.split_once("listed in ")?.1));
        assert_eq!(path.map(|path| read_rejects(&project.read(path)).len()), saved, "{outcome}");
        assert_eq!(project.home().join("rejects").exists(), saved.is_some());
    }
}

#[test]
fn a_rejected_value_can_steer_neither_a_terminal_nor_a_spreadsheet() {
    let project = project(Backend::Sqlite, SPEC);
    let csv =
        format!("{HEADER}\na,=1+1,,,Ann,\nb,\x1b[2J,,,Ann,\nc,-0.5,,,Ann,\nd,\"x\ny\",,,Ann,");

    let outcome = check(&project, csv, "author 1 created, 3 repeated; book 4 rejected");

    assert!(!outcome.stderr.contains('\x1b') && !outcome.stderr.contains("x\ny"), "{outcome}");
    let values = ["'=1+1", "\x1b[2J", "-0.5", "x\ny"];
    let expected: Vec<_> =
        values.iter().zip(2..).map(|(v, n)| format!("{n} book.pages={v}")).collect();
    assert_eq!(rejects(&project), expected);
}

#[test]
fn the_list_of_rejects_neither_overwrites_a_source_nor_becomes_one() {
    let project = project(Backend::Sqlite, SPEC);
    let csv = format!("{HEADER}\na,x,,,Ann,\n");
    project.write("rows.csv", &csv);

    project.run(["import", "--rejects", "rows.csv"]).exits(2).stderr_contains("not overwritten");
    project.run(["import", "--rejects", "no/such/folder.csv"]).exits(1);
    assert_eq!(project.read("rows.csv"), csv);
    assert_eq!(rows(&project, "SELECT count(*) FROM app_author"), ["0"]);

    check_with(&project, csv, &["file=*.csv"], "author 1 created; book 1 rejected");
}

//! A migration or a restore whose process dies, at each of its steps in turn.

use gristmill_tests::{Backend, Outcome, Process, Project, on_every_backend};

use super::support::{assert_as_if_fresh, catalog, json_of, migrated, rows, run, run_all};

on_every_backend!(
    a_migration_leaves_the_old_tables_or_the_new,
    a_restore_leaves_all_as_it_was_or_all_of_the_backup
);

/// Between them, a table is copied, another is renamed and altered, and a third comes and goes.
const SPECS: [&str; 2] = [
    "data:
  shelf: {was: rack, fields: {name: string, size: {type: integer?, was: width}}}
  book: {fields: {name: string, pages: integer?, place: {type: relation, relation: shelf}}}",
    "data:
  rack: {was: shelf, fields: {name: string, width: {type: integer, was: size}, note: text?}}
  book: {fields: {name: string, pages: {type: string?, unique: true}, place: {type: relation, relation: rack}}}
  loan: {fields: {book: relation}}",
];
const KILLED: i32 = 137;

fn library(backend: Backend) -> Project {
    let project = migrated(backend, SPECS[0]);
    project.sql("INSERT INTO app_shelf (name, size) VALUES ('top', 3); INSERT INTO app_book (name, pages, place_id) VALUES ('Emma', 400, 1)");
    project
}

/// Returns whether it came to that step. The next process to open the database then puts it right.
fn dies_at(project: &Project, line: &str, step: usize) -> bool {
    let mut command = project.command(line.split(' '));
    let outcome: Outcome =
        Process::spawn(command.env("GRISTMILL_TEST_CRASH_AT", step.to_string())).wait();
    if outcome.status.code() != Some(KILLED) {
        outcome.success();
        return false;
    }
    settle(project);
    true
}

fn settle(project: &Project) {
    // A server may take a moment to see that the connection is gone.
    gristmill_tests::eventually("the journal to be settled", || {
        run(project, "db history").success();
        project.sql("SELECT id FROM gristmill_model WHERE work IS NOT NULL").is_empty()
    });
}

fn a_migration_leaves_the_old_tables_or_the_new(backend: Backend) {
    let project = library(backend);
    let catalogs = SPECS.map(|spec| catalog(&migrated(backend, spec), backend));
    // For each direction, how many steps have been tried, and whether that was all of them.
    let (mut steps, mut are_done, mut now, mut outcomes) = ([0; 2], [false; 2], 0, [0; 2]);
    while are_done != [true; 2] {
        project.write_spec(SPECS[1 - now]);
        steps[now] += 1;
        are_done[now] = !dies_at(&project, "migrate", steps[now]);
        let found = catalog(&project, backend);
        let then = catalogs
            .iter()
            .position(|each| *each == found)
            .unwrap_or_else(|| panic!("at {steps:?}: {found:#?}"));
        let sql = [
            "SELECT b.name, pages, size FROM app_book b JOIN app_shelf s ON s.id = place_id",
            "SELECT b.name, pages, width FROM app_book b JOIN app_rack s ON s.id = place_id",
        ];
        assert_eq!(project.sql(sql[then]), [["Emma", "400", "3"]], "at {steps:?}");
        outcomes[usize::from(then != now)] += 1;
        now = then;
    }
    assert!(outcomes[0] > 10 && outcomes[1] > 1, "{outcomes:?}");
    assert_as_if_fresh(&project, backend);
}

/// MariaDB's answer to a rename onto a taken name is also its answer to one that is done already.
#[test]
fn a_statement_of_the_switch_that_failed_is_not_later_taken_for_done() {
    let project = library(Backend::Mariadb);
    project.write_spec(SPECS[1]);
    for step in 1.. {
        let mut command = project.command(["migrate"]);
        Process::spawn(command.env("GRISTMILL_TEST_CRASH_AT", step.to_string()))
            .wait()
            .exits(KILLED);
        if !project.sql("SELECT id FROM gristmill_model WHERE state = 'switching'").is_empty() {
            break;
        }
        settle(&project);
    }
    project.sql("CREATE TABLE app_rack (mine INTEGER)");
    for _ in 0..2 {
        run(&project, "db history").exits(1).stderr_contains("cannot be finished");
    }
    project.sql("DROP TABLE app_rack");
    assert_eq!(rows(&project, "rack", "name,width"), ["top 3"]);
    assert_as_if_fresh(&project, Backend::Mariadb);
}

fn a_restore_leaves_all_as_it_was_or_all_of_the_backup(backend: Backend) {
    let project = library(backend);
    let back_up = |commands: &str| {
        run_all(&project, commands);
        json_of(&project, "db backup")["name"].as_str().expect("a name").to_owned()
    };
    let names = [
        back_up("config save edition first"),
        back_up("config save edition second\n book save Emma pages=2"),
    ];
    let (tables, mut now, mut outcomes) = (catalog(&project, backend), 1, [0; 2]);
    for step in 1.. {
        let has_died = dies_at(&project, &format!("db restore {} --force", names[1 - now]), step);
        let state = (
            json_of(&project, "config get edition")["value"].clone(),
            project.sql("SELECT pages FROM app_book").concat().concat(),
        );
        let then = [("first", "400"), ("second", "2")]
            .iter()
            .position(|(edition, pages)| state.0 == *edition && state.1 == *pages);
        let then = then.unwrap_or_else(|| panic!("at {step}: {state:?}"));
        outcomes[usize::from(then != now)] += 1;
        now = then;
        if !has_died {
            break;
        }
    }
    assert!(outcomes[0] > 10 && outcomes[1] > 1, "{outcomes:?}");
    assert_eq!(catalog(&project, backend), tables);
    run_all(&project, "book save Kim place=top");
    assert_eq!(rows(&project, "book", "name"), ["Emma", "Kim"]);
}

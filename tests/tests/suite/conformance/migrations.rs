//! What a change of spec does to a database.

use gristmill_tests::{Backend, Process, Project, Rows, on_every_backend};
use serde_json::json;

use super::support::{fails_with, json_of, migrated, run};

on_every_backend!(
    the_format_is_recorded_and_a_newer_one_is_refused,
    new_types_and_optional_fields_apply_by_themselves,
    presentation_changes_no_table,
    a_module_that_is_not_given_keeps_its_tables,
    what_another_program_made_is_never_touched,
    of_five_processes_that_start_together_one_migrates,
    a_migration_that_fails_midway_leaves_nothing,
);

const SPEC: &str = "data:
  shelf: {fields: {name: string}}
  spare: {fields: {name: string}}
  book:
    id_fields: [name]
    fields:
      name: string
      pages: integer?
      code: {type: string, max_length: 8, default: none}
      shelf: relation?
      seen: {type: relations, relation: spare}
";
const NEW_TYPE: &str = "  card: {fields: {name: string, book: relation}}\n";

fn with_a_book(backend: Backend) -> Project {
    let project = migrated(backend, SPEC);
    project.sql("INSERT INTO app_book (name, pages) VALUES ('Emma', 400)");
    project
}

fn with_fields(fields: &[&str]) -> String {
    fields.iter().fold(SPEC.to_owned(), |spec, field| format!("{spec}      {field}\n"))
}

/// The tables, the models applied, and every column of every book.
fn state(project: &Project) -> (Vec<String>, Rows, Rows) {
    let models = project.sql("SELECT id, state FROM gristmill_model");
    (project.tables(), models, project.sql("SELECT * FROM app_book"))
}

fn the_format_is_recorded_and_a_newer_one_is_refused(backend: Backend) {
    let project = with_a_book(backend);
    assert_eq!(project.sql("SELECT version FROM gristmill_format"), [["1"]]);
    assert_eq!(
        project.sql("SELECT state FROM gristmill_model WHERE model LIKE '%app_book%'"),
        [["applied"]]
    );

    project.sql("UPDATE gristmill_format SET version = 2");
    project.write_spec(format!("{SPEC}{NEW_TYPE}"));
    let before = state(&project);

    for line in ["book list", "book save Persuasion", "migrate", "serve"] {
        fails_with(run(&project, line), 1, "schema.newer_format");
    }
    assert_eq!(state(&project), before);
}

fn new_types_and_optional_fields_apply_by_themselves(backend: Backend) {
    let project = with_a_book(backend);
    let (created, before) = (project.sql("SELECT created FROM app_book"), state(&project));
    let fields = [
        "isbn: {type: text?, unique: true}",
        "rank: {type: integer, default: 3, index: true}",
        "words: list",
        "best: {type: relation?, relation: card, related_name: best_of}",
        "cards: {type: relations, relation: card, related_name: holders}",
    ];
    project.write_spec(with_fields(&fields) + NEW_TYPE);

    assert_eq!(json_of(&project, "migrate --plan").as_array().map(Vec::len), Some(9));
    assert_eq!(state(&project), before);
    assert_eq!(
        json_of(&project, "book get Emma --fields pages,isbn,rank,words,best,cards"),
        json!({"pages": 400, "isbn": null, "rank": 3, "words": [], "best": null, "cards": []})
    );

    assert_eq!(project.sql("SELECT created FROM app_book"), created);
    assert_eq!(json_of(&project, "migrate"), json!([]));
    run(&project, "card save c book=Emma").success();
    run(&project, "book save Emma isbn=1 best=c cards=c").success();
    assert!(project.try_sql("INSERT INTO app_book (name, isbn) VALUES ('Copy', '1')").is_err());
    assert!(project.try_sql("UPDATE app_book SET best_id = 9").is_err());
}

fn presentation_changes_no_table(backend: Backend) {
    let project = with_a_book(backend);
    let before = state(&project);
    let reordered = SPEC.replace("      pages: integer?\n", "")
        + "      pages: {type: integer?, help: How long}
    help: Books
    roles: {view: public}
    hidden_fields: [code]
    meta: {ordering: [-pages], verbose_name: volume}";
    project.write_spec(reordered);

    assert_eq!(json_of(&project, "migrate"), json!([]));
    assert_eq!(state(&project), before);
}

fn a_module_that_is_not_given_keeps_its_tables(backend: Backend) {
    let project = Project::new(backend);
    project.write("one/gristmill.yml", "name: one");
    project.write("one/spec/a.yml", "data: {book: {mixins: [group], fields: {name: string}}}");
    project.write("two/gristmill.yml", "name: two");
    project.write("two/spec/a.yml", "data: {tree: {fields: {name: string}}}");
    run(&project, "--module one book save Emma groups=readers").success();

    run(&project, "--module two tree save oak").success();

    assert_eq!(
        json_of(&project, "--module one book list --fields name,groups"),
        json!([{"name": "Emma", "groups": ["readers"]}])
    );
    assert_eq!(json_of(&project, "--module one --module two migrate"), json!([]));
    assert_eq!(project.sql("SELECT name FROM two_tree"), [["oak"]]);
}

fn what_another_program_made_is_never_touched(backend: Backend) {
    let project = with_a_book(backend);
    project.sql(
        "CREATE TABLE app_card (own integer); CREATE TABLE other (own integer); INSERT INTO other VALUES (7);
         ALTER TABLE app_book ADD COLUMN mine integer DEFAULT 5",
    );
    let before = state(&project);

    for spec in [
        with_fields(&["year: integer?"]) + NEW_TYPE,
        with_fields(&["year: integer?", "mine: integer?"]),
    ] {
        project.write_spec(spec);
        fails_with(run(&project, "migrate"), 1, "schema.table_taken");
        assert_eq!(state(&project), before);
    }

    project.write_spec(with_fields(&["year: integer?"]));
    run(&project, "book save Emma year=1815").success();
    assert_eq!(project.sql("SELECT mine, year, own FROM app_book, other"), [["5", "1815", "7"]]);
    assert!(project.sql("SELECT own FROM app_card").is_empty());
}

fn of_five_processes_that_start_together_one_migrates(backend: Backend) {
    let project = Project::new(backend);
    for (round, spec) in
        [SPEC.to_owned(), with_fields(&["year: integer?"]) + NEW_TYPE].iter().enumerate()
    {
        project.write_spec(spec);

        let start = |at| project.spawn(["book", "save", &format!("b{round}{at}")]);
        let processes: Vec<Process> = (0..5).map(start).collect();
        processes.into_iter().for_each(|process| _ = process.wait().success());

        assert_eq!(project.sql("SELECT state FROM gristmill_model"), vec![["applied"]; round + 1]);
    }
    assert_eq!(project.sql("SELECT count(*) FROM app_book"), [["10"]]);
    assert_eq!(project.sql("SELECT version FROM gristmill_format"), [["1"]]);
}

const LATER_FIELDS: [&str; 3] = [
    "isbn: {type: text?, unique: true}",
    "best: {type: relation?, relation: card, related_name: best_of}",
    "year: {type: integer?, index: true}",
];

fn a_migration_that_fails_midway_leaves_nothing(backend: Backend) {
    let project = with_a_book(backend);
    // It takes a name that the migration needs only once it has added its columns.
    let (take, free) = match backend {
        Backend::Mariadb => (
            "CREATE TABLE other (id bigint, CONSTRAINT app_card__book_id__fk FOREIGN KEY (id) REFERENCES app_book (id))",
            "DROP TABLE other",
        ),
        _ => (
            "CREATE INDEX app_card__book_id__idx ON app_book (pages)",
            "DROP INDEX app_card__book_id__idx",
        ),
    };
    project.sql(take);
    let before = state(&project);
    project.write_spec(with_fields(&LATER_FIELDS) + NEW_TYPE);

    fails_with(run(&project, "migrate"), 1, "database.failed");

    assert_eq!(state(&project), before);
    project.sql(free);
    assert_eq!(json_of(&project, "book save Emma year=1815")["pages"], 400);
}

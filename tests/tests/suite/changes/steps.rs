//! Each kind of change, on tables that have rows.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::{Value, json};

use super::support::{
    assert_as_if_fresh, catalog, fails_with, json_of, migrated, rows, run, run_all,
};

on_every_backend!(
    renames_keep_every_value,
    a_loss_is_counted_needs_consent_and_can_be_put_back,
    values_that_do_not_fit_stop_everything_and_are_named,
    values_that_fit_are_converted,
    types_join_a_parent_and_leave_it,
    what_was_done_by_hand_is_reported_and_never_undone,
    a_module_that_is_forgotten_loses_nothing,
);

const SPEC: &str = "data:
  shelf: {fields: {name: string}}
  tag: {fields: {name: string}}
  book:
    fields:
      name: string
      pages: {type: integer?, index: true}
      code: string?
      note: {type: text?, encrypted: true}
      shelf: relation?
      tags: {type: relations, relation: tag}
";
const FIELDS: &str = "name,pages,code,note,shelf,tags";
const BOOKS: [&str; 3] = [
    r#"Emma 400 007 good low ["new","old"]"#,
    r#"Kim 400 12 null null ["old"]"#,
    "Ulysses null x9 long low []",
];

fn library(backend: Backend) -> Project {
    let project = migrated(backend, SPEC);
    project.sql("INSERT INTO app_shelf (name) VALUES ('top'), ('low'); INSERT INTO app_tag (name) VALUES ('new'), ('old')");
    run_all(
        &project,
        "book save Emma pages=400 code=007 note=good shelf=low tags=new,old
         book save Kim pages=400 code=12 tags=old
         book save Ulysses code=x9 note=long shelf=low",
    );
    project.sql(
        "INSERT INTO app_book (name) VALUES ('gone'); DELETE FROM app_book WHERE name = 'gone'",
    );
    project
}

#[track_caller]
fn edit(project: &Project, edits: &[(&str, &str)]) {
    let replace = |spec: String, (from, to): &(&str, &str)| {
        assert!(spec.contains(from), "{from}");
        spec.replace(from, to)
    };
    project.write_spec(edits.iter().fold(SPEC.to_owned(), replace));
}

fn renames_keep_every_value(backend: Backend) {
    let project = library(backend);
    edit(
        &project,
        &[
            ("  shelf: {fields", "  rack: {was: shelf, fields"),
            ("shelf: relation?", "place: {type: relation?, relation: rack, was: shelf}"),
            ("pages: {", "length: {was: pages, "),
            ("tags: {", "labels: {was: tags, "),
        ],
    );
    assert_eq!(rows(&project, "book", "name,length,code,note,place,labels"), BOOKS);
    assert_as_if_fresh(&project, backend);

    project.write_spec(
        project
            .read("spec/main.yml")
            .replace("  book:\n", "  volume:\n    was: book\n")
            .replace("note: {", "remark: {was: note, "),
    );
    assert_eq!(rows(&project, "volume", "name,length,code,remark,place,labels"), BOOKS);
    assert_as_if_fresh(&project, backend);
    // The id of a row that was removed is not given out again.
    assert_eq!(json_of(&project, "volume save Nana")["id"], 5);
    let history = json_of(&project, "db history");
    assert_eq!(history.as_array().map(Vec::len), Some(3));
    assert!(
        history[1]["changes"].to_string().contains("renamed from `pages`")
            && history[1]["user"] == "admin",
        "{history}"
    );
}

fn a_loss_is_counted_needs_consent_and_can_be_put_back(backend: Backend) {
    let project = library(backend);
    let before = catalog(&project, backend);
    edit(
        &project,
        &[
            ("pages: {", "page_count: {"),
            ("  tag: {fields: {name: string}}\n", ""),
            ("      tags: {type: relations, relation: tag}\n", ""),
        ],
    );

    let plan = json_of(&project, "migrate --plan");
    let losses: Vec<&Value> = plan
        .as_array()
        .into_iter()
        .flatten()
        .filter(|step| step["verdict"] == "loses data")
        .collect();
    assert_eq!(
        losses.iter().map(|step| &step["reason"]).collect::<Vec<_>>(),
        ["2 values would be lost", "2 rows would be lost", "3 values would be lost"]
    );
    assert_eq!(
        (&losses[0]["rows"], &losses[0]["examples"]),
        (&json!(2), &json!(["Emma (id 1)", "Kim (id 2)"]))
    );
    assert!(losses[0]["sql"].to_string().contains("DROP COLUMN"), "{plan}");
    for line in ["book list", "serve", "migrate"] {
        fails_with(run(&project, line), 1, "schema.would_lose_data")
            .stderr_contains("`was: pages`");
    }
    assert_eq!(catalog(&project, backend), before);

    run(&project, "migrate --allow-data-loss").success().stderr_contains("-before-migration");
    assert_as_if_fresh(&project, backend);
    fails_with(run(&project, "db restore --only book.pages"), 1, "schema.change_refused")
        .stderr_contains("put it back in the spec");
    project.write_spec(SPEC);
    run_all(
        &project,
        "book save Later\n db restore --only book.pages\n db restore --only tag\n db restore --only book.tags",
    );
    assert_eq!(
        rows(&project, "book", FIELDS),
        [&BOOKS[..], &["Later null null null null []"]].concat()
    );
    fails_with(run(&project, "db restore --only book.pages"), 2, "command.not_confirmed");
    assert_eq!(json_of(&project, "tag save next")["id"], 3);
    run(&project, "db restore --force").success();
    assert_eq!(rows(&project, "book", FIELDS), BOOKS);
}

fn values_that_do_not_fit_stop_everything_and_are_named(backend: Backend) {
    let project = library(backend);
    let before = catalog(&project, backend);
    let cases = [
        ("code: string?", "code: integer?", "does not fit in 1 row", "Ulysses (id 3)"),
        (
            "code: string?",
            "code: {type: string?, max_length: 2}",
            "does not fit in 1 row",
            "Emma (id 1)",
        ),
        (
            "code: string?",
            "code: {type: string?, choices: [x9]}",
            "does not fit in 2 rows",
            "Emma (id 1), Kim (id 2)",
        ),
        ("code: string?", "code: email?", "not an e-mail address", "Emma"),
        (
            "code: string?",
            "code: {type: relation?, relation: shelf, related_name: x}",
            "the key of no row of `shelf`",
            "Emma",
        ),
        (
            "type: integer?",
            "type: integer",
            "`pages` is required, and has no value in 1 row",
            "Ulysses",
        ),
        ("type: text?", "type: text", "`note` is required", "Kim"),
        ("type: text?", "type: date?", "does not fit in 2 rows", "Emma"),
        ("index: true", "unique: true", "the same as in another row in 1 row", "Kim"),
        ("  book:\n", "  book:\n    id_fields: [shelf]\n", "the same as in another row", "Ulysses"),
        (
            "code: string?",
            "code: string?\n      year: integer",
            "`year` is required, and has no value in 3 rows",
            "give the field a `default`",
        ),
        (
            "shelf: relation?",
            "shelf: {type: relation?, relation: tag, related_name: x}",
            "the key of no row of `tag`",
            "Emma",
        ),
        ("type: relations", "type: relation?", "1 row with more than one value", "Emma"),
    ];
    for (from, to, reason, example) in cases {
        // The new type could be applied, and must not be.
        edit(&project, &[(from, to), ("data:\n", "data:\n  extra: {fields: {name: string}}\n")]);
        fails_with(run(&project, "migrate --allow-data-loss"), 1, "schema.change_refused")
            .stderr_contains(reason)
            .stderr_contains(example);
    }
    fails_with(run(&project, "migrate --plan"), 1, "schema.change_refused")
        .stdout_contains("[cannot run, 3 rows]");
    project.write_spec(SPEC);
    assert_eq!(
        (catalog(&project, backend), rows(&project, "book", FIELDS)),
        (before, BOOKS.map(str::to_owned).into())
    );
}

fn values_that_fit_are_converted(backend: Backend) {
    let project = library(backend);
    edit(
        &project,
        &[
            ("type: integer?", "type: float, default: 1"),
            (
                "code: string?",
                "code: {type: string, encrypted: true}\n      pin: {type: integer, default: 7, encrypted: true}",
            ),
            ("encrypted: true}\n      shelf: relation?", "max_length: 9}\n      shelf: string?"),
        ],
    );
    let converted = [
        r#"Emma 400.0 007 good low ["new","old"] 7"#,
        r#"Kim 400.0 12 null null ["old"] 7"#,
        "Ulysses 1.0 x9 long low [] 7",
    ];
    run_all(&project, "migrate");
    assert_eq!(rows(&project, "book", &format!("{FIELDS},pin")), converted);
    assert_eq!(
        project.sql(
            "SELECT note, shelf, CASE WHEN length(code) > 30 THEN 1 END FROM app_book WHERE id = 1"
        ),
        [["good", "low", "1"]]
    );
    assert_as_if_fresh(&project, backend);

    run_all(&project, "book save Ulysses code=9");
    edit(
        &project,
        &[
            ("code: string?", "code: integer?\n      pin: integer"),
            ("shelf: relation?", "shelf: {type: relations, relation: shelf}"),
        ],
    );
    fails_with(run(&project, "migrate"), 1, "schema.would_lose_data")
        .stderr_contains("leading zeros in 1 row; such as Emma");
    run(&project, "migrate --allow-data-loss").success();
    assert_eq!(
        rows(&project, "book", "pages,code,note,shelf,pin"),
        [r#"400 7 good ["low"] 7"#, "400 12 null [] 7", r#"1 9 long ["low"] 7"#]
    );
    assert_as_if_fresh(&project, backend);
}

fn types_join_a_parent_and_leave_it(backend: Backend) {
    let project = library(backend);
    let joined = [
        (
            "  shelf: {fields: {name: string}}",
            "  thing: {fields: {name: string, code: string?}}\n  shelf: {extend: thing}",
        ),
        ("  book:\n    fields:\n      name: string\n", "  book:\n    extend: thing\n    fields:\n"),
        ("      code: string?\n", ""),
    ];
    let created = rows(&project, "book", "created");
    edit(&project, &joined);
    fails_with(run(&project, "migrate"), 1, "schema.would_lose_data")
        .stderr_contains("would grow by 10");
    run(&project, "migrate --allow-data-loss").success();
    assert_eq!(
        (rows(&project, "book", FIELDS), rows(&project, "book", "created")),
        (BOOKS.map(str::to_owned).into(), created)
    );
    assert_eq!(
        rows(&project, "thing", "id,name"),
        ["1 top", "2 low", "11 Emma", "12 Kim", "13 Ulysses"]
    );
    assert_as_if_fresh(&project, backend);

    // All that the parent holds goes back down, so nothing is lost.
    project.write_spec(SPEC);
    run(&project, "migrate").success();
    assert_eq!(rows(&project, "book", FIELDS), BOOKS);
    assert_as_if_fresh(&project, backend);
    assert_eq!(json_of(&project, "book save Nana")["id"], 15);
}

fn what_was_done_by_hand_is_reported_and_never_undone(backend: Backend) {
    let project = library(backend);
    let on = if backend == Backend::Mariadb { " ON app_book" } else { "" };
    project.sql(&format!("ALTER TABLE app_book ADD COLUMN mine integer DEFAULT 5; DROP INDEX app_book__pages__idx{on}; CREATE INDEX own ON app_tag (created)"));
    run(&project, "migrate --plan")
        .success()
        .stderr_contains("drift: app_book has the column mine")
        .stderr_contains("drift: app_book lacks an index, which this puts back: CREATE INDEX")
        .stderr_contains("drift: app_tag has the index own");

    edit(&project, &[("type: integer?", "type: float?")]);
    fails_with(run(&project, "migrate --allow-data-loss"), 1, "schema.table_taken")
        .stderr_contains("would undo the column mine");
    edit(&project, &[(", index: true", "")]);
    run(&project, "migrate").success();
    assert_eq!(project.sql("SELECT mine FROM app_book WHERE id = 1"), [["5"]]);
}

#[test]
fn a_copied_table_keeps_its_grants_and_a_view_on_it_is_not_dropped() {
    let project = library(Backend::Postgres);
    project
        .sql("GRANT SELECT ON app_book TO PUBLIC; CREATE VIEW titles AS SELECT name FROM app_book");
    edit(&project, &[("type: integer?", "type: float?")]);
    fails_with(run(&project, "migrate"), 1, "schema.table_taken")
        .stderr_contains("the view titles");
    project.sql("DROP VIEW titles");
    run(&project, "migrate").success();
    assert_eq!(
        project.sql("SELECT has_table_privilege('public', 'app_book', 'SELECT')::int"),
        [["1"]]
    );
}

fn a_module_that_is_forgotten_loses_nothing(backend: Backend) {
    let project = library(backend);
    project.write("more/gristmill.yml", "name: more\nmodules: [app]");
    project.write("more/spec/a.yml", "data: {book: {fields: {stars: integer?, empty: date?}}, loan: {fields: {name: string, book: relation}}}");
    run_all(
        &project,
        "--module . --module more book save Emma stars=5\n --module . --module more loan save l book=Emma",
    );
    let before = catalog(&project, backend);

    run(&project, "migrate --allow-data-loss")
        .success()
        .stderr_contains("keeps what the module `more` gave it");
    project.write("other/gristmill.yml", "name: app");
    project.write("other/spec/a.yml", "data: {}");
    fails_with(run(&project, "--module other migrate"), 1, "schema.change_refused");
    assert_eq!(catalog(&project, backend), before);
    edit(&project, &[("type: integer?", "type: float?")]);
    fails_with(run(&project, "migrate"), 1, "schema.change_refused")
        .stderr_contains("the module `more`");

    run_all(&project, "module remove more --allow-data-loss");
    assert_as_if_fresh(&project, backend);
}

#[test]
fn a_module_with_a_new_name_keeps_its_rows_once_it_says_so() {
    let project = migrated(Backend::Sqlite, "data: {book: {fields: {name: string}}}");
    run_all(&project, "book save Emma");
    project.write("gristmill.yml", "name: shop");
    fails_with(run(&project, "book list"), 1, "schema.change_refused")
        .stderr_contains("`was: app_book`");
    project.write_spec("data: {book: {was: app_book, fields: {name: string}}}");
    run(&project, "migrate").success();
    assert_eq!(project.sql("SELECT name FROM shop_book"), [["Emma"]]);
}

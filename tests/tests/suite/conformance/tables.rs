//! A type is an ordinary table, as the database's own catalog and refusals show.

use gristmill_tests::{Backend, Project, on_every_backend};
use serde_json::json;

use super::support::{Checks, fails_with, joined, json_of, migrated, noise, quoted, run};

on_every_backend!(
    columns_have_real_types,
    relations_have_foreign_keys_and_indexes,
    an_identity_holds_nulls_equal_and_a_unique_field_does_not,
    text_is_equal_only_when_it_is_the_same,
    long_values_can_be_keys_and_identities,
    keywords_and_long_names_are_ordinary_names,
    a_type_may_have_500_fields,
);

/// The first column of each index, sorted.
fn indexed_columns(project: &Project, backend: Backend, table: &str) -> Vec<String> {
    let sql = match backend {
        Backend::Sqlite => format!(
            "SELECT c.name FROM pragma_index_list('{table}') i, pragma_index_info(i.name) c WHERE c.seqno = 0"
        ),
        Backend::Postgres => format!(
            "SELECT attname FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
             WHERE indrelid = '{table}'::regclass"
        ),
        Backend::Mariadb => format!(
            "SELECT column_name FROM information_schema.statistics
             WHERE table_schema = DATABASE() AND table_name = '{table}' AND seq_in_index = 1"
        ),
    };
    let mut columns = project.sql(&sql).concat();
    columns.retain(|name| name != "id" && name != "NULL" && !name.contains("__"));
    columns.sort();
    columns
}

#[track_caller]
fn check_refused(project: &Project, sql: &str, reasons: &[&str]) {
    let refusal = project.try_sql(sql).expect_err(sql).to_lowercase();
    assert!(reasons.iter().any(|reason| refusal.contains(reason)), "{sql}: {refusal}");
}

#[track_caller]
fn check_duplicate(project: &Project, sql: &str) {
    check_refused(project, sql, &["unique", "duplicate"]);
}

fn columns_have_real_types(backend: Backend) {
    let types = [
        ("string", ["VARCHAR(256)", "character varying(256)", "varchar(256)"]),
        ("text", ["TEXT", "text", "longtext"]),
        ("integer", ["INTEGER", "integer", "int(11)"]),
        ("big_integer", ["INTEGER", "bigint", "bigint(20)"]),
        ("float", ["REAL", "double precision", "double"]),
        ("decimal", ["TEXT", "numeric(38,10)", "decimal(38,10)"]),
        ("boolean", ["BOOLEAN", "boolean", "tinyint(1)"]),
        ("date", ["DATE", "date", "date"]),
        ("datetime", ["DATETIME", "timestamp with time zone", "datetime(6)"]),
        ("time", ["TIME", "time without time zone", "time(6)"]),
        ("duration", ["INTEGER", "interval", "bigint(20)"]),
        ("uuid", ["TEXT", "uuid", "varchar(36)"]),
        ("json", ["TEXT", "jsonb", "longtext"]),
        ("list", ["TEXT", "jsonb", "longtext"]),
        ("binary", ["BLOB", "bytea", "longblob"]),
    ];
    let fields = types.map(|(name, _)| format!("a_{name}: {name}")).join(", ");
    let project = migrated(backend, &format!("data: {{item: {{fields: {{{fields}}}}}}}"));

    let catalog = project.sql(match backend {
        Backend::Sqlite => "SELECT name, type FROM pragma_table_info('app_item') WHERE \"notnull\"",
        Backend::Postgres => {
            "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute
             WHERE attrelid = 'app_item'::regclass AND attnotnull"
        }
        Backend::Mariadb => {
            "SELECT column_name, column_type FROM information_schema.columns
             WHERE table_schema = DATABASE() AND table_name = 'app_item' AND is_nullable = 'NO'"
        }
    });

    let mut checks = Checks::default();
    for (name, expected) in types {
        let column = catalog.iter().find(|row| row[0] == format!("a_{name}"));
        checks.equal(name, column.map(|row| row[1].as_str()), Some(expected[backend as usize]));
    }
}

fn relations_have_foreign_keys_and_indexes(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  tag: {fields: {name: string}}
  shelf: {fields: {name: string}}
  book:
    id_fields: [shelf, code]
    fields:
      shelf: relation
      code: integer
      spare: {type: relation?, relation: shelf}
      pages: {type: integer?, index: true}
      tags: {type: relations, relation: tag}
    meta: {scope: shelf}",
    );
    project.sql(
        "INSERT INTO app_shelf (name) VALUES ('top'); INSERT INTO app_tag (name) VALUES ('old');
         INSERT INTO app_book (shelf_id, code) VALUES (1, 1); INSERT INTO app_book_tags VALUES (1, 1)",
    );

    assert_eq!(indexed_columns(&project, backend, "app_book"), ["pages", "shelf_id", "spare_id"]);
    assert_eq!(indexed_columns(&project, backend, "app_book_tags"), ["book_id", "tag_id"]);
    for sql in [
        "UPDATE app_book SET shelf_id = 9",
        "UPDATE app_book SET spare_id = 9",
        "INSERT INTO app_book_tags VALUES (1, 9)",
        "INSERT INTO app_book_tags VALUES (9, 1)",
        "DELETE FROM app_shelf",
    ] {
        check_refused(&project, sql, &["foreign key"]);
    }
    check_duplicate(&project, "INSERT INTO app_book (shelf_id, code) VALUES (1, 1)");
    check_duplicate(&project, "INSERT INTO app_book_tags VALUES (1, 1)");
    // Rows that another program inserted use up ids like any other.
    assert_eq!(json_of(&project, "shelf save low")["id"], 2);
    assert_eq!(
        json_of(&project, "book get 1 --fields shelf,tags"),
        json!({"shelf": "top", "tags": ["old"]})
    );
}

fn an_identity_holds_nulls_equal_and_a_unique_field_does_not(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  place:
    id_fields: [city, state, floor]
    fields: {city: string?, state: string?, floor: integer?, code: {type: string?, unique: true}}",
    );
    let insert = |row: &str| format!("INSERT INTO app_place (city, state, floor) VALUES ({row})");
    let rows = [
        "NULL, NULL, NULL",
        "'', NULL, NULL",
        "NULL, '', NULL",
        "NULL, NULL, 0",
        "'a', 'b', 1",
        "'ab', '', 1",
        "'-', NULL, NULL",
    ];

    project.sql(&rows.map(insert).join(";"));

    rows.iter().for_each(|row| check_duplicate(&project, &insert(row)));
    check_duplicate(&project, "UPDATE app_place SET code = 'same'");
    run(&project, "place save city=- state= floor= code=x").success().stderr_contains("updated");
    fails_with(run(&project, "place save city=Oslo code=x"), 1, "row.invalid");
    assert_eq!(project.sql("SELECT count(*), count(code) FROM app_place"), [["7", "1"]]);
}

fn text_is_equal_only_when_it_is_the_same(backend: Backend) {
    let project = migrated(
        backend,
        "data: {word: {id_fields: [name], fields: {name: string, copy: {type: text, unique: true}}}}",
    );
    let words = ["e", "E", "é", "e\u{301}", "e ", "ss", "ß", "🌾", "🌽"];
    for word in words {
        project
            .run(["word", "save", word, &format!("copy={word}")])
            .success()
            .stderr_contains("created");
    }

    for (at, word) in words.iter().enumerate() {
        let literal = quoted(word);
        let sql = format!("SELECT id FROM app_word WHERE name = {literal} OR copy = {literal}");
        assert_eq!(project.sql(&sql), [[(at + 1).to_string()]], "{word:?}");
        assert_eq!(
            project.run(["word", "get", word, "--format=json"]).success().json()["id"],
            at + 1
        );
    }
    check_duplicate(&project, "INSERT INTO app_word (name, copy) VALUES ('e ', 'new')");
    check_duplicate(&project, "INSERT INTO app_word (name, copy) VALUES ('new', 'e ')");
}

fn long_values_can_be_keys_and_identities(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  shelf: {fields: {name: text}}
  note:
    id_fields: [shelf, body, extra]
    fields:
      shelf: relation
      body: text
      extra: text?
      seal: {type: binary?, unique: true}
      summary: {type: text?, index: true}
  label:
    id_fields: [a, b, c]
    fields: {a: string, b: string, c: string}",
    );
    // With the ends that are added, the 2,500 bytes that an index takes.
    let long = noise(2496);
    run(&project, &format!("shelf save {long}")).success();
    let save = |end: &str| {
        let line = format!(
            "note save shelf={long} body=\\{long}..{end} extra= seal={long}AAA{end} summary={long}"
        );
        run(&project, &line).success()
    };

    save("1").stderr_contains("created");
    save("2").stderr_contains("created");
    save("1").stderr_contains("unchanged");

    let copy = |columns: &str| {
        format!(
            "INSERT INTO app_note (shelf_id, body, seal) SELECT {columns} FROM app_note WHERE id = 1"
        )
    };
    check_duplicate(&project, &copy("shelf_id, body, NULL"));
    check_duplicate(&project, &copy("shelf_id, 'other', seal"));
    project.sql(&copy("shelf_id, 'other', NULL"));
    assert_eq!(joined(&json_of(&project, &format!("note list body=\\{long}..2")), "id"), "2");
    assert!(indexed_columns(&project, backend, "app_note").contains(&"shelf_id".to_owned()));

    for line in [
        format!("shelf save {long}12345"),
        format!("note save shelf={long} body={long} extra=12345"),
    ] {
        fails_with(run(&project, &line), 1, "row.invalid").stderr_contains("2500 bytes");
    }

    // These fields may be longer than any index of MariaDB's, and differ only at their ends.
    let label = |end| format!("label save a={0} b={0} c={0}{end}", "é".repeat(255));
    run(&project, &label(1)).success().stderr_contains("created");
    run(&project, &label(2)).success().stderr_contains("created");
    run(&project, &label(1)).success().stderr_contains("unchanged");
    check_duplicate(&project, "INSERT INTO app_label (a, b, c) SELECT a, b, c FROM app_label");
}

fn keywords_and_long_names_are_ordinary_names(backend: Backend) {
    let (one, two) = (format!("{}1", "n".repeat(59)), format!("{}2", "n".repeat(59)));
    let project = Project::new(backend);
    // With no manifest, a table has its type's bare name.
    project.write(
        "spec/main.yml",
        format!(
            "data:
  select:
    id_fields: [from, Group]
    key: from
    fields: {{from: string, Group: integer?, table: json?, rowid: integer?, OR: float?, v: string?}}
  {one}:
    fields: {{name: string, where: {{type: relation, relation: select}}}}
  {two}:
    id_fields: [name, {one}]
    key: name
    fields:
      name: string
      {one}: relation?
      {two}: {{type: relations, relation: self, related_name: join}}"
        ),
    );

    run(&project, "select save a Group=1 table=[1] rowid=7 OR=1.5 v=w").success();
    run(&project, &format!("{one} save b where=a")).success();
    run(&project, &format!("{two} save c {one}=b")).success();
    run(&project, &format!("{two} save d {two}=c")).success();

    let query = format!(
        "{two} list {two}.{one}.where.Group=1 --order {one}.where.from --fields x={two}.{one}.where.rowid"
    );
    assert_eq!(json_of(&project, &query), json!([{"x": [7]}]));
    assert_eq!(joined(&json_of(&project, &format!("{two} list join=d")), "name"), "c");
    assert_eq!(joined(&json_of(&project, "select list OR__gt=1 OR.lt=2"), "from"), "a");
    assert_eq!(project.sql(r#"SELECT "from", "Group" FROM "select""#), [["a", "1"]]);
    assert_eq!(json_of(&project, &format!("{two} clear --force")), json!({"removed": 2}));
}

fn a_type_may_have_500_fields(backend: Backend) {
    let kinds = [
        ("string", "type: string?", "a"),
        ("short", "type: string?, max_length: 40", "b"),
        ("text", "type: text?", "c"),
        ("uuid", "type: uuid?", "67e55044-10b1-426f-9247-bb680e5fe0c8"),
        ("decimal", "type: decimal?", "1.5"),
    ];
    let mut spec = "data:\n".to_owned();
    for (name, options, _) in kinds {
        spec += &format!("  {name}:\n    fields:\n");
        spec.extend((0..500).map(|at| format!("      f{at}: {{{options}}}\n")));
    }
    let project = migrated(backend, &spec);

    for (name, _, value) in kinds {
        // Few enough for a row to fit a page in every database.
        let given: String = (0..500).step_by(3).map(|at| format!(" f{at}={value}")).collect();
        let row = json_of(&project, &format!("{name} save{given}"));
        assert_eq!(
            (&row["f0"], &row["f498"], &row["f499"]),
            (&json!(value), &json!(value), &json!(null))
        );
    }
}

//! Changes that look harmless and are not, and tables that others have tampered with.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{assert_as_if_fresh, fails_with, json_of, migrated, rows, run, run_all};

on_every_backend!(
    a_row_with_a_value_in_two_types_keeps_one_only_with_consent,
    a_key_that_two_rows_have_does_not_stand_in_for_a_link,
    a_type_can_take_the_table_name_that_a_field_gives_up,
    a_part_comes_back_only_to_the_rows_that_it_was_of,
    what_was_dropped_by_hand_stops_no_backup_and_can_be_put_back,
    a_type_comes_back_with_its_groups_and_its_links_to_itself,
);

fn filled(backend: Backend, spec: &str, commands: &str) -> Project {
    let project = migrated(backend, spec);
    run_all(&project, commands);
    project
}

#[track_caller]
fn would_lose(project: &Project, spec: &str, what: &str) {
    project.write_spec(spec);
    fails_with(run(project, "migrate"), 1, "schema.would_lose_data").stderr_contains(what);
}

#[test]
fn a_json_string_that_would_read_as_a_number_becomes_text_only_with_consent() {
    let spec = "data: {book: {fields: {name: string, code: json}}}";
    let project =
        filled(Backend::Sqlite, spec, "book save Emma code=\"12\"\n book save Kim code=12");
    let lost = "the quotes that make it text in 1 row; such as Emma";
    would_lose(&project, &spec.replace("json", "text"), lost);
}

fn a_row_with_a_value_in_two_types_keeps_one_only_with_consent(backend: Backend) {
    let spec = |parent: &str, above: &str, below: &str| {
        format!(
            "data:
  {parent}: {{fields: {{name: string, {above}}}}}
  author: {{extend: {parent}, fields: {{books: integer?, {below}}}}}
  reader: {{extend: {parent}, fields: {{loans: integer?, {below}}}}}"
        )
    };
    let saves = "author save ann town=Oslo\n reader save ann town=Bern\n reader save bob town=Rome";
    let project = filled(backend, &spec("person", "", "town: string?"), saves);
    let lost = "`town` would lose the value that it has in another type in 1 row";
    would_lose(&project, &spec("party", "town: string?", ""), lost);
    would_lose(&project, &spec("person", "town: string?", ""), lost);
    project.sql("UPDATE app_reader SET town = 'Oslo' WHERE town = 'Bern'");
    assert_eq!(rows(&project, "person", "name,town"), ["ann Oslo", "bob Rome"]);
}

fn a_key_that_two_rows_have_does_not_stand_in_for_a_link(backend: Backend) {
    let spec = "data:
  room: {fields: {name: string}}
  shelf: {meta: {scope: room}, fields: {name: string, room: relation}}
  book: {fields: {name: string, shelf: relation}}";
    let project = migrated(backend, spec);
    project.sql(
        "INSERT INTO app_room (name) VALUES ('hall'), ('den');
         INSERT INTO app_shelf (name, room_id) VALUES ('top', 1), ('top', 2), ('low', 2);
         INSERT INTO app_book (name, shelf_id) VALUES ('Emma', 2), ('Kim', 3)",
    );
    let as_text = spec.replace("shelf: relation", "shelf: string");
    would_lose(&project, &as_text, "with one key it names in 1 row; such as Emma");
}

#[test]
fn text_is_never_cut_or_respelled_unasked() {
    let spec = |kind: &str| format!("data: {{book: {{fields: {{name: string, code: {kind}}}}}}}");
    let project = filled(Backend::Sqlite, &spec("string"), "book save Emma code=x");
    for (text, kind, code, why) in [
        ("+47", "integer", "schema.would_lose_data", "its leading `+`"),
        ("1.10", "float", "schema.would_lose_data", "its final zeros"),
        ("10:00:00.1234567", "time", "schema.change_refused", "finer than a microsecond"),
        ("1.0000005", "duration", "schema.change_refused", "finer than a microsecond"),
        ("[1.10]", "json", "schema.would_lose_data", "the spelling of a number"),
        ("null", "json", "schema.would_lose_data", "or a null"),
        (r#"{"a":1,"a":2}"#, "json", "schema.change_refused", "a key twice"),
    ] {
        project.sql(&format!("UPDATE app_book SET code = '{text}'"));
        project.write_spec(spec(kind));
        fails_with(run(&project, "migrate"), 1, code).stderr_contains(why);
    }
}

#[test]
fn only_migrate_takes_encryption_off() {
    let spec = "data: {book: {fields: {name: string, note: {type: text, encrypted: true}}}}";
    let project = filled(Backend::Sqlite, spec, "book save Emma note=good");
    project.write_spec(spec.replace("true", "false"));
    fails_with(run(&project, "book list"), 1, "schema.change_refused").stderr_contains("the clear");
    run_all(&project, "migrate");
    assert_eq!(project.sql("SELECT note FROM app_book"), [["good"]]);
}

const TAGGED: &str = "data:
  tag: {fields: {name: string}}
  book: {fields: {name: string, pages: integer?, tags: {type: relations, relation: tag}}}";
const SAVES: &str =
    "tag save old\n book save Emma pages=400 tags=old\n book save Kim pages=300 tags=old";

fn a_type_can_take_the_table_name_that_a_field_gives_up(backend: Backend) {
    let project = filled(backend, TAGGED, SAVES);
    let renamed = TAGGED.replace("tags: {", "labels: {was: tags, ");
    project.write_spec(renamed.replace("data:", "data:\n  book_tags: {fields: {name: string}}"));
    assert_eq!(rows(&project, "book", "labels"), [r#"["old"]"#; 2]);
    assert_as_if_fresh(&project, backend);
}

fn a_part_comes_back_only_to_the_rows_that_it_was_of(backend: Backend) {
    let project = filled(backend, TAGGED, SAVES);
    project.write_spec(TAGGED.replace(", tags: {type: relations, relation: tag}", ""));
    run_all(&project, "migrate --allow-data-loss\n book remove Kim --force");
    project.write_spec(TAGGED);
    let first = json_of(&project, "db snapshots")[0]["name"].as_str().expect("a name").to_owned();
    let restore =
        |part: &str| run(&project, &format!("db restore {first} --only {part}")).success();
    restore("book.tags").stderr_contains("1 value or row was left out");
    assert_eq!(rows(&project, "book", "name,tags"), [r#"Emma ["old"]"#]);

    // A new table gives the same ids to other rows.
    project.write_spec("data: {tag: {fields: {name: string}}}");
    run_all(&project, "migrate --allow-data-loss");
    project.write_spec(TAGGED);
    run_all(&project, "book save Kim\n book save Emma");
    restore("book.pages").stderr_contains("2 values or rows were left out");
    assert_eq!(rows(&project, "book", "id,name,pages"), ["1 Kim null", "2 Emma null"]);
    run_all(&project, "book clear --force");
    restore("book").stderr_contains("`--only book.tags`");
    assert_eq!(rows(&project, "book", "name,pages"), ["Emma 400", "Kim 300"]);
}

fn a_type_comes_back_with_its_groups_and_its_links_to_itself(backend: Backend) {
    let spec = "data:
  room: {fields: {name: string}}
  box: {mixins: [group], fields: {name: string, room: relation, lid: {type: relation?, relation: box}}}";
    let saves =
        "group save staff\n room save hall\n room save den\n box save a room=hall groups=staff
        box save b room=den\n box save c room=hall lid=b\n box save a lid=c\n db backup";
    let project = filled(backend, spec, saves);
    let updated = rows(&project, "box", "updated").remove(0);
    project.sql("UPDATE app_box SET lid_id = NULL; DELETE FROM app_box; DELETE FROM app_box_groups; DELETE FROM app_room WHERE id = 2");
    run(&project, "db restore --only box")
        .success()
        .stderr_contains("2 values or rows were left out");
    assert_eq!(rows(&project, "box", "name,lid,groups"), [r#"a c ["staff"]"#, "c null []"]);
    assert_eq!(rows(&project, "box", "updated")[0], updated);
}

fn what_was_dropped_by_hand_stops_no_backup_and_can_be_put_back(backend: Backend) {
    let project = filled(backend, TAGGED, SAVES);
    let whole = json_of(&project, "db backup")["name"].as_str().expect("a name").to_owned();
    project.sql("DROP TABLE app_book_tags; ALTER TABLE app_book DROP COLUMN pages");
    run(&project, "db backup")
        .success()
        .stderr_contains("app_book_tags is gone")
        .stderr_contains("app_book lacks pages");

    let drift = run(&project, "migrate --plan").success().stderr;
    for (_, sql) in drift.split("warning: ").filter_map(|one| one.split_once("back empty: ")) {
        project.sql(sql.trim_end().trim_end_matches("the tables match the specs"));
    }
    assert_as_if_fresh(&project, backend);
    run_all(
        &project,
        &format!("db restore {whole} --only book.pages\n db restore {whole} --only book.tags"),
    );
    assert_eq!(rows(&project, "book", "pages,tags"), [r#"400 ["old"]"#, r#"300 ["old"]"#]);
    run_all(&project, "db restore --force");
    assert_eq!(rows(&project, "book", "name,pages,tags"), ["Emma null []", "Kim null []"]);
}

#[test]
fn what_another_program_put_in_sqlite_is_not_changed_by_a_copy() {
    let project = filled(Backend::Sqlite, TAGGED, SAVES);
    project.sql("UPDATE app_book SET pages = 'n/a' WHERE id = 2");
    let cause = "pages of the row with id 2 is no";
    fails_with(run(&project, "db backup"), 1, "database.failed").stderr_contains(cause);
    project.write_spec(TAGGED.replace("integer?", "float?"));
    fails_with(run(&project, "migrate"), 1, "database.failed").stderr_contains(cause);
}

#[test]
fn a_link_to_nothing_does_not_leave_a_restore_unfinished() {
    let (source, target) =
        (filled(Backend::Sqlite, TAGGED, SAVES), Project::new(Backend::Postgres));
    source.sql("PRAGMA foreign_keys = OFF; INSERT INTO app_book_tags VALUES (1, 9)");
    let (key, place) = (json_of(&source, "db key"), source.path(".safe"));
    run_all(&source, &format!("db backup --to {}", place.display()));
    let target =
        target.with_env("GRISTMILL_BACKUP_PASSPHRASE", key["key"].as_str().expect("a key"));
    run_all(&target, &format!("db restore --from {}\n book save Nana", place.display()));
    assert_eq!(target.sql("SELECT count(*) FROM app_book_tags"), [["3"]]);
}

#[test]
fn cleaning_counts_only_backups_that_can_be_restored_here() {
    let (own, other) = (filled(Backend::Sqlite, TAGGED, SAVES), migrated(Backend::Sqlite, TAGGED));
    // Within the module's folder, where one backup must not take in another.
    let place = own.path("safe");
    let back_up = |project: &Project| {
        let made = json_of(project, &format!("db backup --to {}", place.display()));
        place.join(format!("{}.backup", made["name"].as_str().expect("a name")))
    };
    let files = [&other, &own, &own, &own, &own].map(back_up);
    let [first, last] = [1, 4].map(|at| std::fs::read(&files[at]).expect("a backup"));
    assert!(last.len() < first.len() * 2);
    std::fs::write(&files[4], &last[..last.len() - 9]).expect("it is cut short");
    run(&own, "db clean --keep 1 --force --from safe").success().stderr_contains("left alone");
    assert_eq!(files.map(|file| file.exists()), [true, false, false, true, true]);
}

#[test]
fn a_backup_in_the_wrong_folder_says_what_it_lacks_and_broken_specs_stop_none() {
    let project = Project::new(Backend::Sqlite);
    run(&project, "db backup").success().stderr_contains("the database has no types");
    let project = filled(Backend::Sqlite, TAGGED, SAVES);
    project.write_spec("data: [");
    run(&project, "core db backup")
        .success()
        .stderr_contains("the rows of `app`, and not its specs");
    run_all(&project, "core db restore --force");
}

#[test]
fn a_module_that_gets_its_first_name_keeps_its_rows() {
    let project = Project::new(Backend::Sqlite);
    project.write("main.yml", "data: {book: {fields: {name: string}}}");
    run_all(&project, "book save Emma");
    project.write("gristmill.yml", "name: shop");
    fails_with(run(&project, "book list"), 1, "schema.change_refused")
        .stderr_contains("`was: book`");
    project.write("main.yml", "data: {book: {was: book, fields: {name: string}}}");
    assert_eq!(rows(&project, "book", "name"), ["Emma"]);
}

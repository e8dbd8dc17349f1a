//! Rows that refer to each other, and what removing one does to the rest.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use super::support::{fails_with, joined, json_of, migrated, run};

on_every_backend!(
    removing_a_row_follows_on_delete,
    on_delete_works_on_a_relation_within_an_identity,
    a_cascade_goes_to_any_depth,
    a_cascade_removes_the_whole_of_an_extending_row,
    types_may_refer_to_each_other,
    a_row_of_an_extending_type_is_a_row_of_its_parent,
);

fn removing_a_row_follows_on_delete(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  shelf: {fields: {name: string}}
  book:
    fields:
      name: string
      held: {type: relation?, relation: shelf}
      lent: {type: relation?, relation: shelf, on_delete: set_null}
      owned: {type: relation?, relation: shelf, on_delete: cascade}
      seen: {type: relations, relation: shelf, related_name: visitors}",
    );
    project.sql(
        "INSERT INTO app_shelf (name) VALUES ('a'), ('b'), ('c');
         INSERT INTO app_book (name, held_id, lent_id, owned_id) VALUES ('x', 1, 2, NULL), ('y', NULL, NULL, 3);
         INSERT INTO app_book_seen VALUES (1, 1), (1, 2), (2, 1)",
    );

    fails_with(run(&project, "shelf remove a --force"), 1, "row.in_use");
    fails_with(run(&project, "shelf clear --force"), 1, "row.in_use");
    assert_eq!(json_of(&project, "shelf clear ~a --force"), json!({"removed": 2}));

    assert_eq!(project.sql("SELECT name, held_id, lent_id FROM app_book"), [["x", "1", "NULL"]]);
    assert_eq!(project.sql("SELECT * FROM app_book_seen"), [["1", "1"]]);
    // The id of a removed row is not given out again.
    assert_eq!(json_of(&project, "shelf save d")["id"], 4);
}

fn on_delete_works_on_a_relation_within_an_identity(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  shelf: {fields: {name: string}}
  book:
    id_fields: [shelf, name]
    fields: {shelf: {type: relation?, on_delete: set_null}, name: string}
  card:
    id_fields: [shelf, name]
    fields: {shelf: {type: relation?, on_delete: cascade}, name: text}",
    );
    project.sql(
        "INSERT INTO app_shelf (name) VALUES ('a'), ('b');
         INSERT INTO app_book (shelf_id, name) VALUES (1, 'x'), (2, 'x');
         INSERT INTO app_card (shelf_id, name) VALUES (1, 'x'), (2, 'x'), (NULL, 'x')",
    );

    run(&project, "shelf remove a --force").success();
    // It would leave two books called x on no shelf.
    fails_with(run(&project, "shelf remove b --force"), 1, "row.conflict");

    assert_eq!(project.sql("SELECT shelf_id FROM app_book ORDER BY id"), [["NULL"], ["2"]]);
    assert_eq!(project.sql("SELECT shelf_id FROM app_card ORDER BY id"), [["2"], ["NULL"]]);
    for table in ["app_book", "app_card"] {
        let refusal = project.try_sql(&format!("INSERT INTO {table} (name) VALUES ('x')"));
        assert!(refusal.is_err(), "{table} took a second x on no shelf");
    }
}

fn a_cascade_goes_to_any_depth(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  thread: {fields: {name: string}}
  post:
    fields:
      name: string
      thread: {type: relation?, on_delete: cascade}
      parent: {type: relation?, relation: self, on_delete: cascade}",
    );
    let reply =
        |id| format!("INSERT INTO app_post (name, parent_id) VALUES ('p{id}', {});", id - 1);
    project.sql(&format!(
        "INSERT INTO app_thread (name) VALUES ('t'); INSERT INTO app_post (name, thread_id) VALUES ('p1', 1);
         {} INSERT INTO app_post (name) VALUES ('apart')",
        (2..=60).map(reply).collect::<String>()
    ));

    assert_eq!(json_of(&project, "post remove p31 --force"), json!({"removed": 1}));
    assert_eq!(project.sql("SELECT count(*) FROM app_post"), [["31"]]);
    run(&project, "thread remove t --force").success();
    assert_eq!(project.sql("SELECT name FROM app_post"), [["apart"]]);
}

fn a_cascade_removes_the_whole_of_an_extending_row(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  town: {fields: {name: string}}
  place: {fields: {name: string}}
  school: {extend: place, fields: {town: {type: relation, on_delete: cascade}}}
  visit: {fields: {name: string, place: {type: relation, on_delete: cascade}}}",
    );
    for line in
        ["town save t", "place save park", "school save elm town=t", "visit save v place=elm"]
    {
        run(&project, line).success();
    }

    run(&project, "town remove t --force").success();

    assert_eq!(
        project.sql("SELECT name FROM app_place UNION SELECT name FROM app_visit"),
        [["park"]]
    );
}

fn types_may_refer_to_each_other(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  team: {fields: {name: string, captain: {type: relation?, relation: player, related_name: leads, on_delete: set_null}}}
  player: {fields: {name: string, team: relation, rival: {type: relation?, relation: self}}}",
    );
    for line in [
        "team save red",
        "player save ann team=red",
        "player save bo team=red rival=ann",
        "player save ann rival=bo",
        "team save red captain=ann",
    ] {
        run(&project, line).success();
    }

    assert_eq!(
        joined(&json_of(&project, "player list team.captain.rival=bo ~leads=red"), "name"),
        "bo"
    );
    fails_with(run(&project, "player remove ann --force"), 1, "row.in_use");
    assert_eq!(json_of(&project, "player clear --force"), json!({"removed": 2}));
    assert_eq!(project.sql("SELECT name, captain_id FROM app_team"), [["red", "NULL"]]);
}

fn a_row_of_an_extending_type_is_a_row_of_its_parent(backend: Backend) {
    let project = migrated(
        backend,
        "data:
  tag: {fields: {name: string}}
  place:
    id_fields: [name]
    fields: {name: string, size: integer?, tags: {type: relations, relation: tag}}
  school: {extend: place, fields: {pupils: integer}}
  college: {extend: school, fields: {motto: string?}}
  visit: {fields: {name: string, place: {type: relation, on_delete: cascade}, via: {type: relation?, relation: college}}}",
    );
    for line in [
        "tag save old",
        "place save park size=1",
        "school save elm size=2 pupils=20",
        "college save oak size=3 pupils=30 motto=grow tags=old",
        "college save oak size=4 pupils=40",
        "visit save v place=oak via=oak",
    ] {
        run(&project, line).success();
    }

    assert_eq!(
        project.sql("SELECT id, size FROM app_place ORDER BY id"),
        [["1", "1"], ["2", "2"], ["3", "4"]]
    );
    assert_eq!(project.sql("SELECT * FROM app_school ORDER BY id"), [["2", "20"], ["3", "40"]]);
    assert_eq!(project.sql("SELECT * FROM app_college"), [["3", "grow"]]);
    assert_eq!(joined(&json_of(&project, "school list --order -size"), "name"), "oak elm");
    assert_eq!(
        json_of(&project, "college list size=4 tags=old visit=v --fields name,pupils,tags,visit"),
        json!([{"name": "oak", "pupils": 40, "tags": ["old"], "visit": ["v"]}])
    );
    assert_eq!(
        json_of(&project, "visit get v --fields via.size,via.pupils"),
        json!({"via.size": 4, "via.pupils": 40})
    );

    run(&project, "school remove elm --force").success();
    run(&project, "visit save v via=").success();
    run(&project, "place remove oak --force").success();
    assert_eq!(project.sql("SELECT name FROM app_place"), [["park"]]);
    assert!(project.sql("SELECT id FROM app_school UNION SELECT id FROM app_college UNION SELECT id FROM app_visit").is_empty());
}

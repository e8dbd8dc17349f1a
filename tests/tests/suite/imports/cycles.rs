//! Rows that name rows of the same import that are not stored yet.

use gristmill_tests::{Backend, on_every_backend};

use super::support::{check, check_with, fails, generated, import, project, rejects, rows};

on_every_backend!(
    a_row_may_name_a_later_row_or_itself,
    a_row_that_names_a_rejected_row_is_rejected_in_turn,
    a_tree_whose_identity_includes_the_parent_loads_from_any_order,
    two_types_may_name_each_other,
);

const STAFF: &str = "
data:
  person:
    fields:
      name: string
      age: integer?
      boss: {type: relation?, relation: self}
      friends: {type: relations, relation: person}
import:
  staff:
    source: csv_file
    file: rows.csv
    data: {person: {map: {name: NAME, age: AGE}, relations: {boss: {column: BOSS}}}}
";
const BOSSES: &str =
    "SELECT p.name, b.name FROM app_person p LEFT JOIN app_person b ON b.id = p.boss_id";

fn a_row_may_name_a_later_row_or_itself(backend: Backend) {
    let project = project(backend, STAFF);
    let friends = ["data.person.relations.friends.column=FRIENDS"];
    let csv = "NAME,AGE,BOSS,FRIENDS\na,1,b,\"b,c\"\nb,2,a,\nc,3,c,a\nd,4,,";

    check_with(&project, csv, &friends, "person 4 created");
    check_with(&project, csv, &friends, "person 4 unchanged");
    assert_eq!(rows(&project, BOSSES), ["a b", "b a", "c c", "d NULL"]);
    assert_eq!(rows(&project, "SELECT count(*) FROM app_person_friends"), ["3"]);
    assert_eq!(rows(&project, "SELECT count(*) FROM app_person WHERE updated = created"), ["4"]);

    let csv = "NAME,AGE,BOSS\na,1,e\nb,20,\nc,3,c\ne,5,d";
    check(&project, csv, "person 1 created, 2 updated, 1 unchanged");
    assert_eq!(rows(&project, BOSSES), ["a e", "b NULL", "c c", "d NULL", "e d"]);
}

fn a_row_that_names_a_rejected_row_is_rejected_in_turn(backend: Backend) {
    let project = project(backend, STAFF);
    check(&project, "NAME,AGE,BOSS\nold,1,", "person 1 created");
    let csv = "NAME,AGE,BOSS\na,1,b\nb,2,c\nc,x,\nd,4,old\nold,9,a\nd,5,nobody\ne,6,d";

    fails(import(&project, csv, &["max_rejects=4"]), "import.too_many_rejects");
    check_with(&project, csv, &["max_rejects=5"], "person 2 created, 5 rejected");

    assert_eq!(
        rejects(&project),
        [
            "2 person.boss=b",
            "3 person.boss=c",
            "4 person.age=x",
            "6 person.boss=a",
            "7 person.boss=nobody"
        ]
    );
    assert_eq!(rows(&project, BOSSES), ["d old", "e d", "old NULL"]);
    assert_eq!(rows(&project, "SELECT name, age FROM app_person"), ["d 4", "e 6", "old 1"]);
}

#[test]
fn a_chain_of_rejects_is_followed_to_its_limit() {
    let project = project(Backend::Sqlite, STAFF);
    let chain = |length| generated("NAME,AGE,BOSS", length, |at| format!("p{at},1,p{}", at + 1));

    check(&project, chain(100), "person 100 rejected");
    fails(import(&project, chain(101), &[]), "import.too_many_rejects").stderr_contains("a chain");
}

#[test]
fn a_row_may_name_one_in_a_later_batch() {
    let project = project(Backend::Sqlite, STAFF);
    let csv = generated("NAME,AGE,BOSS", 16_500, |at| format!("p{at},{at},p{}", 16_499 - at));

    check(&project, csv, "person 16500 created");

    let sql = "SELECT p.age + b.age, count(*) FROM app_person p
        JOIN app_person b ON b.id = p.boss_id GROUP BY 1";
    assert_eq!(rows(&project, sql), ["16499 16500"]);
}

fn a_tree_whose_identity_includes_the_parent_loads_from_any_order(backend: Backend) {
    let project = project(
        backend,
        "
data:
  folder:
    id_fields: [parent, name]
    key: name
    fields: {name: string, size: integer, parent: {type: relation?, relation: self}}
import:
  folders:
    source: csv_file
    file: rows.csv
    data:
      folder:
        map: {name: NAME, size: SIZE}
        relations: {parent: {column: PARENT, scope: {parent: ABOVE}}}
",
    );
    let tree = "SELECT f.name, f.size, p.size FROM app_folder f LEFT JOIN app_folder p ON p.id = f.parent_id";
    let good = "NAME,SIZE,PARENT,ABOVE\nlib,0,src,a\nlib,5,src,a\nlib,6,src,b\nsrc,3,a,\nsrc,4,b,\na,1,,\nb,2,,";
    let csv = format!("{good}\nx,7,y,x\ny,8,x,y\nz,9,lost,");

    check(&project, &csv, "folder 6 created, 1 repeated, 3 rejected");
    assert_eq!(
        rejects(&project),
        ["9 folder.parent=y", "10 folder.parent=x", "11 folder.parent=lost"]
    );
    assert_eq!(
        rows(&project, tree),
        ["a 1 NULL", "b 2 NULL", "lib 5 3", "lib 6 4", "src 3 1", "src 4 2"]
    );
    check(&project, &csv, "folder 6 unchanged, 1 repeated, 3 rejected");

    // Both of the outgoing `src` and `lib` have namesakes that stay.
    let csv = "NAME,SIZE,PARENT,ABOVE\nlib,6,src,b\nsrc,4,b,\nb,2,,";
    check_with(&project, csv, &["mode=replace"], "folder 3 unchanged, 3 removed");
    assert_eq!(rows(&project, tree), ["b 2 NULL", "lib 6 4", "src 4 2"]);
}

fn two_types_may_name_each_other(backend: Backend) {
    let project = project(
        backend,
        "
data:
  player: {fields: {name: string, team: relation}}
  team: {fields: {name: string, captain: {type: relation?, relation: player}}}
import:
  teams:
    source: csv_file
    file: rows.csv
    data:
      player: {map: {name: PLAYER}, relations: {team: {column: TEAM}}}
      team: {map: {name: TEAM}, relations: {captain: {column: CAPTAIN}}}
",
    );
    let all = "SELECT p.name, t.name, c.name FROM app_player p
        JOIN app_team t ON t.id = p.team_id JOIN app_player c ON c.id = t.captain_id";
    let csv = "PLAYER,TEAM,CAPTAIN\nann,red,bob\nbob,red,bob\ncy,blue,nobody\ndi,green,di";
    let expected = "team 2 created, 1 repeated, 1 rejected; player 3 created, 1 rejected";

    check(&project, csv, expected);
    assert_eq!(rejects(&project), ["4 team.captain=nobody", "4 player.team=blue"]);
    assert_eq!(rows(&project, all), ["ann red bob", "bob red bob", "di green di"]);
    check(&project, csv, &expected.replace("created", "unchanged"));

    // The outgoing team and its captain protect only each other.
    let expected = "team 1 updated, 1 removed; player 1 unchanged, 2 removed";
    check_with(&project, "PLAYER,TEAM,CAPTAIN\nann,red,ann", &["mode=replace"], expected);
    assert_eq!(rows(&project, all), ["ann red ann"]);
}

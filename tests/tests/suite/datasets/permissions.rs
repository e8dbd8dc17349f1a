//! A dataset shows no more than its reader could ask for, unless its maker has shared it.

use gristmill_tests::Backend;

use crate::access::support::{ADMIN, Team, listed};

const SPEC: &str = "roles: {hr: Reads pay, staff: Works here}
data:
  person: {roles: {view: [staff, hr]}, hidden_fields: [note], fields: {name: string, note: string?}}
  pay: {roles: {view: hr}, fields: {person: relation, amount: integer}}";

#[test]
fn each_caller_reads_only_what_is_theirs_to_read() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.prepare(
        "person save =ann note=x
         data save names person:fields=name
         data save notes person:fields=note
         data save rich person:fields=name person:filters.pay__amount__gt=1
         data save shared person:fields=name,pay__amount --groups staff
         data save open person:fields=name --groups public",
    );
    let (staff, auditor, maker) = (
        team.user("kim", "staff"),
        team.user("lee", "data-auditor,staff"),
        team.user("max", "data-admin,staff"),
    );
    let names = ["names", "notes", "open", "rich", "shared"];
    let downloads = |token: &str| {
        names
            .into_iter()
            .filter(|name| team.get(token, &format!("/download/{name}/")).status == 200)
            .collect::<Vec<_>>()
    };
    assert_eq!(downloads(ADMIN), names);
    assert_eq!(downloads(&staff), ["open", "shared"]);
    assert_eq!(downloads(&auditor), ["names", "open", "shared"]);
    assert_eq!(listed(&team.json(&auditor, "data list"), &["name"]), "names, notes, open, shared");
    team.server.get("/download/names/").has_status(401);
    assert_eq!(team.server.get("/download/open").success().body, "person_name\n'=ann\n");
    assert_eq!(
        team.server.get("/download/open/?format=json").success().json()[0]["person_name"],
        "=ann"
    );
    assert_eq!(
        team.get(&staff, "/download/shard/").has_status(404).json()["similar"],
        serde_json::json!(["shared"])
    );
    assert!(!team.get(&staff, "/download/ric/").has_status(404).body.contains("rich"));

    team.fails(&auditor, "data rows rich", "dataset.not_found");
    team.denies(&auditor, "data save mine person:fields=name");
    team.denies(&maker, "data save rich person:fields=name");
    team.fails(&maker, "data save mine pay:fields=amount", "dataset.invalid");
    team.fails(&maker, "data save mine person:fields=pay__amount", "query.unknown_field");
    assert_eq!(team.json(&maker, "data save mine person:fields=name")["rows"], 1);
}

//! What a change means for the groups, datasets, schedules and cursors that lean on a type.

use gristmill_tests::Backend;

use super::support::{fails_with, json_of, migrated, run, run_all};
use crate::access::support::{ADMIN, Team};

#[test]
fn a_hidden_row_is_opened_only_with_consent() {
    let spec = "data:
  item: {mixins: [group], fields: {name: string}}
  book: {extend: item, fields: {pages: integer?}}";
    let project = migrated(Backend::Sqlite, spec);
    run_all(&project, "group save staff\n book save Emma groups=staff\n book save Kim");
    let teams = "fields: {teams: {type: relations, relation: group, was: groups}, name";
    for (from, to) in [
        ("extend: item, fields: {", "fields: {name: string, "),
        ("mixins: [group], fields: {name", teams),
    ] {
        project.write_spec(spec.replace(from, to));
        fails_with(run(&project, "migrate"), 1, "schema.would_lose_data")
            .stderr_contains("that groups hide would be open; such as Emma (id 1)");
    }
    project.write_spec(
        spec.replace("extend: item, fields: {", "mixins: [group], fields: {name: string, "),
    );
    run_all(&project, "migrate");
}

#[test]
fn a_type_that_takes_an_old_name_opens_no_dataset() {
    let team =
        Team::new(Backend::Sqlite, "data: {pay: {roles: {view: admin}, fields: {name: string}}}");
    let auditor = team.user("bob", "data-auditor");
    team.prepare("pay save secret\n data save wages pay:fields=name\n pay save more --schedule 1D");
    team.project
        .write_spec("data: {wage: {was: pay, roles: {view: admin}, fields: {name: string}}}");
    run(&team.project, "migrate")
        .success()
        .stderr_contains("the dataset `wages` names `pay`")
        .stderr_contains("the schedule `");
    team.project.write_spec(
        "data: {wage: {roles: {view: admin}, fields: {name: string}}, pay: {roles: {view: public}, fields: {name: string}}}",
    );
    run_all(&team.project, "migrate");
    team.fails(&auditor, "data rows wages", "dataset.not_found");
    team.json(ADMIN, "data save wages");
    assert_eq!(team.json(&auditor, "data get wages")["rows"], 0);
}

#[test]
fn a_table_that_is_made_anew_is_imported_from_the_start() {
    let tags = "data:\n  tag: {fields: {name: string}}\n";
    let spec = format!(
        "{tags}  book: {{fields: {{name: string}}}}
import:
  books:
    source: sql_query
    connection: old
    query: SELECT 1 AS n, 'Emma' AS name UNION ALL SELECT 2, 'Kim'
    incremental: {{column: n}}
    data: {{book: {{map: {{name: name}}}}}}"
    );
    let project = migrated(Backend::Sqlite, &spec);
    project.write(".old.db", "");
    run_all(&project, "config save old sqlite:.old.db\n import");
    project.write_spec(tags);
    run_all(&project, "migrate --allow-data-loss");
    project.write_spec(spec);
    run_all(&project, "import");
    assert_eq!(json_of(&project, "book list").as_array().map(Vec::len), Some(2));
}

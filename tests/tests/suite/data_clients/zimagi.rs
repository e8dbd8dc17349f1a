//! Zimagi's own `DataClient`, unmodified.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::json;

use crate::access::support::{ADMIN, Team, project};
use crate::conformance::support::{Checks, items};
use crate::gateway::support::{python, run};

on_every_backend!(every_method_of_the_data_client_works);

const SPEC: &str = "data:
  park: {fields: {name: string}}
  tag: {id: name, fields: {name: string}}
  tree:
    meta: {scope: park}
    fields: {name: string, park: relation, height: float?, note: text?, tags: {type: relations, relation: tag}}";

fn every_method_of_the_data_client_works(backend: Backend) {
    let (team, mut checks) = (Team::serving(project(backend, SPEC)), Checks::default());
    let cases = [
        ("client.create('park', name='north', tree=[{'name': 'oak', 'height': 1.5}]).id", json!(1)),
        (
            "client.create('tree', name='oak', park={'name': 'south'}, height=9, tags=[{'name': 'old'}]).park.name",
            json!("south"),
        ),
        ("client.create('tree', name='ash', park=1, note='=\"é\"').id", json!(3)),
        ("client.update('tree', 3, height=4.5).height", json!(4.5)),
        ("client.get('tree', 2).tags[0].name", json!("old")),
        ("client.get('tag', 'old').id", json!(1)),
        ("client.get_by_key('tree', 'oak', park='south').id", json!(2)),
        (
            "client.get_by_key('tree', 'oak')",
            json!({"raised": "Instance tree oak: too many found"}),
        ),
        (
            "[tree.id for tree in client.list('tree', height__gt=2, ordering=['-height']).results]",
            json!([2, 3]),
        ),
        (
            "client.list('tree', OR={'height__lt': 2, 'park.name': 'south'}, refresh=True).count",
            json!(2),
        ),
        ("client.list('tree', id__in=['1', '3'], note__isnull=True).count", json!(1)),
        (
            "[[row.park, row.top] for row in client.json('tree', fields=['park', 'top=height:MAX'])]",
            json!([["north", 4.5], ["south", 9.0]]),
        ),
        (
            "client.csv('tree', fields=['name', 'height'], ordering='id', limit=2).values.tolist()",
            json!([["oak", 1.5], ["oak", 9.0]]),
        ),
        ("client.values('tree', 'name').results", json!(["ash", "oak"])),
        ("client.values('tag').results", json!(["old"])),
        (
            "[client.count('tree'), client.count('tree', 'name'), client.count('tree', park__name='north')]",
            json!([3, 2, 2]),
        ),
        ("[client.get_id_field('tag'), client.get_key_field('tree')]", json!(["name", "name"])),
        (
            "[client.get_system_fields('park'), client.get_unique_fields('park'), client.get_dynamic_fields('park')]",
            json!([["id", "created", "updated"], ["id", "name"], []]),
        ),
        (
            "client.get_atomic_fields('tree')",
            json!(["id", "name", "height", "note", "created", "updated"]),
        ),
        (
            "[dict(client.get_scope_fields('tree')), dict(client.get_relation_fields('tree')), dict(client.get_reverse_fields('tag'))]",
            json!([{"park": "park"}, {"tags": "tag"}, {"tree": "tree"}]),
        ),
        ("client.get_path('tree/csv')['$ref'].endswith('/schema/tree/csv/')", json!(true)),
        (
            "list(client.get_schema(full=True)['paths']['/tree/{id}/'])",
            json!(["get", "put", "patch", "delete"]),
        ),
        ("[client.delete('tree', 3), client.count('tree')][1]", json!(2)),
    ];
    let mut client = python(&team.client, "zimagi_client.py");
    client
        .env("DATA_URL", team.server.url())
        .env("GRISTMILL_TOKEN", ADMIN)
        .args(cases.iter().map(|(case, _)| case));
    let answers = run(client.arg("client.get('tree', 3)")).success().json();
    for ((case, expected), answer) in cases.iter().zip(items(&answers)) {
        checks.equal(case, answer, expected);
    }
    assert!(
        answers[cases.len()]["raised"]
            .as_str()
            .is_some_and(|error| error.contains("row.not_found")),
        "{answers}"
    );

    let csv = |agent| {
        let headers = [("Authorization", &*format!("Bearer {ADMIN}")), ("User-Agent", agent)];
        team.server.request("GET", "/park/csv/?fields=name", &headers).success().body
    };
    assert_eq!(
        [csv("zimagi-python"), csv("python-requests/2")],
        [r#""name\nnorth\nsouth\n""#, "name\nnorth\nsouth\n"]
    );
}

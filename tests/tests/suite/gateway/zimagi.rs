//! Zimagi's own Python client, unmodified.

use serde_json::{Value, json};

use super::support::{Gateway, python, rows, run, weather};

#[track_caller]
fn check(gateway: &Gateway, cases: &[(&str, Value)]) {
    let mut client = python(&gateway.client, "zimagi_client.py");
    let values = run(client.args(cases.iter().map(|(expression, _)| expression))).success().json();
    for (at, (expression, expected)) in cases.iter().enumerate() {
        assert_eq!(&values[at], expected, "{expression}");
    }
}

#[test]
fn it_lists_commands_and_saves_lists_and_removes_rows() {
    let list = "client.execute('item list', field_names=['name', 'size', 'note'])";
    let header = json!(["name", "size", "note"]);
    check(
        &Gateway::start(),
        &[
            (
                "sorted(client.schema['item'].actions)",
                json!(["clear", "get", "list", "remove", "save"]),
            ),
            ("'import' in client.actions", json!(true)),
            (&format!("{list}['results']"), json!([header])),
            (
                "client.execute('item save', item_key='a', item_fields={'size': 7}).error",
                json!(false),
            ),
            (
                r#"client.execute('item save', item_key='é', item_fields={'note': 'w"x"\n\u2028y'}).active_user"#,
                json!("admin"),
            ),
            (
                &format!("{list}['results']"),
                json!([header, ["a", 7, null], ["é", null, "w\"x\"\n\u{2028}y"]]),
            ),
            ("client.execute('item list', instance_search_query=['size>5'])['count']", json!(1)),
            ("dict(client.execute('item get', item_key='a')['data'])['size']", json!(7)),
            ("client.execute('item remove', item_key='a').error", json!(false)),
            (&format!("{list}['count']"), json!(1)),
            (
                &format!("all(isinstance(message.format(), str) for message in {list}.messages)"),
                json!(true),
            ),
        ],
    );
}

#[test]
fn it_runs_the_weather_import() {
    let gateway = Gateway::of(weather());
    check(
        &gateway,
        &[
            ("client.run_imports(['gsod']).error", json!(false)),
            ("client.run_imports()['result'][0]['read']", json!(2807)),
            (
                "len(client.execute('observation list', observation_limit=0)['results'])",
                json!(2808),
            ),
        ],
    );
    assert_eq!(rows(&gateway.project, "SELECT count(*) FROM weather_observation"), ["2807"]);
}

#[test]
fn it_reports_a_failure_as_a_failure() {
    let gateway = Gateway::start();
    let failure = |call: &str, code: &str| {
        format!("[(r.error, '{code}' in r.error_message()) for r in [client.{call}]][0]")
    };
    let failed = json!([true, true]);
    check(
        &gateway,
        &[
            (&failure("execute('item get', item_key='z')", "row.not_found"), failed.clone()),
            (
                &failure(
                    "execute('item save', item_key='a', item_fields={'size': 'x'})",
                    "row.invalid",
                ),
                failed.clone(),
            ),
            (&failure("run_imports(['other'])", "import.unknown"), failed),
        ],
    );
    assert!(gateway.names().is_empty());

    let mut client = python(&gateway.client, "zimagi_client.py");
    run(client.env("GRISTMILL_TOKEN", "wrong")).exits(1).stderr_contains("access.bad_token");
}

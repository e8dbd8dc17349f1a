//! `/openapi.json` describes the replies that the server really gives.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Map, Value};

use super::support::{Checks, items, migrated, parameter, run};

on_every_backend!(every_documented_route_and_parameter_answers_as_documented);

const SPEC: &str = "data:
  tag: {id: name, roles: {view: public}, fields: {name: string}}
  log: {roles: {view: public}, disable_ops: [retrieve], fields: {name: string}}
  slot: {key: length, roles: {view: public}, fields: {length: duration}}
  Problem: {roles: {view: public}, fields: {name: string}}
  cover: {key: tag, roles: {view: public}, fields: {tag: relation}}
  item:
    roles: {view: public}
    fields:
      name: string
      page: integer?
      size: {type: string?, choices: [s, m]}
      ratio: float?
      price: {type: decimal?, max_digits: 6, decimal_places: 2}
      sold: boolean?
      day: date?
      moment: datetime?
      clock: time?
      token: uuid?
      bytes: binary?
      extra: json?
      words: list
      secret: {type: string?, encrypted: true}
      log: relation?
      cover: relation?
      tags: {type: relations, relation: tag}
      slots: {type: relations, relation: slot}";

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flat_map(Map::iter)
}

/// Whether `value` meets `schema`, and has no property that the schema leaves out.
fn conforms(document: &Value, schema: &Value, value: &Value) -> bool {
    if let Some(pointer) = schema["$ref"].as_str() {
        return document
            .pointer(&pointer[1..])
            .is_some_and(|named| conforms(document, named, value));
    }
    let kinds: &[&str] = match value {
        Value::Null => &["null"],
        Value::Bool(_) => &["boolean"],
        Value::Number(number) if number.is_i64() => &["integer", "number"],
        Value::Number(_) => &["number"],
        Value::String(_) => &["string"],
        Value::Array(_) => &["array"],
        Value::Object(_) => &["object"],
    };
    entries(schema).all(|(keyword, rule)| match keyword.as_str() {
        "type" => kinds.iter().any(|kind| {
            rule == kind || rule.as_array().is_some_and(|all| all.iter().any(|one| one == kind))
        }),
        "anyOf" => items(rule).iter().any(|option| conforms(document, option, value)),
        "enum" => items(rule).contains(value),
        "items" => {
            value.as_array().into_iter().flatten().all(|item| conforms(document, rule, item))
        }
        "required" if value.is_object() => items(rule)
            .iter()
            .all(|name| name.as_str().is_some_and(|name| value.get(name).is_some())),
        "properties" if schema["additionalProperties"] != true => entries(value)
            .all(|(name, item)| rule.get(name).is_some_and(|rule| conforms(document, rule, item))),
        _ => true,
    })
}

/// A value that a parameter's schema allows and that its field can read.
fn example(name: &str, schema: &Value) -> String {
    if schema["type"] == "array" {
        return vec![example(name, &schema["items"]); 2].join(",");
    }
    let one = match (name.split("__").next().unwrap_or(name), schema["type"].as_str()) {
        ("cursor", _) => "last",
        ("expand", _) => schema["examples"][0].as_str().unwrap_or_default(),
        (_, Some("boolean")) | ("sold", _) => "true",
        (_, Some("integer")) => "1",
        ("OR" | "AND", _) => "{}",
        ("fields" | "ordering", _) => "id",
        ("day", _) => "2024-01-01",
        ("moment" | "created" | "updated", _) => "2024-01-01T00:00:00Z",
        ("clock", _) => "10:00:00",
        ("token", _) => "67e55044-10b1-426f-9247-bb680e5fe0c8",
        ("bytes", _) => "AA==",
        _ => "1",
    };
    one.to_owned()
}

fn every_documented_route_and_parameter_answers_as_documented(backend: Backend) {
    let project = migrated(backend, SPEC);
    for line in [
        "tag save 1",
        "log save l",
        "slot save PT1H",
        "Problem save p",
        "cover save 1",
        "item save full page=1 size=s ratio=2 price=1.5 sold=yes day=2024-01-01 moment=2024-01-01 clock=10:00 \
         token=67e5504410b1426f9247bb680e5fe0c8 bytes=AA== extra={} words=a,b log=l cover=1 tags=1 slots=PT1H",
        "item save bare",
    ] {
        run(&project, line).success();
    }
    let (server, mut checks) = (project.serve(), Checks::default());
    let document = server.get("/openapi.json").success().json();
    assert_eq!(
        (&document["openapi"], &document["servers"][0]["url"]),
        (&"3.1.0".into(), &server.url().into())
    );
    let routes: Vec<&str> =
        entries(&document["paths"]).filter_map(|(path, _)| path.strip_prefix("/item/")).collect();
    assert_eq!(
        routes,
        [
            "",
            "{id}/",
            "json/",
            "jsonl/",
            "csv/",
            "parquet/",
            "values/{field}/",
            "count/{field}/",
            "count/"
        ]
    );

    for (template, route) in
        entries(&document["paths"]).filter(|(_, route)| route["get"]["tags"][0] != "whole API")
    {
        let (parameters, responses) =
            (items(&route["get"]["parameters"]), &route["get"]["responses"]);
        let mut paths = match parameters
            .iter()
            .find_map(|one| one["schema"]["examples"].as_array().filter(|_| one["in"] == "path"))
        {
            Some(fields) => fields
                .iter()
                .filter_map(Value::as_str)
                .map(|field| template.replace("{field}", field))
                .collect(),
            None => vec![template.replace("{id}", "1").replace("{name}", "1")],
        };
        // The routes of a type share their filters, so those are tried on one.
        let is_tried = |one: &&Value| {
            one["in"] == "query"
                && one["name"] != "filters"
                && (template == "/item/" || one.get("description").is_some())
        };
        for one in parameters.iter().filter(is_tried) {
            let name = one["name"].as_str().unwrap_or_default();
            paths.push(format!("{}?{}", paths[0], parameter(name, &example(name, &one["schema"]))));
        }
        let failing = format!("{}?no_such_field=1", paths[0].replace("/1/", "/404/"));
        for (path, succeeds) in paths.iter().map(|path| (path, true)).chain([(&failing, false)]) {
            let response = server.get(path);
            let media = response.header("content-type").split(';').next().unwrap_or_default();
            let reply = &responses[response.status.to_string()];
            let reply =
                reply["$ref"].as_str().and_then(|at| document.pointer(&at[1..])).unwrap_or(reply);
            let schema = &reply["content"][media]["schema"];
            let body = if media.ends_with("json") {
                response.json()
            } else {
                response.body.as_str().into()
            };
            checks.equal(format!("{path} gave {body}"), response.status == 200, succeeds);
            checks.equal(
                format!("{path} gave {body}"),
                !schema.is_null() && conforms(&document, schema, &body),
                true,
            );
        }
    }
}

//! Checks the keys that commands, their bases and their mixins share.

use crate::code::Code;
use crate::context::Context;
use crate::lineage::Lineage;
use crate::namespace::{Namespace, Referent};
use crate::plugins::{PARAMETER_TYPES, is_deferred};
use crate::report::Report;
use crate::yaml::{Entry, Node};
use crate::{Form, Handling};

const WORKER: Referent = Referent::new(Code::UnknownName, "worker type", "workers");

/// On a command, any other key that holds a map is a subcommand.
pub const MAP_KEYS: &[&str] = &["options", "parameters", "parse", "meta"];
const FLAG_KEYS: &[&str] = &[
    "api_enabled",
    "server_enabled",
    "remote_exec",
    "background",
    "confirm",
    "require_db",
    "bootstrap_ensure",
    "interpolate_options",
    "parse_passthrough",
    "display_header",
];
const OTHER_KEYS: &[&str] = &[
    "base",
    "mixins",
    "class",
    "priority",
    "groups_allowed",
    "worker_type",
    "task_retries",
    "task_priority",
];
pub const RESOURCE_KEYS: &[&str] = &["resource", "base_name"];
/// Those of a module's own command, the last seven for an agent.
pub const CUSTOM_KEYS: &[&str] = &[
    "task", "profile", "program", "help", "count", "weeks", "weekdays", "months", "days", "hours",
    "minutes",
];
const WITHOUT_EFFECT: [(&str, &str); 5] = [
    ("remote_exec", "say where it runs with `api_enabled` and `--host`"),
    ("require_db", "remove it; the database is opened when it is needed"),
    ("bootstrap_ensure", "remove it; the tables are made when they are needed"),
    ("display_header", "remove it; no command prints a header"),
    ("parse_passthrough", "take the words with a parameter whose `parser` is `variables`"),
];

const META_KEYS: &[&str] = &["data", "priority", "provider", "default", "relations"];
const PARAMETER_KEYS: &[&str] = &[
    "parser",
    "optional",
    "flag",
    "type",
    "default",
    "choices",
    "help",
    "value_label",
    "tags",
    "system",
    "data",
    "default_callback",
    "postprocessor",
    "secret",
];
pub const PARSERS: &[(&str, Form)] = &[
    ("flag", Form::Switch),
    ("variable", Form::One),
    ("variables", Form::List),
    ("fields", Form::Fields),
];

pub fn check(node: &Node, place: &str, further_keys: &[&str], cx: &Context) {
    let report = cx.report;
    node.check_keys(place, &[OTHER_KEYS, MAP_KEYS, FLAG_KEYS, further_keys], report);
    for key in FLAG_KEYS {
        node.flag_at(key, report);
    }
    WITHOUT_EFFECT.iter().for_each(|(key, instead)| node.warn_no_effect(key, instead, report));
    priority(node, report);
    counts(|key| node.get(key), report);
    node.map_at("options", report);
    if let Some(allowed) = node.get("groups_allowed") {
        cx.roles.read(allowed, report);
    }
    if let Some(worker) = node.name_at("worker_type", report).filter(|name| name.text != "none") {
        Namespace::new(WORKER, cx.spec.section("workers")).expect(worker, report);
    }
    for Entry { value: meta, .. } in node.map_at("meta", report) {
        meta.check_keys("a command's `meta`", &[META_KEYS], report);
        priority(meta, report);
        if let Some(data) = meta.name_at("data", report) {
            cx.catalog.expect(data, report);
        }
    }
    for parameter in node.map_at("parameters", report) {
        check_parameter(&parameter.value, cx);
    }
}

pub fn priority(node: &Node, report: &Report) -> Option<i64> {
    node.integer_at("priority", i32::MIN.into()..=i32::MAX.into(), report)
}

fn counts<'n>(get: impl Fn(&str) -> Option<&'n Node>, report: &Report) -> [Option<i64>; 2] {
    [("task_retries", 10_000), ("task_priority", 9)]
        .map(|(key, most)| get(key)?.integer(0..=most, report))
}

pub fn handling(lineage: &Lineage, report: &Report) -> Handling {
    let get = |key: &str| lineage.get(key).filter(|value| !value.is_map());
    let (flag, worker) = (|key| get(key)?.as_flag(), get("worker_type").and_then(Node::scalar));
    let [retries, priority] = counts(get, report);
    Handling {
        background: if worker == Some("none") { Some(false) } else { flag("background") },
        worker_type: worker.filter(|&name| name != "none").map(str::to_owned),
        retries,
        priority,
        is_literal: flag("interpolate_options") == Some(false),
    }
}

pub fn check_parameter(node: &Node, cx: &Context) {
    let report = cx.report;
    node.check_keys("a parameter", &[PARAMETER_KEYS], report);
    let parser = node.get("parser");
    if let Some(parser) = parser {
        parser.one_of(PARSERS, report);
    }
    if let Some(optional) = node.get("optional") {
        check_optional(optional, report);
    }
    for key in ["flag", "help", "value_label"] {
        node.text_at(key, report);
    }
    node.flag_at("system", report);
    for key in ["default_callback", "postprocessor"] {
        node.warn_no_effect(key, "work the value out in the command's body", report);
    }
    node.names_at("tags", report);
    if let Some(data) = node.name_at("data", report) {
        cx.catalog.expect(data, report);
    }
    let parameter_type = node.get("type").and_then(|name| name.one_of(PARAMETER_TYPES, report));
    if let Some(parameter_type) = parameter_type
        && parser.and_then(Node::scalar) == Some("variable")
        && let Some(default) = node.get("default").filter(|default| !is_deferred(default))
    {
        parameter_type.convert(default, report);
    }
}

pub fn check_optional(node: &Node, report: &Report) {
    if node.as_flag().is_none() && !node.scalar().is_some_and(|text| text.starts_with('-')) {
        let help = "write a flag such as `--name`, or `true` or `false` for a positional argument";
        node.reject("a flag or a boolean", help, report);
    }
}

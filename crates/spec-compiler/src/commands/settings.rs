//! Checks the keys that commands, their bases and their mixins share.

use crate::code::Code;
use crate::context::Context;
use crate::lineage::Lineage;
use crate::namespace::{Namespace, Referent};
use crate::plugins::{PARAMETER_TYPES, is_deferred};
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};

const WORKER: Referent = Referent::new(Code::UnknownName, "worker type", "workers");
const PARAMETER: Referent = Referent::new(Code::UnknownName, "parameter", "parameters");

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
/// When an agent may run.
pub const AGENT_KEYS: &[&str] = &["weeks", "weekdays", "months", "days", "hours", "minutes"];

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
];
const PARSERS: &[(&str, ())] = &[("flag", ()), ("variable", ()), ("variables", ()), ("fields", ())];

/// Each `meta` entry defines the parameters that are its name and one of these.
const META_SUFFIXES: &[&str] =
    &["key", "keys", "id", "fields", "order", "limit", "count", "search", "provider_name"];
/// Any command may take these without declaring them.
const COMMON_PARAMETERS: &[&str] = &["force", "test", "count", "clear", "search", "field_names"];

pub fn check(node: &Node, place: &str, further_keys: &[&str], cx: &Context) {
    let report = cx.report;
    node.check_keys(place, &[OTHER_KEYS, MAP_KEYS, FLAG_KEYS, further_keys], report);
    for key in FLAG_KEYS {
        node.flag_at(key, report);
    }
    priority(node, report);
    node.integer_at("task_retries", 0..=u32::MAX, report);
    node.integer_at("task_priority", 0..=9, report);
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

fn check_parameter(node: &Node, cx: &Context) {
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

fn check_optional(node: &Node, report: &Report) {
    if node.as_flag().is_none() && !node.scalar().is_some_and(|text| text.starts_with('-')) {
        let help = "write a flag such as `--name`, or `true` or `false` for a positional argument";
        node.reject("a flag or a boolean", help, report);
    }
}

/// Checks that `parse` lists only parameters that the command has.
pub fn check_parse(lineage: &Lineage, cx: &Context) {
    let (Some(parse), report) = (lineage.get("parse"), cx.report) else { return };
    for Entry { value, .. } in parse.entries().iter().filter(|entry| !entry.value.is_null()) {
        if value.is_map() { check_parameter(value, cx) } else { check_optional(value, report) }
    }
    if !lineage.complete {
        return;
    }

    let declared = lineage.members("parameters", report);
    let mut known: Vec<String> = declared.iter().map(|entry| entry.key.to_string()).collect();
    for meta in lineage.members("meta", report) {
        known.extend(META_SUFFIXES.iter().map(|suffix| format!("{}_{suffix}", meta.key)));
    }
    let known = || known.iter().map(String::as_str).chain(COMMON_PARAMETERS.iter().copied());
    let names: Vec<Name> = match parse.as_flag() {
        Some(_) => Vec::new(),
        None if parse.is_map() => parse.entries().iter().map(Entry::name).collect(),
        None => parse.names(report),
    };
    for name in names.into_iter().filter(|name| !known().any(|known| known == name.text)) {
        PARAMETER.lapse(name, known(), report);
    }
}

//! Compiles inputs and outputs.

use serde_json::Value as Json;

use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::data::{field_type, values};
use crate::model::as_json;
use crate::namespace::check_identifier;
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{ANY_TYPE, Port};

pub const PORT_KEYS: &[&str] = &["type", "array", "label", "help"];
pub const INPUT_KEYS: &[&str] = &["default", "choices", "query"];
const QUERY_KEYS: &[&str] = &["data", "filters", "fields", "order", "limit"];

pub fn inputs(owner: &Entry, cx: &Context, queries: &mut Queries) -> Vec<Port> {
    owner
        .value
        .map_at("inputs", cx.report)
        .iter()
        .map(|each| input(each, owner, cx, queries))
        .collect()
}

pub fn outputs(owner: &Node, report: &Report) -> Vec<Port> {
    owner
        .map_at("outputs", report)
        .iter()
        .map(|output| port("output", output, &[], report))
        .collect()
}

fn input(entry: &Entry, owner: &Entry, cx: &Context, queries: &mut Queries) -> Port {
    let (node, report) = (&entry.value, cx.report);
    let mut port = port("input", entry, INPUT_KEYS, report);
    match (port.field(), node.get("choices")) {
        (_, Some(choices)) if port.is_file() => {
            report.error(
                Code::Conflict,
                choices.span,
                "a file cannot have choices",
                "remove `choices`",
            );
        }
        (Some(field), Some(choices)) => {
            port.choices = values::choices(choices, &field, report)
                .into_iter()
                .map(|choice| as_json(choice.value))
                .collect();
        }
        _ => {}
    }
    if let Some(default) = node.get("default") {
        match default.scalar().filter(|text| is_target_reference(text)) {
            Some(text) => {
                port.from_target = Some(target_path(Name { text, span: default.span }, owner, cx))
            }
            None if port.array => {
                let item = |node| literal(&port, node, Code::InvalidDefault, report);
                port.default = Some(default.one_or_many().iter().map(item).collect());
            }
            None => port.default = Some(literal(&port, default, Code::InvalidDefault, report)),
        }
    }
    if let Some(query) = node.entry("query") {
        check_query(query, owner, cx, queries);
        port.query = Some(query.value.to_json());
    }
    port
}

fn port(noun: &str, entry: &Entry, further_keys: &[&str], report: &Report) -> Port {
    let node = &entry.value;
    check_identifier(noun, entry.name(), report);
    let written = if node.is_map() {
        node.check_keys(&format!("an {noun}"), &[PORT_KEYS, further_keys], report);
        entry.require(noun, &["type"], report);
        node.name_at("type", report)
    } else {
        node.name(report)
    };
    let type_name = written.and_then(|written| {
        let name = written.text.strip_suffix('?').unwrap_or(written.text);
        let (message, help) = match field_type::SHORT.iter().find(|(short, _)| *short == name) {
            Some((_, known)) if known.target().is_none() => return Some(name),
            Some(_) => (
                format!("an {noun} cannot be a relation"),
                "give the app a `target`, or this input a `query`".to_owned(),
            ),
            None if name.ends_with("[]") || name.starts_with("array") => (
                format!("unknown {noun} type `{name}`"),
                "write an array as `{type: file, array: true}`".to_owned(),
            ),
            None => (format!("unknown {noun} type `{name}`"), field_type::suggestion(name)),
        };
        report.error(Code::UnknownFieldType, written.span, message, help);
        None
    });
    Port {
        name: entry.key.to_string(),
        type_name: type_name.unwrap_or(ANY_TYPE).to_owned(),
        array: node.flag_at("array", report).unwrap_or(false),
        optional: written.is_none_or(|written| written.text.ends_with('?')),
        label: node.string_at("label", report),
        help: node.string_at("help", report),
        ..Port::default()
    }
}

/// The text of one value, or of one item of an array.
pub fn literal_text(port: &Port, node: &Node, report: &Report) -> Option<String> {
    match node.scalar() {
        _ if port.is_json() => Some(node.to_json().to_string()),
        None if port.type_name == ANY_TYPE => Some(node.to_json().to_string()),
        Some(text) if text.starts_with("@@") => Some(text[1..].to_owned()),
        _ => node.text(report).map(str::to_owned),
    }
}

/// Null if it does not fit, which is reported with `code`.
pub fn literal(port: &Port, node: &Node, code: Code, report: &Report) -> Json {
    let Some(text) = literal_text(port, node, report) else { return Json::Null };
    port.read(&text).unwrap_or_else(|reason| {
        let help = match port.choices.is_empty() {
            true => format!("write a value of the type `{}`, within its limits", port.type_name),
            false => "write one of its `choices`".to_owned(),
        };
        report.error(
            code,
            node.span,
            format!("`{text}` does not fit `{}`: {reason}", port.name),
            help,
        );
        Json::Null
    })
}

fn check_query(query: &Entry, owner: &Entry, cx: &Context, queries: &mut Queries) {
    let (node, report) = (&query.value, cx.report);
    node.check_keys("a query", &[QUERY_KEYS], report);
    node.require("a query", &["data"], query.span, report);
    let data = node.name_at("data", report).and_then(|name| cx.catalog.resolve(name, report));
    let Some(data) = data else { return };
    queries.selection(data, node);
    for column in node.names_at("fields", report) {
        queries.column(data, column);
    }
    for Entry { value, .. } in node.get("filters").map_or(&[][..], Node::entries) {
        if let Some(text) = value.scalar().filter(|text| is_target_reference(text)) {
            target_path(Name { text, span: value.span }, owner, cx);
        }
    }
}

pub fn is_target_reference(text: &str) -> bool {
    text == "@target" || text.starts_with("@target.")
}

/// What follows `@target.` within the app or workflow `owner`.
pub fn target_path(reference: Name, owner: &Entry, cx: &Context) -> String {
    let report = cx.report;
    if owner.value.lacking(&["target"], report).next().is_some() {
        let message = format!("`{}` has no `target` for this to stand for", owner.key);
        report.error(Code::MissingKey, reference.span, message, "add `target:` with a data type");
    }
    let target = owner.value.get("target").and_then(|name| cx.catalog.id_of(name.scalar()?));
    let path = reference.text.strip_prefix("@target.");
    if let (Some(target), Some(path)) = (target, path) {
        cx.catalog.path(target, reference.with_text(path), report);
    }
    path.unwrap_or_default().to_owned()
}

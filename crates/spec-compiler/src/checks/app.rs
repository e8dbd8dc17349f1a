//! Checks `app`, and the inputs and outputs that workflows have too.

use super::query::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::data::{field_type, values};
use crate::namespace::{Namespace, Referent, check_identifier, check_word};
use crate::report::Report;
use crate::yaml::{Entry, Name, Node};
use crate::{Field, TypeId};

pub const APP: Referent = Referent::new(Code::UnknownName, "app", "app");
const WORKER: Referent = Referent::new(Code::UnknownName, "worker type", "workers");

/// Those of apps and workflows alike.
pub const RUNNABLE_KEYS: &[&str] =
    &["version", "title", "help", "target", "inputs", "outputs", "reuse"];
pub const APP_KEYS: &[&str] = &["script", "network", "image", "packages", "resources"];
pub const RESOURCE_KEYS: &[&str] = &["cores", "memory", "time", "worker_type"];
pub const PORT_KEYS: &[&str] = &["type", "array", "label", "help"];
pub const INPUT_KEYS: &[&str] = &["default", "choices", "query"];
const QUERY_KEYS: &[&str] = &["data", "filters", "fields", "order", "limit"];

/// What a caller of an app or workflow sees of it.
pub struct Signature<'a> {
    pub inputs: Vec<Port<'a>>,
    pub outputs: Vec<Port<'a>>,
}

/// An input or an output.
#[derive(Clone)]
pub struct Port<'a> {
    pub name: &'a str,
    /// Says which values fit. `None` when that is not known.
    pub field: Option<Field>,
    pub array: bool,
    /// Whether a caller must give it.
    pub required: bool,
}

/// One for each app, in the order of the section.
pub fn check_all<'a>(cx: &Context<'a>, queries: &mut Queries) -> Vec<Signature<'a>> {
    cx.spec.section("app").iter().map(|entry| check(entry, cx, queries)).collect()
}

fn check<'a>(entry: &'a Entry, cx: &Context, queries: &mut Queries) -> Signature<'a> {
    let (node, report) = (&entry.value, cx.report);
    node.check_keys("an app", &[RUNNABLE_KEYS, APP_KEYS], report);
    entry.require("app", &["script"], report);
    node.text_at("script", report);
    node.text_at("image", report);
    node.flag_at("network", report);
    node.names_at("packages", report);
    if let Some(resources) = node.get("resources") {
        resources.check_keys("an app's resources", &[RESOURCE_KEYS], report);
        resources.integer_at("cores", 1..=u16::MAX, report);
        resources.text_at("memory", report);
        resources.text_at("time", report);
        if let Some(worker) = resources.name_at("worker_type", report) {
            Namespace::new(WORKER, cx.spec.section("workers")).expect(worker, report);
        }
    }
    let inputs = check_runnable("app", entry, cx, queries);
    let outputs = node.map_at("outputs", report).iter();
    Signature {
        inputs,
        outputs: outputs.map(|output| port("output", output, &[], report)).collect(),
    }
}

/// Checks what apps and workflows share, but for their outputs, and returns the inputs.
pub fn check_runnable<'a>(
    noun: &str,
    entry: &'a Entry,
    cx: &Context,
    queries: &mut Queries,
) -> Vec<Port<'a>> {
    let (node, report) = (&entry.value, cx.report);
    check_word(noun, entry.name(), report);
    for key in ["version", "title", "help"] {
        node.text_at(key, report);
    }
    node.flag_at("reuse", report);
    if let Some(target) = node.name_at("target", report) {
        cx.catalog.resolve(target, report);
    }
    node.map_at("inputs", report).iter().map(|each| input(each, entry, cx, queries)).collect()
}

fn input<'a>(entry: &'a Entry, owner: &Entry, cx: &Context, queries: &mut Queries) -> Port<'a> {
    let (node, report) = (&entry.value, cx.report);
    let mut port = port("input", entry, INPUT_KEYS, report);
    if let (Some(field), Some(choices)) = (&mut port.field, node.get("choices")) {
        field.choices = values::choices(choices, field, report);
    }
    if let Some(default) = node.get("default") {
        port.required = false;
        match default.scalar().filter(|text| is_target_reference(text)) {
            Some(text) => check_target_reference(Name { text, span: default.span }, owner, cx),
            None => port.check_literal(default, Code::InvalidDefault, report),
        }
    }
    if let Some(query) = node.entry("query") {
        port.required = false;
        check_query(query, owner, cx, queries);
    }
    port
}

fn port<'a>(noun: &str, entry: &'a Entry, further_keys: &[&str], report: &Report) -> Port<'a> {
    let node = &entry.value;
    check_identifier(noun, entry.name(), report);
    let written = if node.is_map() {
        node.check_keys(&format!("an {noun}"), &[PORT_KEYS, further_keys], report);
        entry.require(noun, &["type"], report);
        node.text_at("label", report);
        node.text_at("help", report);
        node.name_at("type", report)
    } else {
        node.name(report)
    };
    let field = written.and_then(|written| {
        let name = written.text.strip_suffix('?').unwrap_or(written.text);
        let known = field_type::SHORT.iter().find(|(short, _)| *short == name);
        let (message, help) = match known {
            Some((_, known)) if known.target().is_none() => {
                return Some(Field::new(&entry.key, TypeId(0), *known));
            }
            Some(_) => (
                format!("an {noun} cannot be a relation"),
                "give the app a `target`, or this input a `query`".to_owned(),
            ),
            None => (format!("unknown {noun} type `{name}`"), field_type::suggestion(name)),
        };
        report.error(Code::UnknownFieldType, written.span, message, help);
        None
    });
    Port {
        name: &entry.key,
        field,
        array: node.flag_at("array", report).unwrap_or(false),
        required: written.is_some_and(|written| !written.text.ends_with('?')),
    }
}

impl Port<'_> {
    pub fn check_literal(&self, node: &Node, code: Code, report: &Report) {
        let Some(field) = &self.field else { return };
        let items = if self.array { node.one_or_many() } else { std::slice::from_ref(node) };
        for item in items {
            values::value(item, field, code, report);
        }
    }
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
            check_target_reference(Name { text, span: value.span }, owner, cx);
        }
    }
}

pub fn is_target_reference(text: &str) -> bool {
    text == "@target" || text.starts_with("@target.")
}

/// Checks `@target` or `@target.field` within the app or workflow `owner`.
pub fn check_target_reference(reference: Name, owner: &Entry, cx: &Context) {
    let report = cx.report;
    if owner.value.lacking(&["target"], report).next().is_some() {
        let message = format!("`{}` has no `target` for this to stand for", owner.key);
        report.error(Code::MissingKey, reference.span, message, "add `target:` with a data type");
    }
    let target = owner.value.get("target").and_then(|name| cx.catalog.id_of(name.scalar()?));
    if let (Some(target), Some(path)) = (target, reference.text.strip_prefix("@target.")) {
        cx.catalog.path(target, reference.with_text(path), report);
    }
}

//! Checks `calculation`.

use super::query::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::imports::Rules;
use crate::namespace::{Namespace, Referent, check_word};
use crate::yaml::{Entry, Node};
use crate::{Input, Kind, TypeId};

const CALCULATION: Referent = Referent::new(Code::UnknownName, "calculation", "calculation");

const KEYS: &[&str] = &[
    "calculation",
    "data",
    "field",
    "params",
    "filters",
    "record",
    "parents",
    "validators",
    "formatter",
    "tags",
    "requires",
    "disable_save",
    "extra_fields",
];
const QUERY_KEYS: &[&str] = &["field", "data", "filters", "order", "limit"];

pub fn check_all(cx: &Context, queries: &mut Queries) {
    let calculations = cx.spec.section("calculation");
    Namespace::new(CALCULATION, calculations).check_requires(cx.report);
    for entry in calculations {
        check(entry, cx, queries);
    }
}

fn check(entry: &Entry, cx: &Context, queries: &mut Queries) {
    let (node, report) = (&entry.value, cx.report);
    check_word("calculation", entry.name(), report);
    node.map(report);
    check_provider(entry, cx);
    entry.require("calculation", &["calculation", "data", "field"], report);
    node.names_at("tags", report);
    node.flag_at("disable_save", report);
    let rules = Rules::new(cx);
    rules.validators(node, &Input::Constant(None));
    rules.formatters(node);

    for parent in node.map_at("parents", report) {
        if let Some(data) = cx.catalog.resolve(parent.name(), report) {
            check_record(data, &parent.value, cx);
        }
    }
    let Some(data) = data_at(node, "data", None, cx) else { return };
    let record = node.get("record");
    let written = record.map_or(Some(data), |record| data_at(record, "_data", Some(data), cx));
    if let Some(written) = written {
        record.inspect(|record| check_record(written, record, cx));
        if let Some(field) = node.name_at("field", report) {
            cx.catalog.field(written, field, report);
        }
    }

    queries.filters(data, node.get("filters"));
    for column in node.names_at("extra_fields", report) {
        queries.column(data, column);
    }
    for param in node.map_at("params", report) {
        check_param(param, data, cx, queries);
    }
}

fn check_provider(entry: &Entry, cx: &Context) {
    let (node, report) = (&entry.value, cx.report);
    let Some(name) = node.name_at("calculation", report) else { return };
    let Some(provider) = cx.plugins.resolve("calculation", name, report) else { return };
    provider.options(node, "a calculation", KEYS, name.span, report);

    let Some(wanted) = &provider.params else { return };
    match node.entry("params") {
        Some(params) => {
            params.value.check_keys(&format!("the params of `{name}`"), &[wanted], report);
            params.value.require(&format!("`{name}`"), wanted, params.span, report);
        }
        None if wanted.is_empty() => {}
        None => entry.require("calculation", &["calculation", "data", "field", "params"], report),
    }
}

/// A field of the current row, a number, or a query.
fn check_param(param: &Entry, data: TypeId, cx: &Context, queries: &mut Queries) {
    let (node, report) = (&param.value, cx.report);
    if node.is_map() {
        node.check_keys("a param's query", &[QUERY_KEYS], report);
        param.require("param", &["field"], report);
        let Some(data) = data_at(node, "data", Some(data), cx) else { return };
        queries.selection(data, node);
        if let Some(field) = node.name_at("field", report) {
            queries.column(data, field);
        }
    } else if !node.is_null()
        && let Some(field) = node.name(report)
        && Kind::Decimal.parse(field.text).is_err()
    {
        queries.column(data, field);
    }
}

fn check_record(data: TypeId, record: &Node, cx: &Context) {
    for entry in record.map(cx.report).iter().filter(|entry| !entry.is("_data")) {
        cx.catalog.field(data, entry.name(), cx.report);
    }
}

fn data_at(node: &Node, key: &str, usual: Option<TypeId>, cx: &Context) -> Option<TypeId> {
    node.get(key).map_or(usual, |name| cx.catalog.resolve(name.name(cx.report)?, cx.report))
}

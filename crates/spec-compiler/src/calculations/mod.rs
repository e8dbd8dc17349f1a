//! Compiles `calculation`. Each becomes an import whose source is a formula over stored rows.

mod targets;

use serde_json::{Map, Value as Json};

use crate::checks::Queries;
use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_word};
use crate::plugins::Options;
use crate::yaml::{Entry, Name, Node};
use crate::{
    Arithmetic, Calculator, Formula, Import, Kind, Param, ParamQuery, Source, Statistic, TypeId,
};

pub const CALCULATION: Referent = Referent::new(Code::UnknownName, "calculation", "calculation");

pub const KEYS: &[&str] = &[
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
    "max_rejects",
];
pub const QUERY_KEYS: &[&str] = &["field", "data", "filters", "order", "limit"];

pub fn compile(calculations: &[Entry], cx: &Context, queries: &mut Queries) -> Vec<Import> {
    Namespace::new(CALCULATION, calculations).check_requires(cx.report);
    calculations.iter().filter_map(|entry| calculation(entry, cx, queries)).collect()
}

fn calculation(entry: &Entry, cx: &Context, queries: &mut Queries) -> Option<Import> {
    let (node, report) = (&entry.value, cx.report);
    check_word("calculation", entry.name(), report);
    node.map(report);
    let calculator = calculator(entry, cx);
    entry.require("calculation", &["calculation", "data", "field"], report);
    let (tags, disable_save) =
        (node.strings_at("tags", report), node.flag_at("disable_save", report));

    let data = data_at(node, "data", None, cx);
    let mut builder = targets::Builder::new(node, data, cx);
    let data = data?;
    queries.filters(data, node.get("filters"));
    let extra_fields = node.names_at("extra_fields", report);
    extra_fields.iter().for_each(|&column| queries.column(data, column));
    let params = node.map_at("params", report).iter();
    let params: Vec<_> = params
        .filter_map(|each| Some((each.key.to_string(), param(each, data, cx, queries)?)))
        .collect();
    if let (Some(Calculator::Pair(_) | Calculator::Series { .. }), Some(written)) =
        (&calculator, node.get("params"))
    {
        check_shapes(matches!(calculator, Some(Calculator::Series { .. })), &params, written, cx);
    }

    let record = node.get("record");
    let written = record.map_or(Some(data), |record| data_at(record, "_data", Some(data), cx))?;
    let field = builder.add_result(written, record, node.name_at("field", report));
    let extra_fields: Vec<String> = extra_fields.iter().map(Name::to_string).collect();
    let (mut targets, templates) = builder.finish();
    targets.last_mut()?.extra_columns = extra_fields.clone();
    let formula = Formula {
        calculator: calculator?,
        data,
        written: (written, field?),
        has_record: record.is_some(),
        params,
        filters: filters(node),
        templates,
        extra_fields,
        location: report.locate(entry.span),
    };
    Some(Import {
        name: entry.key.to_string(),
        module: cx.module_at(entry.span),
        source: Source::Calculation(Box::new(formula)),
        tags,
        requires: node.strings_at("requires", report),
        max_rejects: node.integer_at("max_rejects", 0..=u32::MAX.into(), report),
        disable_save: disable_save.unwrap_or(false),
        detects: false,
        incremental: None,
        targets,
        spec: node.to_json(),
    })
}

fn calculator(entry: &Entry, cx: &Context) -> Option<Calculator> {
    let (node, report) = (&entry.value, cx.report);
    let name = node.name_at("calculation", report)?;
    let provider = cx.plugins.resolve("calculation", name, report)?;
    let Options { node: options, json } =
        provider.options(node, "a calculation", KEYS, name.span, report);
    match (&provider.params, node.entry("params")) {
        (Some(wanted), Some(params)) => {
            params.value.check_keys(&format!("the params of `{name}`"), &[wanted], report);
            params.value.require(&format!("`{name}`"), wanted, params.span, report);
        }
        (Some(wanted), None) if !wanted.is_empty() => {
            entry.require("calculation", &["calculation", "data", "field", "params"], report)
        }
        _ => {}
    }
    let series = |statistic| Calculator::Series {
        statistic,
        min_values: options.integer_at("min_values", 0..=usize::MAX, report).unwrap_or(1),
        reverse: options.flag_at("reverse", report).unwrap_or(false),
    };
    Some(match provider.name {
        "addition" => Calculator::Pair(Arithmetic::Addition),
        "subtraction" => Calculator::Pair(Arithmetic::Subtraction),
        "multiplication" => Calculator::Pair(Arithmetic::Multiplication),
        "division" => Calculator::Pair(Arithmetic::Division),
        "pchange" => Calculator::Pair(Arithmetic::Change),
        "stdev" => series(Statistic::Deviation),
        "cov" => series(Statistic::Variation),
        "zscore" => series(Statistic::ZScore),
        "min_max_scale" => series(Statistic::MinMaxScale),
        name => Calculator::Provider { name: name.to_owned(), options: json },
    })
}

/// A field of the current row, a number, or a query.
fn param(entry: &Entry, data: TypeId, cx: &Context, queries: &mut Queries) -> Option<Param> {
    let (node, report) = (&entry.value, cx.report);
    if node.is_map() {
        node.check_keys("a param's query", &[QUERY_KEYS], report);
        entry.require("param", &["field"], report);
        let data = data_at(node, "data", Some(data), cx)?;
        queries.selection(data, node);
        let field = node.name_at("field", report)?;
        queries.column(data, field);
        return Some(Param::Query(ParamQuery {
            data,
            field: field.to_string(),
            filters: filters(node),
            order: node.strings_at("order", report),
            limit: node
                .get("limit")
                .and_then(|limit| limit.scalar()?.parse().ok())
                .filter(|&limit| limit > 0),
        }));
    }
    let field = Some(node).filter(|node| !node.is_null())?.name(report)?;
    Some(match Kind::Integer.parse(field.text).or_else(|_| Kind::Decimal.parse(field.text)) {
        Ok(number) => Param::Number(number),
        Err(_) => {
            queries.column(data, field);
            Param::Column(field.to_string())
        }
    })
}

fn check_shapes(wants_list: bool, params: &[(String, Param)], written: &Node, cx: &Context) {
    for (name, param) in params {
        let (why, help) = match param {
            Param::Query(query) if !wants_list && query.limit != Some(1) => {
                ("a list", "add `limit: 1`")
            }
            Param::Number(_) if wants_list => {
                ("one number", "write a query, such as `{field: temp}`")
            }
            _ => continue,
        };
        let span = written.entry(name).map_or(written.span, |entry| entry.span);
        cx.report.error(
            Code::Conflict,
            span,
            format!("`{name}` is {why}, which this calculation cannot take"),
            help,
        );
    }
}

fn filters(node: &Node) -> Map<String, Json> {
    match node.get("filters").map(Node::to_json) {
        Some(Json::Object(filters)) => filters,
        _ => Map::new(),
    }
}

fn data_at(node: &Node, key: &str, usual: Option<TypeId>, cx: &Context) -> Option<TypeId> {
    node.get(key).map_or(usual, |name| cx.catalog.resolve(name.name(cx.report)?, cx.report))
}

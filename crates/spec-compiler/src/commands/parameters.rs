//! The parameters of a module's own command.

use super::settings::{PARSERS, check_optional, check_parameter};
use crate::code::Code;
use crate::context::Context;
use crate::lineage::Lineage;
use crate::namespace::{Referent, check_word};
use crate::plugins::{PARAMETER_TYPES, is_deferred};
use crate::report::Report;
use crate::source::Span;
use crate::yaml::{Entry, Name, Node, deep_merge};
use crate::{CommandParameter, Form};

const PARAMETER: Referent = Referent::new(Code::UnknownName, "parameter", "parameters");
/// Each `meta` entry defines the parameters that are its name and one of these, with a `parser` and an `optional`.
const OF_META: [(&str, &str, &str); 9] = [
    ("key", "variable", "false"),
    ("keys", "variables", ""),
    ("id", "variable", ""),
    ("fields", "fields", "true"),
    ("order", "variables", "--order"),
    ("limit", "variable", "--limit"),
    ("count", "flag", "--count"),
    ("search", "variables", "--search"),
    ("provider_name", "variable", "--provider"),
];
/// Any command may take these without declaring them.
const UNDECLARED: [(&str, &str, &str); 6] = [
    ("force", "flag", ""),
    ("test", "flag", ""),
    ("count", "flag", ""),
    ("clear", "flag", ""),
    ("search", "variables", "true"),
    ("field_names", "variables", "--fields"),
];

/// Those that `parse` lists, or else all that it declares and inherits.
pub fn compile(lineage: &Lineage, cx: &Context) -> Vec<CommandParameter> {
    let report = cx.report;
    let merged =
        lineage.versions("parameters", report).into_iter().filter_map(|all| deep_merge(&all));
    let declared: Vec<Entry> = merged.filter(|entry| !entry.value.is_removal()).collect();
    let chosen = match lineage.get("parse").map(|parse| (parse, parse.as_flag())) {
        None | Some((_, Some(true))) => declared,
        Some((_, Some(false))) => Vec::new(),
        Some((parse, None)) => listed(parse, declared, lineage, cx),
    };
    let mut parameters: Vec<CommandParameter> = Vec::new();
    for entry in &chosen {
        let parameter = parameter(entry, report);
        match parameters.iter().find_map(|earlier| Some((earlier, clash(earlier, &parameter)?))) {
            None => parameters.push(parameter),
            Some((earlier, why)) => {
                let message = format!(
                    "the parameter `{}` cannot follow `{}`: {why}",
                    entry.key, earlier.name
                );
                let help = "reorder them, or give one a flag of its own with `optional: --NAME`";
                report.lapse(Code::Conflict, entry.span, message, help);
            }
        }
    }
    parameters
}

fn listed(parse: &Node, mut known: Vec<Entry>, lineage: &Lineage, cx: &Context) -> Vec<Entry> {
    let report = cx.report;
    let implied = |name: String, parser, optional: &str| {
        let optional =
            Some(optional).filter(|text| !text.is_empty()).map(|text| ("optional", text));
        let keys = optional
            .into_iter()
            .chain([("parser", parser)])
            .map(|(key, text)| scalar(key, text, parse.span));
        Entry { key: name.into(), span: parse.span, value: Node::from_entries(parse.span, keys) }
    };
    for meta in lineage.members("meta", report) {
        known.extend(OF_META.map(|(suffix, parser, optional)| {
            implied(format!("{}_{suffix}", meta.key), parser, optional)
        }));
    }
    known.extend(
        UNDECLARED.map(|(name, parser, optional)| implied(name.to_owned(), parser, optional)),
    );
    let names: Vec<Name> = if parse.is_map() {
        parse.entries().iter().map(Entry::name).collect()
    } else {
        parse.names(report)
    };
    let choose = |name: Name| {
        let Some(found) = known.iter().find(|entry| entry.is(name.text)) else {
            if lineage.complete {
                PARAMETER.lapse(name, known.iter().map(|entry| &*entry.key), report);
            }
            return None;
        };
        let changes = match parse.get(name.text) {
            None => return Some(found.clone()),
            Some(overrides) if overrides.is_map() => {
                check_parameter(overrides, cx);
                overrides.clone()
            }
            Some(optional) => {
                check_optional(optional, report);
                Node::from_entries(name.span, [scalar("optional", optional.scalar()?, name.span)])
            }
        };
        deep_merge(&[found, &found.with_value(changes)])
    };
    names.into_iter().filter_map(choose).collect()
}

fn scalar(key: &str, text: &str, span: Span) -> Entry {
    Entry { key: key.into(), span, value: Node::from_text(span, text, true) }
}

fn parameter(entry: &Entry, report: &Report) -> CommandParameter {
    let node = &entry.value;
    check_word("parameter", entry.name(), report);
    let form =
        node.get("parser").and_then(|name| name.one_of(PARSERS, report)).unwrap_or(Form::One);
    let optional = node.get("optional");
    let is_optional = optional.and_then(Node::as_flag);
    let is_positional = form == Form::Fields || form != Form::Switch && is_optional.is_some();
    let spelt = optional
        .filter(|_| is_optional.is_none())
        .into_iter()
        .chain(node.get("flag"))
        .find_map(Node::scalar);
    let flag = spelt.unwrap_or(&entry.key).trim_start_matches('-').replace('_', "-");
    check_word("flag", entry.name().with_text(&flag), report);
    let default = node.get("default").map(Node::to_json).unwrap_or_default();
    let choices = node.get("choices").filter(|choices| !is_deferred(choices));
    CommandParameter {
        name: entry.key.to_string(),
        form,
        flag: (!is_positional).then_some(flag),
        required: is_positional
            && form != Form::Fields
            && is_optional == Some(false)
            && default.is_null(),
        value_type: node.get("type").and_then(|name| name.one_of(PARAMETER_TYPES, report)),
        default,
        choices: choices
            .iter()
            .flat_map(|choices| choices.names(report))
            .map(|name| name.to_string())
            .collect(),
        help: node.string_at("help", report),
        label: node.string_at("value_label", report),
        is_secret: node.flag_at("secret", report).unwrap_or(false),
        location: report.locate(entry.span),
    }
}

fn clash(earlier: &CommandParameter, later: &CommandParameter) -> Option<&'static str> {
    match (&earlier.flag, &later.flag) {
        _ if earlier.name == later.name => Some("they have one name"),
        (Some(first), Some(second)) => (first == second).then_some("they have one flag"),
        (None, None)
            if earlier.form == Form::Fields
                || earlier.form == Form::List && later.form != Form::Fields =>
        {
            Some("that takes all the words that are left")
        }
        (None, None) if later.required && !earlier.required => {
            Some("that may be left out, and this may not")
        }
        _ => None,
    }
}

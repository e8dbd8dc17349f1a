//! Values that a spec gives for a field: defaults, choices and constants.

use std::borrow::Cow;

use crate::code::Code;
use crate::report::Report;
use crate::yaml::Node;
use crate::{Choice, Field, FieldType, JsonShape, Kind, Value};

const MAX_CHOICES: usize = 5000;

/// Zimagi looks these up in Python.
const PYTHON_PREFIXES: [&str; 4] = ["settings.", "django.", "zimagi.", "postgresql."];

/// A scalar as it was written, or a list or map as JSON.
pub fn literal_text(node: &Node) -> Cow<'_, str> {
    node.spelling().map_or_else(|| node.to_json().to_string().into(), Cow::Borrowed)
}

/// Reads `node` as a value of `field`, or reports with `code` why it is none.
pub fn value(node: &Node, field: &Field, code: Code, report: &Report) -> Option<Value> {
    let text = match field.field_type {
        FieldType::Json(JsonShape::Any) => node.to_json().to_string().into(),
        FieldType::Json(_) => literal_text(node),
        _ => node.text(report)?.into(),
    };
    let complain = |reason: String| {
        let message = format!("`{text}` does not fit `{}`: {reason}", field.name);
        let help = if field.choices.is_empty() {
            format!("write a value of the type `{}`, within its limits", field.field_type.name())
        } else {
            "write one of its `choices`".to_owned()
        };
        report.error(code, node.span, message, help);
    };
    field.parse(&text).map_err(complain).ok()
}

pub fn default(node: &Node, field: &Field, report: &Report) -> Option<Value> {
    let lookup = node.scalar().and_then(|text| text.strip_prefix('@'));
    if let Some(lookup) = lookup.map(|lookup| lookup.trim_start_matches('{'))
        && PYTHON_PREFIXES.iter().any(|prefix| lookup.starts_with(prefix))
    {
        let message =
            format!("`{}` names a Python object, so it is no default", literal_text(node));
        report.lapse(Code::InvalidDefault, node.span, message, "write the value itself");
        return None;
    }
    value(node, field, Code::InvalidDefault, report).filter(|value| !value.is_null())
}

/// Reads a list of values, a list of `[value, label]` pairs, or a map from value to label.
pub fn choices(node: &Node, field: &Field, report: &Report) -> Vec<Choice> {
    let items = node.items().unwrap_or_default();
    if node.spelling().is_some() {
        node.reject("a list or a map", "write it as `[first, second]`", report);
    } else if items.len() + node.entries().len() > MAX_CHOICES {
        let message = format!("`{}` has more than {MAX_CHOICES} choices", field.name);
        report.error(Code::Limit, node.span, message, "make them rows of a related type");
        return Vec::new();
    }

    let choice = |written: &Node, label: &Node| {
        // Django's way to label the lack of a choice.
        if written.is_null() || written.spelling() == Some("") && field.kind() != Kind::Text {
            return None;
        }
        let label = if label.is_null() { written } else { label };
        let value = value(written, field, Code::InvalidValue, report)?;
        Some(Choice { value, label: literal_text(label).into_owned() })
    };
    let errors = report.errors_raised();
    let listed = items.iter().filter_map(|item| match item.items() {
        Some([written, label]) => choice(written, label),
        _ => choice(item, item),
    });
    let mapped = node
        .entries()
        .iter()
        .filter_map(|entry| choice(&Node::from_text(entry.span, &entry.key, false), &entry.value));
    let choices = listed.chain(mapped).collect();
    // With some missing, a good default could be blamed.
    if report.errors_raised() == errors { choices } else { Vec::new() }
}

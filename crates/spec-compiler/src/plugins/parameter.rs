//! The types of the options that providers and commands declare.

use serde_json::Value as Json;

use crate::report::Report;
use crate::yaml::Node;
use crate::{Kind, ParameterType, Value};

pub const PARAMETER_TYPES: &[(&str, ParameterType)] = &[
    ("str", ParameterType::Text),
    ("string", ParameterType::Text),
    ("char", ParameterType::Text),
    ("int", ParameterType::Integer),
    ("integer", ParameterType::Integer),
    ("float", ParameterType::Float),
    ("bool", ParameterType::Boolean),
    ("boolean", ParameterType::Boolean),
    ("list", ParameterType::List),
    ("dict", ParameterType::Map),
];

impl ParameterType {
    pub fn convert(self, node: &Node, report: &Report) -> Option<Json> {
        match self {
            Self::Text => node.text(report).map(Json::from),
            Self::Integer => node.integer(i64::MIN..=i64::MAX, report).map(Json::from),
            Self::Float => {
                let number = node.scalar().and_then(|text| Kind::Decimal.parse(text).ok());
                let number = number.as_ref().map(Value::to_string).and_then(|n| n.parse().ok());
                if number.is_none() {
                    node.reject("a number", "write one such as `10` or `-0.5`", report);
                }
                number.map(Json::Number)
            }
            Self::Boolean => node.flag(report).map(Json::from),
            Self::List if node.is_map() => {
                node.reject("a list", "write it as `[first, second]`", report);
                None
            }
            Self::List => Some(node.one_or_many().iter().map(Node::to_json).collect()),
            Self::Map => {
                node.map(report);
                node.is_map().then(|| node.to_json())
            }
        }
    }
}

/// Whether a value such as `@settings.YEAR` stands for one that is known only when it is used.
pub fn is_deferred(node: &Node) -> bool {
    let lookup = node.scalar().and_then(|text| text.strip_prefix('@'));
    lookup.map(|lookup| lookup.trim_start_matches('{')).is_some_and(|lookup| {
        ["settings.", "time."].iter().any(|prefix| lookup.starts_with(prefix))
    })
}

pub(super) fn parameter_type(parameter: &Node, report: &Report) -> Option<ParameterType> {
    parameter.get("type")?.one_of(PARAMETER_TYPES, report)
}

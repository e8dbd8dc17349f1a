//! Works out a tree's value. Null goes through arithmetic and functions as null.

use chrono::{Datelike, Timelike};
use gristmill_spec_compiler::Value;
use serde_json::Value as Json;

use crate::operators::{DAY_MICROS, as_moment, describe};
use crate::parse::Node;
use crate::values::plain;
use crate::{FUNCTIONS, Operator, Scope, as_float, compare, functions, operate, shift_by_months};

const MAX_TEXT_BYTES: usize = 8 << 20;

pub(crate) fn value(node: &Node, scope: &dyn Scope) -> Result<Value, String> {
    let of = |node| value(node, scope);
    let result = match node {
        Node::Literal(value) => value.clone(),
        Node::Field(name) => scope.field(name)?,
        Node::Text(parts) => {
            let mut text = String::new();
            for part in parts {
                text = bounded(text + &of(part)?.to_string())?;
            }
            Value::Text(text)
        }
        Node::Call(name, arguments) => {
            let arguments = arguments.iter().map(of).collect::<Result<Vec<_>, _>>()?;
            match FUNCTIONS.contains(&name.as_str()) {
                true => functions::call(name, &arguments, scope)?,
                false => scope.call(name, arguments)?,
            }
        }
        Node::Attribute(name, whole) => attribute(name, &of(whole)?)?,
        Node::Arithmetic(operator, operands) => arithmetic(*operator, operands, scope)?,
        Node::Comparison(symbol, operands) => {
            let (left, right) = (of(&operands[0])?, of(&operands[1])?);
            Value::Boolean(match (*symbol, compare(&left, &right)) {
                ("in" | "not in", _) => holds(&right, &left)? == (*symbol == "in"),
                ("==", order) => order.is_some_and(|order| order.is_eq()),
                ("!=", order) => order.is_none_or(|order| order.is_ne()),
                (_, None) if left.is_null() || right.is_null() => false,
                (_, None) => {
                    return Err(format!(
                        "cannot compare {} with {}",
                        describe(&left),
                        describe(&right)
                    ));
                }
                ("<", Some(order)) => order.is_lt(),
                ("<=", Some(order)) => order.is_le(),
                (">", Some(order)) => order.is_gt(),
                (_, Some(order)) => order.is_ge(),
            })
        }
        Node::Either { stops_at, operands } => match of(&operands[0])? {
            first if is_true(&first) == *stops_at => first,
            _ => of(&operands[1])?,
        },
        Node::Not(inner) => Value::Boolean(!is_true(&of(inner)?)),
        Node::Choice(nodes) => of(&nodes[if is_true(&of(&nodes[0])?) { 1 } else { 2 }])?,
    };
    match result {
        Value::Text(text) => bounded(text).map(Value::Text),
        other => Ok(other),
    }
}

fn bounded(text: String) -> Result<String, String> {
    Some(text)
        .filter(|text| text.len() <= MAX_TEXT_BYTES)
        .ok_or(format!("a text grows beyond {} MiB", MAX_TEXT_BYTES >> 20))
}

/// Months have no fixed length, so they exist only as what is added to a date.
fn arithmetic(
    operator: Operator,
    [left, right]: &[Node; 2],
    scope: &dyn Scope,
) -> Result<Value, String> {
    let left = value(left, scope)?;
    if let (Operator::Add | Operator::Subtract, Node::Call(unit, arguments)) = (operator, right)
        && let ("months" | "years", [count]) = (unit.as_str(), &arguments[..])
    {
        let factor =
            if unit == "years" { 12 } else { 1 } * if operator == Operator::Add { 1 } else { -1 };
        return match value(count, scope)? {
            Value::Null => Ok(Value::Null),
            Value::Integer(count) => shift_by_months(&left, count.saturating_mul(factor)),
            other => Err(format!("`{unit}` takes a whole number, not {}", describe(&other))),
        };
    }
    operate(operator, &left, &value(right, scope)?)
}

/// A text holds its parts, a list its items, and a map its keys.
fn holds(whole: &Value, part: &Value) -> Result<bool, String> {
    let part = part.to_string();
    match (whole, serde_json::from_str(&whole.to_string())) {
        (Value::Null, _) => Ok(false),
        (Value::Text(text), _) => Ok(text.contains(&part)),
        (_, Ok(Json::Array(items))) => Ok(items.iter().any(|item| plain(item) == part)),
        (_, Ok(Json::Object(members))) => Ok(members.contains_key(&part)),
        _ => Err(format!("nothing can be in {}", describe(whole))),
    }
}

fn is_true(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Boolean(flag) => *flag,
        Value::Text(text) => !text.is_empty(),
        Value::Json(json) => !["[]", "{}"].contains(&json.as_str()),
        other => as_float(other) != Some(0.0),
    }
}

fn attribute(name: &str, whole: &Value) -> Result<Value, String> {
    Ok(Value::Integer(match (name, whole, as_moment(whole)) {
        (_, Value::Null, _) => return Ok(Value::Null),
        ("days", Value::Duration(micros), _) => micros.div_euclid(DAY_MICROS),
        ("year", _, Some(moment)) => moment.year().into(),
        ("month", _, Some(moment)) => moment.month().into(),
        ("day", _, Some(moment)) => moment.day().into(),
        ("hour", _, Some(moment)) => moment.hour().into(),
        ("minute", _, Some(moment)) => moment.minute().into(),
        ("second", _, Some(moment)) => moment.second().into(),
        _ => return Err(format!("{} has no attribute `{name}`", describe(whole))),
    }))
}

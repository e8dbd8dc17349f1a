//! The built-in functions.

use gristmill_spec_compiler::{Kind, Value};
use serde_json::Value as Json;

use crate::operators::{DAY_MICROS, OUT_OF_RANGE, as_decimal, as_moment, describe};
use crate::{Operator, Scope, as_float, compare, operate};

pub const FUNCTIONS: [&str; 19] = [
    "date", "time", "years", "months", "weeks", "days", "hours", "minutes", "seconds", "abs",
    "round", "min", "max", "int", "float", "str", "len", "lower", "upper",
];
pub(crate) const UNITS: [(&str, i64); 5] = [
    ("weeks", 7 * DAY_MICROS),
    ("days", DAY_MICROS),
    ("hours", 3_600_000_000),
    ("minutes", 60_000_000),
    ("seconds", 1_000_000),
];

pub(crate) fn call(name: &str, arguments: &[Value], scope: &dyn Scope) -> Result<Value, String> {
    if arguments.iter().any(Value::is_null) {
        return Ok(Value::Null);
    }
    let misfit = || {
        let given: Vec<String> = arguments.iter().map(describe).collect();
        format!("`{name}` cannot take ({})", given.join(", "))
    };
    let unit = UNITS.iter().find(|(unit, _)| *unit == name);
    match (name, arguments) {
        ("months" | "years", _) => {
            Err(format!("`{name}` can only be added to a date, or taken from it"))
        }
        (_, [count]) if unit.is_some() && as_float(count).is_some() => {
            operate(Operator::Multiply, &Value::Duration(unit.map_or(0, |unit| unit.1)), count)
        }
        ("date" | "time", _) => {
            let moment = match arguments {
                [] => Some(scope.now()),
                [Value::Text(text)] => Kind::DateTime.read(text).ok().as_ref().and_then(as_moment),
                [moment] => as_moment(moment),
                [year, month, day] => Kind::Date
                    .parse(&format!("{year}-{month}-{day}"))
                    .ok()
                    .as_ref()
                    .and_then(as_moment),
                _ => None,
            }
            .ok_or_else(misfit)?;
            if name == "date" {
                Some(Value::Date(moment.date_naive()))
            } else {
                Value::date_time(moment)
            }
            .ok_or_else(misfit)
        }
        ("abs", [number]) if as_float(number).is_some() => operate(
            Operator::Multiply,
            number,
            &Value::Integer(if as_float(number) < Some(0.0) { -1 } else { 1 }),
        ),
        ("round" | "int", [number]) => {
            let number = match number {
                Value::Text(text) => as_decimal(&Kind::Decimal.parse(text).map_err(|_| misfit())?),
                other => as_decimal(other),
            }
            .ok_or_else(misfit)?;
            let whole = if name == "int" { number.with_scale(0) } else { number.round(0) };
            Kind::Integer.parse(&whole.to_plain_string()).map_err(|_| OUT_OF_RANGE.to_owned())
        }
        ("round", [number, Value::Integer(places @ -30..=30)]) => {
            let rounded = as_decimal(number).ok_or_else(misfit)?.round(*places);
            number.kind().ok_or_else(misfit)?.parse(&rounded.to_plain_string())
        }
        ("min" | "max", [first, rest @ ..]) => rest.iter().try_fold(first.clone(), |best, next| {
            let is_less = compare(next, &best).ok_or_else(misfit)?.is_lt();
            Ok(if is_less == (name == "min") { next.clone() } else { best })
        }),
        ("float", [number]) => Kind::Float.parse(&number.to_string()).map_err(|_| misfit()),
        ("str", [any]) => Ok(Value::Text(any.to_string())),
        ("len", [Value::Text(text)]) => Ok(Value::Integer(text.chars().count() as i64)),
        ("len", [Value::Json(json)]) => match serde_json::from_str(json) {
            Ok(Json::Array(items)) => Ok(Value::Integer(items.len() as i64)),
            Ok(Json::Object(members)) => Ok(Value::Integer(members.len() as i64)),
            _ => Err(misfit()),
        },
        ("lower", [Value::Text(text)]) => Ok(Value::Text(text.to_lowercase())),
        ("upper", [Value::Text(text)]) => Ok(Value::Text(text.to_uppercase())),
        _ => Err(misfit()),
    }
}

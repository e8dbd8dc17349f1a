//! Reads a filter's value by the type of its field.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode};
use chrono::{DateTime, Months, TimeDelta, Utc};
use gristmill_spec_compiler::{FieldType, Kind, Value, excerpt};
use serde_json::Value as Json;

use crate::condition::Test;
use crate::expression::{Expression, Node};
use crate::pattern::Pattern;
use crate::subject::Subject;
use crate::{DatePart, Lookup, Operand};

fn operator(lookup: Lookup) -> Option<&'static str> {
    match lookup {
        Lookup::Lt => Some("<"),
        Lookup::Lte => Some("<="),
        Lookup::Gt => Some(">"),
        Lookup::Gte => Some(">="),
        _ => None,
    }
}

/// The operator and the text, if the value is an expression.
pub(crate) fn comparison(
    lookup: Option<Lookup>,
    operand: &Operand,
) -> Option<(&'static str, &str)> {
    match operand {
        Operand::Text(text) if text.starts_with('(') && text.ends_with(')') => {
            Some((lookup.map_or(Some("="), operator)?, text))
        }
        _ => None,
    }
}

/// What to test, and how. The error completes "the value is …".
pub(crate) fn read_term<'m>(
    subject: &Subject<'m>,
    operand: &Operand,
    of_groups: bool,
) -> Result<(Expression<'m>, Test<'m>), String> {
    let (value, lookup) = (&subject.expression, subject.lookup.unwrap_or(Lookup::Exact));
    let means_null = |text: &str| match value.kind() {
        Kind::Text => false,
        _ if value.is_json_path() => text == "null",
        _ => ["", "null", "none"].iter().any(|word| word.eq_ignore_ascii_case(text.trim())),
    };
    let whole = if let Node::Part(_, whole) = &value.node { whole } else { value };
    let text = match operand {
        Operand::Text(text) if lookup != Lookup::Exact || !means_null(text) => text,
        _ if lookup == Lookup::Exact => return Ok((value.clone(), Test::IsNull)),
        _ => return Err("not allowed: only `exact` takes null".to_owned()),
    };
    if value.is_encrypted() && lookup != Lookup::IsNull {
        return Err("not comparable with an encrypted field".to_owned());
    }
    if value.is_json_path() && lookup != Lookup::IsNull {
        return read_json_test(value, lookup, text);
    }
    // As a range, a year can use an index. A group has only the year itself.
    let is_year = matches!(value.node, Node::Part(DatePart::Year, _))
        && lookup == Lookup::Exact
        && text.trim().len() == 4;
    let periodic =
        if is_year && !of_groups { Some(whole) } else { subject.lookup.is_none().then_some(value) };
    if let Some((value, bounds)) =
        periodic.and_then(|value| Some((value, period(value.kind(), text.trim())?)))
    {
        return Ok((value.clone(), Test::Compare(bounds)));
    }
    let test = match (&value.node, value.field_type) {
        (Node::Field(path), FieldType::Json(_)) if lookup == Lookup::Exact => {
            Test::Compare(vec![("=", path.field.parse(text)?)])
        }
        (Node::Field(_), FieldType::Decimal { digits, places, .. }) => {
            fit_decimals(read_test(Kind::Decimal, lookup, text)?, digits, places)
        }
        _ => read_test(value.kind(), lookup, text)?,
    };
    Ok((value.clone(), test))
}

fn read_test<'m>(kind: Kind, lookup: Lookup, text: &str) -> Result<Test<'m>, String> {
    let matches = |at_start, at_end, ignore_case| {
        Pattern::text(text, at_start, at_end, ignore_case).map(Test::Matches)
    };
    match lookup {
        Lookup::Exact | Lookup::Lt | Lookup::Lte | Lookup::Gt | Lookup::Gte => read(kind, text)
            .map(|value| Test::Compare(vec![(operator(lookup).unwrap_or("="), value)])),
        Lookup::IsNull => Kind::Boolean.parse(text).map(|wanted| {
            if wanted == Value::Boolean(true) { Test::IsNull } else { Test::IsNotNull }
        }),
        Lookup::In => read_list(kind, text).map(Test::In),
        Lookup::Range => between(read_list(kind, text)?),
        Lookup::IExact => matches(true, true, true),
        Lookup::Contains | Lookup::IContains => matches(false, false, lookup == Lookup::IContains),
        Lookup::StartsWith | Lookup::IStartsWith => {
            matches(true, false, lookup == Lookup::IStartsWith)
        }
        Lookup::EndsWith | Lookup::IEndsWith => matches(false, true, lookup == Lookup::IEndsWith),
        Lookup::Regex | Lookup::IRegex => {
            Pattern::regex(text, lookup == Lookup::IRegex).map(Test::Matches)
        }
    }
}

fn between<'m>(bounds: Vec<Value>) -> Result<Test<'m>, String> {
    match <[Value; 2]>::try_from(bounds) {
        Ok([low, high]) if low.kind() == high.kind() => {
            Ok(Test::Compare(vec![(">=", low), ("<=", high)]))
        }
        _ => Err("not two values of one kind, as in `low,high`".to_owned()),
    }
}

/// What a JSON path is compared with decides whether its numbers or its strings count.
fn read_json_test<'m>(
    value: &Expression<'m>,
    lookup: Lookup,
    text: &str,
) -> Result<(Expression<'m>, Test<'m>), String> {
    let one = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| Json::from(text));
    let several = || match serde_json::from_str::<Vec<Json>>(text) {
        Ok(items) => items,
        Err(_) => text.split(',').filter(|_| !text.is_empty()).map(one).collect(),
    };
    let bound = |json: Json| match json {
        Json::Number(number) => Kind::Decimal.parse(number.as_str()),
        Json::String(text) => Kind::Text.parse(&text),
        _ => Err("neither a number nor text".to_owned()),
    };
    let test = match (lookup, operator(lookup)) {
        (Lookup::Exact, _) => {
            return Ok((value.clone(), Test::Compare(vec![("=", Value::json(one(text))?)])));
        }
        (Lookup::In, _) => {
            return Ok((
                value.clone(),
                Test::In(several().into_iter().map(Value::json).collect::<Result<_, _>>()?),
            ));
        }
        (Lookup::Range, _) => between(several().into_iter().map(bound).collect::<Result<_, _>>()?)?,
        (_, Some(operator)) => Test::Compare(vec![(operator, bound(one(text))?)]),
        (_, None) => read_test(Kind::Text, lookup, text)?,
    };
    let is_numeric =
        matches!(&test, Test::Compare(bounds) if bounds[0].1.kind() == Some(Kind::Decimal));
    Ok((value.clone().narrowed(if is_numeric { Kind::Decimal } else { Kind::Text }), test))
}

/// The same test, in values that the column could hold. MySQL would round any others.
fn fit_decimals(test: Test, digits: u8, places: u8) -> Test {
    let places = i64::from(places);
    let most = BigDecimal::new(BigInt::from(10).pow(digits.into()) - 1, places);
    let fits = |value: &Value| matches!(value, Value::Decimal(number) if number.abs() <= most && number.fractional_digit_count() <= places);
    let fit = |(operator, value): (&'static str, Value)| match &value {
        Value::Decimal(number) if !fits(&value) => {
            let floor = number.with_scale_round(places, RoundingMode::Floor);
            let (operator, bound) = match (operator, floor < -&most) {
                ("=", _) => (">", most.clone()),
                ("<" | "<=", true) => ("<", -&most),
                ("<" | "<=", false) => ("<=", floor.min(most.clone())),
                (_, true) => (">=", -&most),
                (_, false) => (">", floor.min(most.clone())),
            };
            (operator, Value::decimal(&bound))
        }
        _ => (operator, value),
    };
    match test {
        Test::Compare(comparisons) => Test::Compare(comparisons.into_iter().map(fit).collect()),
        Test::In(values) => Test::In(values.into_iter().filter(fits).collect()),
        other => other,
    }
}

/// In a filter `(7)` is an expression, so it is never an accountant's -7.
fn read(kind: Kind, text: &str) -> Result<Value, String> {
    if text.trim_start().starts_with('(') { kind.parse(text) } else { kind.read(text) }
}

/// A JSON array, or else values parted by commas.
fn read_list(kind: Kind, text: &str) -> Result<Vec<Value>, String> {
    let read = |item: &str| {
        read(kind, item).map_err(|why| format!("a list in which `{}` is {why}", excerpt(item)))
    };
    match serde_json::from_str::<Vec<Json>>(text) {
        Ok(items) => items
            .iter()
            .map(|item| match item {
                Json::String(text) => read(text),
                Json::Null => Err("a list with a null, which needs `isnull`".to_owned()),
                other => read(&other.to_string()),
            })
            .collect(),
        Err(_) if text.is_empty() => Ok(Vec::new()),
        Err(_) => text.split(',').map(read).collect(),
    }
}

/// The bounds of the period that the start of a date or time names, as `2016-02` names a month.
fn period(kind: Kind, prefix: &str) -> Option<Vec<(&'static str, Value)>> {
    const EARLIEST: &str = "0001-01-01T00:00:00";
    let prefix = if kind == Kind::Time { &format!("{}{prefix}", &EARLIEST[..11]) } else { prefix };
    let completed = format!("{prefix}{}", EARLIEST.get(prefix.len()..)?);
    let Ok(Value::DateTime(start)) = Kind::DateTime.parse(&completed) else { return None };
    let end = match (kind, prefix.len()) {
        (Kind::Date | Kind::DateTime, 4) => start.checked_add_months(Months::new(12))?,
        (Kind::Date | Kind::DateTime, 7) => start.checked_add_months(Months::new(1))?,
        (Kind::DateTime, 10) => start + TimeDelta::days(1),
        (Kind::DateTime | Kind::Time, 13) => start + TimeDelta::hours(1),
        (Kind::DateTime | Kind::Time, 16) => start + TimeDelta::minutes(1),
        (Kind::DateTime | Kind::Time, 19) => start + TimeDelta::seconds(1),
        _ => return None,
    };
    let bound = |moment: DateTime<Utc>| match kind {
        Kind::Date => Value::Date(moment.date_naive()),
        Kind::Time => Value::Time(moment.time()),
        _ => Value::DateTime(moment),
    };
    // The last moment within it, since the first one after the year 9999 cannot be bound.
    Some(vec![(">=", bound(start)), ("<=", bound(end - TimeDelta::microseconds(1)))])
}

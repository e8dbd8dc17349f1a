//! Reads a filter's value by the type of its field.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode};
use chrono::{DateTime, Months, TimeDelta, Utc};
use gristmill_spec_compiler::{FieldType, Kind, Value, excerpt};
use serde_json::Value as Json;

use crate::condition::{Subject, Test};
use crate::pattern::Pattern;
use crate::{DatePart, Lookup, Operand};

/// The error completes "the value is …".
pub(crate) fn read_test(
    subject: &Subject,
    operand: &Operand,
) -> Result<(Option<DatePart>, Test), String> {
    let stored = subject.path.field.kind();
    let kind = if subject.part.is_some() { Kind::Integer } else { stored };
    let lookup = subject.lookup.unwrap_or(Lookup::Exact);
    let means_null = |text: &str| {
        kind != Kind::Text
            && ["", "null", "none"].iter().any(|word| word.eq_ignore_ascii_case(text.trim()))
    };
    let text = match operand {
        Operand::Text(text) if lookup != Lookup::Exact || !means_null(text) => text,
        _ if lookup == Lookup::Exact => return Ok((None, Test::IsNull)),
        _ => return Err("not allowed: only `exact` takes null".to_owned()),
    };
    if subject.path.field.encrypted && lookup != Lookup::IsNull {
        return Err("not comparable with an encrypted field".to_owned());
    }
    // As a range, a year can use an index.
    let is_year =
        subject.part == Some(DatePart::Year) && lookup == Lookup::Exact && text.trim().len() == 4;
    if (is_year || subject.part.is_none() && subject.lookup.is_none())
        && let Some(bounds) = period(stored, text.trim())
    {
        return Ok((None, Test::Compare(bounds)));
    }
    let compare = |operator| kind.parse(text).map(|value| Test::Compare(vec![(operator, value)]));
    let matches = |at_start, at_end, ignore_case| {
        Pattern::text(text, at_start, at_end, ignore_case).map(Test::Matches)
    };
    let test = match lookup {
        Lookup::Exact => match subject.path.field.field_type {
            FieldType::Json(_) => {
                subject.path.field.parse(text).map(|value| Test::Compare(vec![("=", value)]))
            }
            _ => compare("="),
        },
        Lookup::Lt => compare("<"),
        Lookup::Lte => compare("<="),
        Lookup::Gt => compare(">"),
        Lookup::Gte => compare(">="),
        Lookup::IsNull => Kind::Boolean.parse(text).map(|wanted| {
            if wanted == Value::Boolean(true) { Test::IsNull } else { Test::IsNotNull }
        }),
        Lookup::In => read_list(kind, text).map(Test::In),
        Lookup::Range => match <[Value; 2]>::try_from(read_list(kind, text)?) {
            Ok([low, high]) => Ok(Test::Compare(vec![(">=", low), ("<=", high)])),
            Err(_) => Err("not two values, as in `low,high`".to_owned()),
        },
        Lookup::IExact => matches(true, true, true),
        Lookup::Contains | Lookup::IContains => matches(false, false, lookup == Lookup::IContains),
        Lookup::StartsWith | Lookup::IStartsWith => {
            matches(true, false, lookup == Lookup::IStartsWith)
        }
        Lookup::EndsWith | Lookup::IEndsWith => matches(false, true, lookup == Lookup::IEndsWith),
        Lookup::Regex | Lookup::IRegex => {
            Pattern::regex(text, lookup == Lookup::IRegex).map(Test::Matches)
        }
    }?;
    match subject.path.field.field_type {
        FieldType::Decimal { digits, places, .. } => Ok((None, fit_decimals(test, digits, places))),
        _ => Ok((subject.part, test)),
    }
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

/// A JSON array, or else values parted by commas.
fn read_list(kind: Kind, text: &str) -> Result<Vec<Value>, String> {
    let read = |item: &str| {
        kind.parse(item).map_err(|why| format!("a list in which `{}` is {why}", excerpt(item)))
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

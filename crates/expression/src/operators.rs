//! Arithmetic and comparison. Whole numbers and decimals stay exact until they meet a float.

use std::cmp::Ordering;

use chrono::{DateTime, Months, NaiveTime, TimeDelta, Utc};
use gristmill_spec_compiler::{BigDecimal, Kind, Value, excerpt};

pub(crate) const DAY_MICROS: i64 = 86_400_000_000;
pub(crate) const OUT_OF_RANGE: &str = "the result is out of range";
/// The most that a field holds, and some to round by.
const QUOTIENT_PLACES: i64 = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Floor,
    Remainder,
}

impl Operator {
    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Floor => "//",
            Self::Remainder => "%",
        }
    }
}

pub(crate) fn describe(value: &Value) -> String {
    value.kind().map_or("null".to_owned(), |kind| {
        format!("the {} `{}`", kind.name(), excerpt(&value.to_string()))
    })
}

#[inline]
pub fn as_float(value: &Value) -> Option<f64> {
    match value {
        Value::Float(number) => Some(*number),
        Value::Integer(number) => Some(*number as f64),
        Value::Boolean(flag) => Some(f64::from(*flag)),
        Value::Decimal(_) => value.to_string().parse().ok(),
        _ => None,
    }
}

pub(crate) fn as_decimal(value: &Value) -> Option<BigDecimal> {
    match value {
        Value::Decimal(number) => Some((**number).clone()),
        Value::Integer(number) => Some((*number).into()),
        Value::Boolean(flag) => Some(u8::from(*flag).into()),
        Value::Float(number) => BigDecimal::try_from(*number).ok(),
        _ => None,
    }
}

pub(crate) fn as_moment(value: &Value) -> Option<DateTime<Utc>> {
    match value {
        Value::DateTime(moment) => Some(*moment),
        Value::Date(date) => Some(date.and_time(NaiveTime::MIN).and_utc()),
        _ => None,
    }
}

/// `None` for values that have no order between them. Null equals only null.
pub fn compare(left: &Value, right: &Value) -> Option<Ordering> {
    if left.kind() == right.kind() {
        return left.partial_cmp(right);
    }
    let numbers = || Some(as_decimal(left)?.cmp(&as_decimal(right)?));
    numbers().or_else(|| Some(as_moment(left)?.cmp(&as_moment(right)?)))
}

/// Null if either is null, and for a division by zero.
pub fn operate(operator: Operator, left: &Value, right: &Value) -> Result<Value, String> {
    use Operator::{Add, Divide, Multiply, Subtract};
    let signed =
        |micros: i64| if operator == Subtract { micros.checked_neg() } else { Some(micros) };
    let result = match (operator, left, right) {
        (_, Value::Null, _) | (_, _, Value::Null) => Some(Value::Null),
        (Add, Value::Text(left), Value::Text(right)) => {
            Some(Value::Text([left.as_str(), right].concat()))
        }
        (Add | Subtract, Value::Duration(left), Value::Duration(right)) => {
            signed(*right).and_then(|right| left.checked_add(right)).map(Value::Duration)
        }
        (Add | Subtract, Value::Date(_) | Value::DateTime(_), Value::Duration(micros)) => {
            let shift =
                |micros| as_moment(left)?.checked_add_signed(TimeDelta::microseconds(micros));
            signed(*micros).and_then(shift).and_then(|moment| like(left, moment))
        }
        (Subtract, Value::Date(_) | Value::DateTime(_), Value::Date(_) | Value::DateTime(_)) => {
            as_moment(left)
                .zip(as_moment(right))
                .and_then(|(left, right)| (left - right).num_microseconds())
                .map(Value::Duration)
        }
        (Multiply | Divide, Value::Duration(micros), factor) if as_float(factor).is_some() => {
            let scaled = as_float(&operate(operator, &Value::Integer(*micros), factor)?);
            scaled
                .filter(|micros| micros.abs() < 9e18)
                .map(|micros| Value::Duration(micros.round() as i64))
        }
        _ => match (as_float(left), as_float(right)) {
            (Some(_), Some(0.0)) if !matches!(operator, Add | Subtract | Multiply) => {
                Some(Value::Null)
            }
            (Some(first), Some(second)) => numbers(operator, [left, right], [first, second]),
            _ => {
                return Err(format!(
                    "cannot work out {} {} {}",
                    describe(left),
                    operator.symbol(),
                    describe(right)
                ));
            }
        },
    };
    result.ok_or_else(|| OUT_OF_RANGE.to_owned())
}

fn numbers(operator: Operator, values: [&Value; 2], [first, second]: [f64; 2]) -> Option<Value> {
    let has = |kind| values.iter().any(|value| value.kind() == Some(kind));
    if has(Kind::Float) || operator == Operator::Divide && !has(Kind::Decimal) {
        let result = match operator {
            Operator::Add => first + second,
            Operator::Subtract => first - second,
            Operator::Multiply => first * second,
            Operator::Divide => first / second,
            Operator::Floor => (first / second).floor(),
            Operator::Remainder => first - (first / second).floor() * second,
        };
        return result.is_finite().then_some(Value::Float(result + 0.0));
    }
    let (first, second) = (as_decimal(values[0])?, as_decimal(values[1])?);
    // As in Python, it has the sign of the divisor.
    let remainder = || (&first % &second + &second) % &second;
    let exact = match operator {
        Operator::Add => &first + &second,
        Operator::Subtract => &first - &second,
        Operator::Multiply => &first * &second,
        Operator::Divide => (&first / &second).round(QUOTIENT_PLACES),
        Operator::Floor => (&first - remainder()) / &second,
        Operator::Remainder => remainder(),
    }
    .to_plain_string();
    Kind::Integer
        .parse(&exact)
        .ok()
        .filter(|_| !has(Kind::Decimal))
        .or_else(|| Kind::Decimal.parse(&exact).ok())
}

/// A date stays one while it is at midnight.
fn like(start: &Value, moment: DateTime<Utc>) -> Option<Value> {
    let is_date = matches!(start, Value::Date(_)) && moment.time() == NaiveTime::MIN;
    Value::date_time(moment)
        .map(|value| if is_date { Value::Date(moment.date_naive()) } else { value })
}

/// A day that the month lacks becomes its last.
pub fn shift_by_months(start: &Value, months: i64) -> Result<Value, String> {
    if start.is_null() {
        return Ok(Value::Null);
    }
    let moment =
        as_moment(start).ok_or_else(|| format!("cannot add months to {}", describe(start)))?;
    let shift = |count| match months < 0 {
        true => moment.checked_sub_months(Months::new(count)),
        false => moment.checked_add_months(Months::new(count)),
    };
    let shifted = u32::try_from(months.unsigned_abs()).ok().and_then(shift);
    shifted.and_then(|moment| like(start, moment)).ok_or_else(|| OUT_OF_RANGE.to_owned())
}

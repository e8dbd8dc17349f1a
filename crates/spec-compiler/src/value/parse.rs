//! Reads text as a value of a given kind. Only spellings with one possible meaning are accepted.

use base64::Engine;
use bigdecimal::{BigDecimal, ToPrimitive};
use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveTime, Timelike, Utc};
use serde_json::Value as Json;

use super::{Kind, Value, duration};

/// Covers every finite float, and keeps `1e999999999` from being written out.
const MAX_DECIMAL_DIGITS: usize = 400;
/// MariaDB's limit for a JSON column, the lowest of the three databases.
const MAX_JSON_DEPTH: usize = 31;

impl Kind {
    /// The error completes the sentence "the value is …".
    pub fn parse(self, text: &str) -> Result<Value, String> {
        let trimmed = text.trim();
        let (value, expected) = match self {
            Self::Text if text.contains('\0') => return Err("text with a NUL character".to_owned()),
            Self::Text => return Ok(Value::Text(text.to_owned())),
            Self::Json => {
                return Value::json(
                    serde_json::from_str(text).map_err(|error| format!("not JSON ({error})"))?,
                );
            }
            Self::Integer => {
                (integer(trimmed).map(Value::Integer), "a whole number within 64 bits")
            }
            Self::Float => (float(trimmed), "a number"),
            Self::Decimal => (decimal(trimmed).as_ref().map(Value::decimal), "a decimal number"),
            Self::Boolean => (boolean(trimmed).map(Value::Boolean), "true or false"),
            Self::Date => (date_alone(trimmed).map(Value::Date), "a date such as 2024-12-31"),
            Self::DateTime => (
                date_time(trimmed).and_then(Value::date_time),
                "a date and time such as 2024-12-31T23:59:00Z",
            ),
            Self::Time => (time(trimmed).map(Value::Time), "a time such as 23:59:00"),
            Self::Duration => (
                duration::parse(trimmed).map(Value::Duration),
                "a duration such as PT1H30M or 01:30:00",
            ),
            Self::Uuid => (trimmed.parse().ok().map(Value::Uuid), "a UUID"),
            Self::Binary => (
                base64::engine::general_purpose::STANDARD.decode(trimmed).ok().map(Value::Binary),
                "base64",
            ),
        };
        value.ok_or_else(|| format!("not {expected}"))
    }
}

impl Value {
    /// The canonical form of a JSON value. JSON's `null` is [`Value::Null`].
    pub fn json(mut json: Json) -> Result<Self, String> {
        canonicalise(&mut json, MAX_JSON_DEPTH)?;
        Ok(if json.is_null() { Self::Null } else { Self::Json(json.to_string()) })
    }

    /// `None` outside the years 1 to 9999, which are those that every database holds.
    pub fn date_time(moment: DateTime<Utc>) -> Option<Self> {
        let moment = moment.with_nanosecond(moment.nanosecond() / 1000 * 1000)?;
        ((1..=9999).contains(&moment.year()) && moment.nanosecond() < 1_000_000_000)
            .then_some(Self::DateTime(moment))
    }
}

fn canonicalise(json: &mut Json, depth_left: usize) -> Result<(), String> {
    let refuse_nul = |text: &str| match text.contains('\0') {
        true => Err("JSON with a NUL character".to_owned()),
        false => Ok(()),
    };
    match json {
        Json::Array(_) | Json::Object(_) if depth_left == 0 => {
            Err(format!("JSON nested over {MAX_JSON_DEPTH} deep"))
        }
        Json::Array(items) => {
            items.iter_mut().try_for_each(|item| canonicalise(item, depth_left - 1))
        }
        Json::Object(entries) => {
            entries.sort_keys();
            entries
                .iter_mut()
                .try_for_each(|(key, item)| refuse_nul(key).and(canonicalise(item, depth_left - 1)))
        }
        Json::String(text) => refuse_nul(text),
        Json::Number(number) => {
            let plain = decimal(number.as_str())
                .and_then(|exact| exact.normalized().to_plain_string().parse().ok());
            *number = plain
                .ok_or_else(|| format!("JSON with a number of over {MAX_DECIMAL_DIGITS} digits"))?;
            Ok(())
        }
        Json::Null | Json::Bool(_) => Ok(()),
    }
}

fn integer(text: &str) -> Option<i64> {
    text.parse().ok().or_else(|| decimal(text).filter(BigDecimal::is_integer)?.to_i64())
}

fn float(text: &str) -> Option<Value> {
    // Adding zero turns negative zero into zero.
    text.parse::<f64>()
        .ok()
        .filter(|number| number.is_finite())
        .map(|number| Value::Float(number + 0.0))
}

fn decimal(text: &str) -> Option<BigDecimal> {
    // The float grammar is the stricter one: the decimal parser also takes `1_0` and `.+1`.
    if text.len() > 2 * MAX_DECIMAL_DIGITS || text.parse::<f64>().is_err() {
        return None;
    }
    let number: BigDecimal = text.parse().ok()?;
    let scale = i128::from(number.fractional_digit_count());
    let limit = MAX_DECIMAL_DIGITS as i128;
    (scale <= limit && i128::from(number.digits()) - scale <= limit).then_some(number)
}

fn boolean(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 6]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    match (
        is_any(["true", "t", "yes", "y", "on", "1"]),
        is_any(["false", "f", "no", "n", "off", "0"]),
    ) {
        (false, false) => None,
        (truth, _) => Some(truth),
    }
}

pub(super) fn digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<u32> {
    if !lengths.contains(&text.len()) {
        return None;
    }
    text.bytes().try_fold(0, |number, byte| {
        byte.is_ascii_digit().then(|| number * 10 + u32::from(byte - b'0'))
    })
}

/// The digits after a decimal point, as microseconds. Finer ones are dropped.
pub(super) fn micros(fraction: &str) -> Option<u32> {
    digits(fraction, 1..=9)
        .map(|number| (u64::from(number) * 10_u64.pow(9 - fraction.len() as u32) / 1000) as u32)
}

fn date(text: &str) -> Option<NaiveDate> {
    let (year, rest) = text.split_at_checked(4)?;
    let separator = rest.chars().next().filter(|c| matches!(c, '-' | '/'))?;
    let (month, day) = rest[1..].split_once(separator)?;
    let year = digits(year, 4..=4).filter(|&year| year > 0)?;
    NaiveDate::from_ymd_opt(year as i32, digits(month, 1..=2)?, digits(day, 1..=2)?)
}

/// Spreadsheets and pandas write a date as its midnight.
fn date_alone(text: &str) -> Option<NaiveDate> {
    date(text).or_else(|| {
        let (day, clock) = text.split_once(['T', ' '])?;
        time(clock.trim_end_matches('Z')).filter(|time| *time == NaiveTime::MIN).and(date(day))
    })
}

fn time(text: &str) -> Option<NaiveTime> {
    let mut parts = text.splitn(3, ':');
    let (hour, minute) = (digits(parts.next()?, 1..=2)?, digits(parts.next()?, 2..=2)?);
    let seconds = parts.next().unwrap_or("00");
    let (second, fraction) = seconds.split_once('.').unwrap_or((seconds, "0"));
    NaiveTime::from_hms_micro_opt(hour, minute, digits(second, 2..=2)?, micros(fraction)?)
}

/// A time without a zone is in UTC.
fn date_time(text: &str) -> Option<DateTime<Utc>> {
    let (day, rest) = text.split_once(['T', 't', ' ']).unwrap_or((text, "00:00"));
    let (clock, zone) = rest.split_at(rest.find(['Z', 'z', '+', '-', ' ']).unwrap_or(rest.len()));
    let local = date(day)?.and_time(time(clock)?);
    Some(local.and_local_timezone(offset(zone.trim_start())?).single()?.to_utc())
}

fn offset(zone: &str) -> Option<FixedOffset> {
    if matches!(zone, "" | "Z" | "z" | "UTC") {
        return FixedOffset::east_opt(0);
    }
    let (sign, clock) = zone
        .strip_prefix('+')
        .map(|clock| (1, clock))
        .or(zone.strip_prefix('-').map(|clock| (-1, clock)))?;
    let (hours, minutes) = clock.split_at_checked(2)?;
    let minutes = if minutes.is_empty() {
        0
    } else {
        digits(minutes.trim_start_matches(':'), 2..=2).filter(|&m| m < 60)?
    };
    FixedOffset::east_opt(sign * (digits(hours, 2..=2)? * 3600 + minutes * 60) as i32)
}

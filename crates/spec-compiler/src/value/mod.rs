//! Values as fields hold them, and their one text form.
//!
//! A value is canonical: two that a database would call equal are equal here, and what
//! [`Value`] displays, [`Kind::parse`] reads back.

mod duration;
mod local;
mod parse;
mod quantity;
mod text;

use std::fmt;
use std::hash::{Hash, Hasher};

pub use self::quantity::{parse_duration, parse_size, spell_size};
use base64::Engine;
pub use bigdecimal::BigDecimal;
use chrono::{DateTime, NaiveDate, NaiveTime, SecondsFormat, Utc};
pub use local::{Convention, Evidence};
use uuid::Uuid;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Text,
    Integer,
    Float,
    Decimal,
    Boolean,
    Date,
    DateTime,
    Time,
    Duration,
    Uuid,
    Json,
    Binary,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Integer => "integer",
            Self::Float => "float",
            Self::Decimal => "decimal",
            Self::Boolean => "boolean",
            Self::Date => "date",
            Self::DateTime => "datetime",
            Self::Time => "time",
            Self::Duration => "duration",
            Self::Uuid => "uuid",
            Self::Json => "json",
            Self::Binary => "binary",
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, PartialOrd)]
pub enum Value {
    #[default]
    Null,
    Text(String),
    Integer(i64),
    /// Finite, and never negative zero.
    Float(f64),
    /// Without trailing zeros.
    Decimal(Box<BigDecimal>),
    Boolean(bool),
    Date(NaiveDate),
    /// To the microsecond, as are times and durations.
    DateTime(DateTime<Utc>),
    Time(NaiveTime),
    /// In microseconds.
    Duration(i64),
    Uuid(Uuid),
    /// Compact, with sorted keys and numbers in plain notation.
    Json(String),
    Binary(Vec<u8>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// `None` for null, which is of every kind.
    pub fn kind(&self) -> Option<Kind> {
        Some(match self {
            Self::Null => return None,
            Self::Text(_) => Kind::Text,
            Self::Integer(_) => Kind::Integer,
            Self::Float(_) => Kind::Float,
            Self::Decimal(_) => Kind::Decimal,
            Self::Boolean(_) => Kind::Boolean,
            Self::Date(_) => Kind::Date,
            Self::DateTime(_) => Kind::DateTime,
            Self::Time(_) => Kind::Time,
            Self::Duration(_) => Kind::Duration,
            Self::Uuid(_) => Kind::Uuid,
            Self::Json(_) => Kind::Json,
            Self::Binary(_) => Kind::Binary,
        })
    }

    pub fn decimal(number: &BigDecimal) -> Self {
        Self::Decimal(Box::new(number.normalized()))
    }

    pub fn as_integer(&self) -> Option<i64> {
        match self {
            Self::Integer(number) => Some(*number),
            _ => None,
        }
    }

    /// The length of text, JSON or bytes, and nothing for values of a fixed size.
    pub fn variable_bytes(&self) -> usize {
        match self {
            Self::Text(text) | Self::Json(text) => text.len(),
            Self::Binary(bytes) => bytes.len(),
            _ => 0,
        }
    }
}

// Floats are never NaN.
impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(0),
            Self::Text(text) | Self::Json(text) => text.hash(state),
            Self::Integer(number) | Self::Duration(number) => number.hash(state),
            Self::Float(number) => number.to_bits().hash(state),
            Self::Decimal(number) => number.hash(state),
            Self::Boolean(flag) => flag.hash(state),
            Self::Date(date) => date.hash(state),
            Self::DateTime(moment) => moment.hash(state),
            Self::Time(time) => time.hash(state),
            Self::Uuid(uuid) => uuid.hash(state),
            Self::Binary(bytes) => bytes.hash(state),
        }
    }
}

/// Null is empty.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => Ok(()),
            Self::Text(text) | Self::Json(text) => f.write_str(text),
            Self::Integer(number) => write!(f, "{number}"),
            Self::Float(number) => write!(f, "{number:?}"),
            Self::Decimal(number) => number.write_plain_string(f),
            Self::Boolean(flag) => write!(f, "{flag}"),
            Self::Date(date) => write!(f, "{date}"),
            Self::DateTime(moment) => {
                f.write_str(&moment.to_rfc3339_opts(SecondsFormat::AutoSi, true))
            }
            Self::Time(time) => write!(f, "{time}"),
            Self::Duration(micros) => duration::write(f, *micros),
            Self::Uuid(uuid) => write!(f, "{uuid}"),
            Self::Binary(bytes) => {
                f.write_str(&base64::engine::general_purpose::STANDARD.encode(bytes))
            }
        }
    }
}

/// The start of a user's text, short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 120;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_read_as_one_canonical_value() {
        let cases = [
            (Kind::Text, " 007 ", " 007 "),
            (Kind::Integer, " 24", "24"),
            (Kind::Integer, "24.0", "24"),
            (Kind::Integer, "9007199254740993", "9007199254740993"),
            (Kind::Float, "  32.70", "32.7"),
            (Kind::Float, "-0", "0.0"),
            (Kind::Decimal, "12345678901234567890.120", "12345678901234567890.12"),
            (Kind::Decimal, "1e3", "1000"),
            (Kind::Boolean, "Yes", "true"),
            (Kind::Date, "2016-02-29", "2016-02-29"),
            (Kind::Date, "2016-02-29 00:00:00", "2016-02-29"),
            (Kind::DateTime, "2020-01-02 03:04:05", "2020-01-02T03:04:05Z"),
            (Kind::DateTime, "2020-01-02T03:04:05.25+02:00", "2020-01-02T01:04:05.250Z"),
            (Kind::DateTime, "2020-01-02", "2020-01-02T00:00:00Z"),
            (Kind::Time, "7:30", "07:30:00"),
            (Kind::Duration, "1 02:03:04.5", "P1DT2H3M4.5S"),
            (Kind::Duration, "-PT90M", "-PT1H30M"),
            (Kind::Duration, "0", "PT0S"),
            (
                Kind::Uuid,
                "67E5504410B1426F9247BB680E5FE0C8",
                "67e55044-10b1-426f-9247-bb680e5fe0c8",
            ),
            (
                Kind::Json,
                r#"{"b": 1e2, "a": [12345678901234567890.12]}"#,
                r#"{"a":[12345678901234567890.12],"b":100}"#,
            ),
            (Kind::Binary, "AAEC", "AAEC"),
        ];
        for (kind, text, shown) in cases {
            let value = kind.parse(text).unwrap();
            assert_eq!(value.to_string(), shown, "{text}");
            assert_eq!(kind.parse(shown).unwrap(), value, "{text}");
        }
    }

    #[test]
    fn what_would_be_misread_is_refused() {
        let cases = [
            (Kind::Text, "a\0b"),
            (Kind::Integer, "3.7"),
            (Kind::Integer, "1,000"),
            (Kind::Integer, "9223372036854775808"),
            (Kind::Float, "inf"),
            (Kind::Float, "1e999"),
            (Kind::Decimal, "1e999999999"),
            (Kind::Decimal, "1_0"),
            (Kind::Boolean, "maybe"),
            (Kind::Date, "2015-02-29"),
            (Kind::Date, "01/02/2024"),
            (Kind::Date, "15-01-20"),
            (Kind::Date, "2016-02-29 10:00:00"),
            (Kind::Date, "0000-01-01"),
            (Kind::DateTime, "2016-12-31T23:59:60Z"),
            (Kind::DateTime, "9999-12-31T23:59:59-05:00"),
            (Kind::Time, "24:00"),
            (Kind::Duration, "P1M"),
            (Kind::Duration, "1:30"),
            (Kind::Duration, "P99999999999999D"),
            (Kind::Json, r#""\u0000""#),
            (Kind::Json, "[1e999999]"),
        ];
        for (kind, text) in cases {
            assert!(kind.parse(text).is_err(), "{text} as {kind:?}");
        }
    }
}

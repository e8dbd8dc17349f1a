//! What Parquet's stored numbers and bytes mean.

use bigdecimal::num_bigint::BigInt;
use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta};
use gristmill_spec_compiler::{BigDecimal, Kind, Value};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use crate::source::{BatchBuilder, CellKind};

/// From the year 1 to 1970.
const EPOCH_DAYS: i32 = 719_163;
const MAX_DECIMAL_BYTES: usize = 64;

/// Times count this many to a second.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Plain,
    Unsigned,
    Text,
    Json,
    Uuid,
    HalfFloat,
    Decimal { places: i32 },
    Date,
    Time(i64),
    Moment(i64),
}

impl Meaning {
    pub fn of(column: &ColumnDescriptor) -> Self {
        let per_second = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1000,
            TimeUnit::MICROS => 1_000_000,
            TimeUnit::NANOS => 1_000_000_000,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(moment)), _) => Self::Moment(per_second(&moment.unit)),
            (Some(LogicalType::Time(time)), _) => Self::Time(per_second(&time.unit)),
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (_, ConvertedType::UTF8 | ConvertedType::ENUM) => Self::Text,
            (_, ConvertedType::JSON) => Self::Json,
            (_, ConvertedType::DECIMAL) => Self::Decimal { places: column.type_scale() },
            (_, ConvertedType::DATE) => Self::Date,
            (_, ConvertedType::TIME_MILLIS) => Self::Time(1000),
            (_, ConvertedType::TIME_MICROS) => Self::Time(1_000_000),
            (_, ConvertedType::TIMESTAMP_MILLIS) => Self::Moment(1000),
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Moment(1_000_000),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    /// As Arrow stores a duration.
    pub fn is_bare_count(column: &ColumnDescriptor) -> bool {
        column.physical_type() == Type::INT64 && matches!(Self::of(column), Self::Plain)
    }

    pub fn push_int32(self, number: i32, out: &mut BatchBuilder) {
        self.push_int64(
            if matches!(self, Self::Unsigned) {
                number.cast_unsigned().into()
            } else {
                number.into()
            },
            out,
        );
    }

    pub fn push_int64(self, number: i64, out: &mut BatchBuilder) {
        let since_epoch = |per_second: i64| {
            TimeDelta::new(
                number.div_euclid(per_second),
                (number.rem_euclid(per_second) * (1_000_000_000 / per_second)) as u32,
            )
        };
        let value = match self {
            Self::Unsigned => {
                return out.push(CellKind::Literal, &number.cast_unsigned().to_string());
            }
            Self::Decimal { places } => decimal(number.into(), places),
            Self::Date => i32::try_from(number)
                .ok()
                .and_then(|days| {
                    NaiveDate::from_num_days_from_ce_opt(days.checked_add(EPOCH_DAYS)?)
                })
                .map(Value::Date),
            Self::Time(per_second) => {
                since_epoch(per_second).map(|elapsed| Value::Time(NaiveTime::MIN + elapsed))
            }
            Self::Moment(per_second) => since_epoch(per_second).and_then(|elapsed| {
                Value::date_time(DateTime::UNIX_EPOCH.checked_add_signed(elapsed)?)
            }),
            _ => None,
        };
        // A date out of range stays a number, which its field refuses.
        out.push_value(&value.unwrap_or(Value::Integer(number)));
    }

    pub fn push_bytes(self, bytes: &[u8], out: &mut BatchBuilder) {
        let value = match (self, bytes) {
            (Self::Text | Self::Json, _) => {
                out.text.extend_from_slice(bytes);
                return out.end_cell(if matches!(self, Self::Json) {
                    CellKind::Literal
                } else {
                    CellKind::Text
                });
            }
            (Self::HalfFloat, &[low, high]) => {
                return push_float(half(u16::from_le_bytes([low, high])), out);
            }
            (Self::Decimal { places }, _) if bytes.len() <= MAX_DECIMAL_BYTES => {
                decimal(BigInt::from_signed_bytes_be(bytes), places)
            }
            (Self::Uuid, _) => Kind::Uuid
                .parse(&bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
                .ok(),
            _ => None,
        };
        out.push_value(&value.unwrap_or_else(|| Value::Binary(bytes.to_vec())));
    }
}

fn decimal(digits: BigInt, places: i32) -> Option<Value> {
    (0..400).contains(&places).then(|| Value::decimal(&BigDecimal::new(digits, places.into())))
}

fn half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => fraction * 2_f64.powi(-24),
        31 => {
            if fraction == 0.0 {
                f64::INFINITY
            } else {
                f64::NAN
            }
        }
        _ => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// pandas writes a missing number as NaN.
pub(super) fn push_float(number: f64, out: &mut BatchBuilder) {
    out.push_value(&if number.is_nan() { Value::Null } else { Value::Float(number) });
}

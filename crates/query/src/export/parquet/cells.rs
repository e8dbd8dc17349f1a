//! One column's values in the row group that is being gathered.

use bigdecimal::num_bigint::Sign;
use bigdecimal::{BigDecimal, ToPrimitive};
use chrono::{Datelike, NaiveTime};
use gristmill_spec_compiler::Value;
use parquet::basic::Type as Physical;
use parquet::data_type::{
    BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, Int32Type,
    Int64Type,
};
use parquet::errors::Result;
use parquet::file::writer::SerializedColumnWriter;

use super::schema::{Stored, decimal_bytes};

/// What `num_days_from_ce` gives for 1970-01-01.
const EPOCH_DAY: i32 = 719_163;
const NULL: i16 = 0;
const PRESENT: i16 = 1;

pub struct Cells {
    pub stored: Stored,
    /// Parquet's definition levels: one for each row.
    levels: Vec<i16>,
    /// Those that are not null.
    values: Values,
}

enum Values {
    Booleans(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Doubles(Vec<f64>),
    /// End to end in one buffer, so that a cell needs no allocation.
    Bytes {
        joined: Vec<u8>,
        lengths: Vec<usize>,
    },
}

impl Cells {
    pub fn new(stored: Stored) -> Self {
        let values = match stored.physical() {
            Physical::BOOLEAN => Values::Booleans(Vec::new()),
            Physical::INT32 => Values::Int32(Vec::new()),
            Physical::INT64 => Values::Int64(Vec::new()),
            Physical::DOUBLE => Values::Doubles(Vec::new()),
            _ => Values::Bytes { joined: Vec::new(), lengths: Vec::new() },
        };
        Self { stored, levels: Vec::new(), values }
    }

    /// Gives the bytes of memory that the value takes, or `None` if the column cannot hold it.
    pub fn push(&mut self, value: &Value) -> Option<usize> {
        if value.is_null() {
            return Some(keep(&mut self.levels, NULL));
        }
        let bytes = match (&mut self.values, value) {
            (Values::Booleans(all), Value::Boolean(flag)) => keep(all, *flag),
            (Values::Doubles(all), Value::Float(number)) => keep(all, *number),
            (Values::Int32(all), _) => keep(all, whole(self.stored, value)?.try_into().ok()?),
            (Values::Int64(all), _) => keep(all, whole(self.stored, value)?),
            (Values::Bytes { joined, lengths }, _) => {
                let start = joined.len();
                push_bytes(self.stored, value, joined)?;
                let length = joined.len() - start;
                length + keep(lengths, length)
            }
            _ => return None,
        };
        Some(bytes + keep(&mut self.levels, PRESENT))
    }

    pub fn write(self, chunk: &mut SerializedColumnWriter<'_>) -> Result<()> {
        let levels = &self.levels;
        match self.values {
            Values::Booleans(all) => write::<BoolType>(chunk, &all, levels),
            Values::Int32(all) => write::<Int32Type>(chunk, &all, levels),
            Values::Int64(all) => write::<Int64Type>(chunk, &all, levels),
            Values::Doubles(all) => write::<DoubleType>(chunk, &all, levels),
            Values::Bytes { joined, lengths } => match self.stored.physical() {
                Physical::BYTE_ARRAY => {
                    write::<ByteArrayType>(chunk, &split(joined, &lengths), levels)
                }
                _ => write::<FixedLenByteArrayType>(chunk, &split(joined, &lengths), levels),
            },
        }
    }
}

fn keep<T>(all: &mut Vec<T>, value: T) -> usize {
    all.push(value);
    size_of::<T>()
}

fn write<T: DataType>(
    chunk: &mut SerializedColumnWriter<'_>,
    values: &[T::T],
    levels: &[i16],
) -> Result<()> {
    chunk.typed::<T>().write_batch(values, Some(levels), None).map(drop)
}

/// The slices share the buffer.
fn split<T: From<ByteArray>>(joined: Vec<u8>, lengths: &[usize]) -> Vec<T> {
    let (joined, mut end) = (ByteArray::from(joined), 0);
    let next = |&length: &usize| {
        end += length;
        joined.slice(end - length, length).into()
    };
    lengths.iter().map(next).collect()
}

/// The integer that stands for a value.
fn whole(stored: Stored, value: &Value) -> Option<i64> {
    match (stored, value) {
        (Stored::Integer { bits: 16 }, Value::Integer(number)) => {
            i16::try_from(*number).ok().map(i64::from)
        }
        (Stored::Integer { .. }, Value::Integer(number)) => Some(*number),
        (Stored::Decimal { digits, places }, Value::Decimal(number)) => {
            unscaled(number, digits, places)?.try_into().ok()
        }
        (Stored::Date, Value::Date(date)) => Some((date.num_days_from_ce() - EPOCH_DAY).into()),
        (Stored::DateTime, Value::DateTime(moment)) => Some(moment.timestamp_micros()),
        (Stored::Time, Value::Time(time)) => (*time - NaiveTime::MIN).num_microseconds(),
        (Stored::Duration, Value::Duration(micros)) => Some(*micros),
        _ => None,
    }
}

fn push_bytes(stored: Stored, value: &Value, out: &mut Vec<u8>) -> Option<()> {
    match (stored, value) {
        (Stored::Text | Stored::Json, _) => value.push_text(out),
        (Stored::Binary, Value::Binary(bytes)) => out.extend_from_slice(bytes),
        (Stored::Decimal { digits, places }, Value::Decimal(number)) => {
            // Two's complement, most significant byte first.
            let mut push = |bytes: &[u8]| {
                let sign = if number.sign() == Sign::Minus { 0xff } else { 0 };
                out.resize(out.len() + decimal_bytes(digits).checked_sub(bytes.len())?, sign);
                out.extend_from_slice(bytes);
                Some(())
            };
            match unscaled(number, digits, places) {
                Some(units) => push(&units.to_be_bytes())?,
                None => push(&long_unscaled(number, digits, places)?)?,
            }
        }
        _ => return None,
    }
    Some(())
}

/// The number in units of its last place, if it has no more digits or places than given, and fits.
fn unscaled(number: &BigDecimal, digits: u8, places: u8) -> Option<i128> {
    let (mantissa, scale) = number.as_bigint_and_scale();
    let shift = u32::try_from(i64::from(places) - scale).ok()?;
    let units = mantissa.to_i128()?.checked_mul(10_i128.checked_pow(shift)?)?;
    let length = units.unsigned_abs().checked_ilog10().map_or(0, |log| log + 1);
    (length <= digits.into()).then_some(units)
}

/// [`unscaled`] for any length, at the cost of allocating.
fn long_unscaled(number: &BigDecimal, digits: u8, places: u8) -> Option<Vec<u8>> {
    let padded = number.with_scale(places.into());
    (padded == *number && padded.digits() <= digits.into())
        .then(|| padded.as_bigint_and_scale().0.to_signed_bytes_be())
}

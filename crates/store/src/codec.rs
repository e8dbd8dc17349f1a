//! Values as bytes, for temporary files and for backups. It is part of the stored format.

use chrono::{DateTime, Datelike, NaiveDate};
use gristmill_spec_compiler::{Kind, Value};

use crate::Row;

/// The kinds that are rare enough to travel as their text. A value's tag is 8 plus its place here.
const AS_TEXT: [Kind; 5] = [Kind::Decimal, Kind::Time, Kind::Duration, Kind::Uuid, Kind::Binary];

#[inline]
pub fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Equal values give equal bytes, and different values different bytes.
pub fn encode_values(values: &[Value], out: &mut Vec<u8>) {
    let mut put = |tag: u8, number: u64, text: &str| {
        out.push(tag);
        put_number(number, out);
        out.extend_from_slice(text.as_bytes());
    };
    put(0, values.len() as u64, "");
    for value in values {
        match value {
            Value::Null => put(0, 0, ""),
            Value::Text(text) => put(1, text.len() as u64, text),
            Value::Json(text) => put(2, text.len() as u64, text),
            Value::Integer(number) => put(3, *number as u64, ""),
            Value::Float(number) => put(4, number.to_bits(), ""),
            Value::Boolean(flag) => put(5, u64::from(*flag), ""),
            Value::Date(date) => put(6, date.num_days_from_ce() as u64, ""),
            Value::DateTime(moment) => put(7, moment.timestamp_micros() as u64, ""),
            other => {
                let (place, text) = (
                    AS_TEXT.iter().position(|&kind| other.kind() == Some(kind)),
                    other.to_string(),
                );
                put(8 + place.unwrap_or(AS_TEXT.len()) as u8, text.len() as u64, &text);
            }
        }
    }
}

pub(crate) fn decode_rows(bytes: &[u8]) -> Option<Vec<Row>> {
    let (mut input, mut rows) = (Decoder(bytes), Vec::new());
    while !input.0.is_empty() {
        rows.push(input.values()?);
    }
    Some(rows)
}

/// The bytes that are left to read.
pub struct Decoder<'b>(pub &'b [u8]);

impl<'b> Decoder<'b> {
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
        }
        Some(number)
    }

    fn text(&mut self, length: u64) -> Option<&'b str> {
        std::str::from_utf8(self.0.split_off(..length as usize)?).ok()
    }

    pub fn many<T>(
        &mut self,
        count: u64,
        mut item: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut items = Vec::with_capacity((count as usize).min(self.0.len()));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn value(&mut self) -> Option<Value> {
        let (tag, number) = (*self.0.split_off_first()?, self.number()?);
        Some(match tag {
            0 => Value::Null,
            1 => Value::Text(self.text(number)?.to_owned()),
            2 => Value::Json(self.text(number)?.to_owned()),
            3 => Value::Integer(number as i64),
            4 => Value::Float(f64::from_bits(number)),
            5 => Value::Boolean(number == 1),
            6 => Value::Date(NaiveDate::from_num_days_from_ce_opt(number as i32)?),
            7 => Value::DateTime(DateTime::from_timestamp_micros(number as i64)?),
            _ => AS_TEXT.get(usize::from(tag - 8))?.parse(self.text(number)?).ok()?,
        })
    }

    pub fn values(&mut self) -> Option<Row> {
        let (_, count) = (self.0.split_off_first()?, self.number()?);
        self.many(count, Self::value)
    }
}

//! The bytes of a spooled record. They never outlive the process, so the format is free to change.

use chrono::{DateTime, Datelike, NaiveDate};
use gristmill_spec_compiler::{Kind, Value};
use gristmill_store::{Draft, Row, SetChange};

use super::{Position, Record};

/// The kinds that are rare enough to travel as their text. A value's tag is 8 plus its place here.
const AS_TEXT: [Kind; 5] = [Kind::Decimal, Kind::Time, Kind::Duration, Kind::Uuid, Kind::Binary];

fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Equal values give equal bytes, and different values different bytes.
pub(crate) fn encode_values(values: &[Value], out: &mut Vec<u8>) {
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

pub(super) fn encode_record(record: &Record, out: &mut Vec<u8>) {
    let Record { at, draft, keys } = record;
    for number in [at.row, at.file.into(), at.line, draft.sets.len() as u64, keys.len() as u64] {
        put_number(number, out);
    }
    encode_values(&draft.values, out);
    // An import only ever replaces a set or leaves it.
    for set in &draft.sets {
        let ids = set.add.iter().map(|&id| id as u64);
        [u64::from(set.replace), set.add.len() as u64]
            .into_iter()
            .chain(ids)
            .for_each(|number| put_number(number, out));
    }
    keys.iter().for_each(|values| encode_values(values, out));
}

pub(super) fn decode_records(bytes: &[u8]) -> Option<Vec<Record>> {
    let (mut input, mut records) = (Input(bytes), Vec::new());
    while !input.0.is_empty() {
        records.push(input.record()?);
    }
    Some(records)
}

struct Input<'b>(&'b [u8]);

impl<'b> Input<'b> {
    fn number(&mut self) -> Option<u64> {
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

    fn many<T>(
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

    fn values(&mut self) -> Option<Row> {
        let (_, count) = (self.0.split_off_first()?, self.number()?);
        self.many(count, Self::value)
    }

    fn set(&mut self) -> Option<SetChange> {
        let (replace, count) = (self.number()? == 1, self.number()?);
        Some(SetChange {
            replace,
            add: self.many(count, |input| Some(input.number()? as i64))?,
            remove: Vec::new(),
        })
    }

    fn record(&mut self) -> Option<Record> {
        let at =
            Position { row: self.number()?, file: self.number()? as u32, line: self.number()? };
        let (sets, keys) = (self.number()?, self.number()?);
        let draft = Draft { values: self.values()?, sets: self.many(sets, Self::set)? };
        Some(Record { at, draft, keys: self.many(keys, Self::values)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_comes_back() {
        let samples = [
            (Kind::Text, "é"),
            (Kind::Json, "[1]"),
            (Kind::Integer, "-9223372036854775808"),
            (Kind::Float, "-0.1"),
            (Kind::Boolean, "true"),
            (Kind::Date, "0001-01-01"),
            (Kind::DateTime, "1929-10-01T01:02:03.000004Z"),
            (Kind::Decimal, "-12345678901234567890.12"),
            (Kind::Time, "23:59:59.999999"),
            (Kind::Duration, "-P1DT0.5S"),
            (Kind::Uuid, "67e55044-10b1-426f-9247-bb680e5fe0c8"),
            (Kind::Binary, "AAEC"),
        ];
        let values = samples.map(|(kind, text)| kind.parse(text).unwrap()).to_vec();
        let sets = vec![SetChange { replace: true, add: vec![300, 1], remove: Vec::new() }];
        let at = Position { row: 1 << 40, file: 2, line: 3 };
        let record =
            Record { at, draft: Draft { values, sets }, keys: vec![vec![Value::Null], Vec::new()] };
        let mut bytes = Vec::new();
        encode_record(&record, &mut bytes);
        assert_eq!(decode_records(&bytes), Some(vec![record]));
    }
}

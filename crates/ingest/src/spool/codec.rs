//! The bytes of a spooled record. They never outlive the process, so the format is free to change.

use gristmill_store::codec::{Decoder, encode_values, put_number};
use gristmill_store::{Draft, SetChange};

use super::{Position, Record};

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
    let (mut input, mut records) = (Decoder(bytes), Vec::new());
    while !input.0.is_empty() {
        records.push(record(&mut input)?);
    }
    Some(records)
}

fn set(input: &mut Decoder) -> Option<SetChange> {
    let (replace, count) = (input.number()? == 1, input.number()?);
    Some(SetChange {
        replace,
        add: input.many(count, |input| Some(input.number()? as i64))?,
        remove: Vec::new(),
    })
}

fn record(input: &mut Decoder) -> Option<Record> {
    let at = Position { row: input.number()?, file: input.number()? as u32, line: input.number()? };
    let (sets, keys) = (input.number()?, input.number()?);
    let draft = Draft { values: input.values()?, sets: input.many(sets, set)? };
    Some(Record { at, draft, keys: input.many(keys, Decoder::values)? })
}

#[cfg(test)]
mod tests {
    use gristmill_spec_compiler::{Kind, Value};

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

//! Protobuf's wire format, for numbers and for fields with a length.

use std::iter;

const VARINT: u64 = 0;
const DELIMITED: u64 = 2;

pub fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

pub fn number_field(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3 | VARINT), varint(value)].concat()
}

/// A string, or a nested message.
pub fn bytes_field(field: u64, value: impl AsRef<[u8]>) -> Vec<u8> {
    let value = value.as_ref();
    [&varint(field << 3 | DELIMITED), &varint(value.len() as u64), value].concat()
}

pub fn find_number(message: &[u8], field: u64) -> Option<u64> {
    fields(message).find(|&(tag, ..)| tag == field << 3 | VARINT).map(|(_, number, _)| number)
}

pub fn find_bytes(message: &[u8], field: u64) -> Option<&[u8]> {
    fields(message).find(|&(tag, ..)| tag == field << 3 | DELIMITED).map(|(.., bytes)| bytes)
}

/// Each field's tag, its number or length, and its bytes. It stops at a field of any other type.
fn fields(mut rest: &[u8]) -> impl Iterator<Item = (u64, u64, &[u8])> {
    iter::from_fn(move || {
        let (tag, number) = (take_varint(&mut rest)?, take_varint(&mut rest)?);
        let length = match tag & 7 {
            VARINT => 0,
            DELIMITED => number as usize,
            _ => return None,
        };
        Some((tag, number, rest.split_off(..length)?))
    })
}

fn take_varint(rest: &mut &[u8]) -> Option<u64> {
    let last = rest.iter().position(|byte| byte & 0x80 == 0)?;
    Some(rest.split_off(..=last)?.iter().rfold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)))
}

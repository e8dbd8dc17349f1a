//! The `ARROW:schema` entry, which is the only way to say that a column holds durations.
//!
//! It is one FlatBuffers message, of Arrow's `Message.fbs` and `Schema.fbs`: too little to link Arrow for.

use base64::Engine;

use super::schema::{Stored, decimal_bytes};

use self::Item::{Absent, List, Number, Table, Text};

enum Item<'a> {
    Absent,
    /// Takes four bytes. Being little-endian, it also reads as a narrower number or a boolean.
    Number(u32),
    Text(&'a str),
    List(Vec<Item<'a>>),
    /// Its fields, in the order of their declaration.
    Table(Vec<Item<'a>>),
}

/// Readers take `metadata` from here in place of the file's own.
pub fn schema(columns: &[(&str, Stored)], metadata: (&str, &str)) -> String {
    const LITTLE_ENDIAN: Item = Number(0);
    const VERSION_5: Item = Number(4);
    const HOLDS_SCHEMA: Item = Number(1);
    const CONTINUATION: [u8; 4] = [0xff; 4];

    let fields = columns.iter().map(|&(name, stored)| field(name, stored)).collect();
    let metadata = vec![Table(vec![Text(metadata.0), Text(metadata.1)])];
    let schema = Table(vec![LITTLE_ENDIAN, List(fields), List(metadata)]);
    let mut message = Vec::new();
    push_slots(&[Table(vec![VERSION_5, HOLDS_SCHEMA, schema])], &mut message);
    pad(&mut message, 8);
    let framed = [&CONTINUATION[..], &(message.len() as u32).to_le_bytes(), &message].concat();
    base64::engine::general_purpose::STANDARD.encode(framed)
}

fn field(name: &str, stored: Stored) -> Item<'_> {
    const TRUE: Item = Number(1);
    const DOUBLE: Item = Number(2);
    const DAYS: Item = Number(0);
    const MICROSECONDS: Item = Number(2);

    // Each is a position in the union `Type`, and that member's fields.
    let (member, details) = match stored {
        Stored::Integer { bits } => (2, vec![Number(bits.into()), TRUE]),
        Stored::Float => (3, vec![DOUBLE]),
        Stored::Binary => (4, vec![]),
        Stored::Text | Stored::Json => (5, vec![]),
        Stored::Boolean => (6, vec![]),
        Stored::Decimal { digits, places } => {
            let bits = decimal_bytes(digits) as u32 * 8;
            (7, vec![Number(digits.into()), Number(places.into()), Number(bits)])
        }
        Stored::Date => (8, vec![DAYS]),
        Stored::Time => (9, vec![MICROSECONDS, Number(64)]),
        Stored::DateTime => (10, vec![MICROSECONDS, Text("UTC")]),
        Stored::Duration => (18, vec![MICROSECONDS]),
    };
    let (nullable, dictionary, children) = (TRUE, Absent, List(Vec::new()));
    Table(vec![Text(name), nullable, Number(member), Table(details), dictionary, children])
}

/// Four bytes for each item: a number itself, or else how far ahead the item is written.
fn push_slots(items: &[Item], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + 4 * items.len(), 0);
    for (item, slot) in items.iter().zip((start..).step_by(4)) {
        let ahead = |position: usize| (position - slot) as u32;
        let content = match item {
            Absent => 0,
            Number(number) => *number,
            Text(text) => {
                let position = push_word(text.len(), out);
                out.extend(text.bytes().chain([0]));
                ahead(position)
            }
            List(items) => {
                let position = push_word(items.len(), out);
                push_slots(items, out);
                ahead(position)
            }
            Table(fields) => ahead(push_table(fields, out)),
        };
        out[slot..slot + 4].copy_from_slice(&content.to_le_bytes());
    }
}

/// Writes the list of where its fields lie, and then the table, whose position it gives.
fn push_table(fields: &[Item], out: &mut Vec<u8>) -> usize {
    pad(out, 2);
    let layout = out.len();
    let sizes = [4 + 2 * fields.len(), 4 + 4 * fields.len()];
    let place = |(index, field)| if matches!(field, &Absent) { 0 } else { 4 + 4 * index };
    let entries = sizes.into_iter().chain(fields.iter().enumerate().map(place));
    out.extend(entries.flat_map(|entry| (entry as u16).to_le_bytes()));
    pad(out, 4);
    let position = push_word(out.len() - layout, out);
    push_slots(fields, out);
    position
}

/// Gives its position.
fn push_word(word: usize, out: &mut Vec<u8>) -> usize {
    pad(out, 4);
    out.extend((word as u32).to_le_bytes());
    out.len() - 4
}

fn pad(out: &mut Vec<u8>, alignment: usize) {
    out.resize(out.len().next_multiple_of(alignment), 0);
}

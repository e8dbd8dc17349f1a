//! The URLs of types and rows.

use gristmill_access::View;
use gristmill_query::{address_field, visible_fields};
use gristmill_spec_compiler::{DataType, Field};
use percent_encoding::{
    AsciiSet, NON_ALPHANUMERIC, percent_encode, percent_encode_byte, utf8_percent_encode,
};

/// The words after a type that are routes, and so cannot stand for a row unless percent-encoded.
pub(crate) const ROUTE_WORDS: [&str; 6] = ["json", "jsonl", "csv", "parquet", "values", "count"];

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// The field by which URLs name a row.
pub(crate) fn address<'m>(view: View<'m>, data: &DataType) -> &'m Field {
    address_field(view.model, &view, data.id)
}

/// What a reference shows of a row: its id, the field in its URL, and its key.
pub(crate) fn reference_fields<'m>(view: View<'m>, data: &DataType) -> Vec<&'m Field> {
    let names = ["id", &address(view, data).name, &data.key];
    visible_fields(view.model, &view, data.id)
        .filter(|field| names.contains(&field.name.as_str()))
        .collect()
}

pub(crate) fn list_url(origin: &str, data: &DataType) -> String {
    format!("{origin}/{}/", utf8_percent_encode(&data.route, IN_SEGMENT))
}

/// Appends a row's address as it stands in a URL. The result needs no escaping in JSON or a header.
pub(crate) fn push_segment(out: &mut Vec<u8>, address: &[u8]) {
    let is_word = ROUTE_WORDS.iter().any(|word| word.as_bytes() == address);
    let (first, rest) = address.split_at(is_word.into());
    let pieces =
        first.iter().map(|&byte| percent_encode_byte(byte)).chain(percent_encode(rest, IN_SEGMENT));
    pieces.for_each(|piece| out.extend_from_slice(piece.as_bytes()));
}

//! A row's version: a hash of its own values, as one caller sees them.

use gristmill_spec_compiler::{Model, TypeId, Value};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Column, Policy, visible_fields};

/// What to select for [`row_version`]. A hash of a secret would go on record, and `updated` stands in for it.
pub fn version_paths(model: &Model, policy: &dyn Policy, data: TypeId) -> Vec<String> {
    let fields = visible_fields(model, policy, data).filter(|field| !field.encrypted);
    fields
        .map(|field| match field.field_type.target() {
            Some(_) => format!("{}.id", field.name),
            None => field.name.clone(),
        })
        .collect()
}

pub fn row_version<'r>(cells: impl IntoIterator<Item = (&'r Column, &'r Value)>) -> String {
    let mut bytes = Vec::with_capacity(256);
    for (column, value) in cells {
        match value {
            // A list of ids is the same whether or not they are written as strings.
            Value::Json(ids) if column.many => {
                bytes.extend(ids.bytes().filter(|&byte| byte != b'"'))
            }
            _ => value.push_text(&mut bytes),
        }
        // No text holds these.
        bytes.push(if value.is_null() { 0xfe } else { 0xff });
    }
    format!("{:016x}", xxh3_64(&bytes))
}

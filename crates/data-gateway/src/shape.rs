//! The JSON form of a row in lists and details: its fields, its URL, and a reference for each relation.

use gristmill_access::View;
use gristmill_proto::{Error, Result};
use gristmill_query::{Column, visible_fields};
use gristmill_spec_compiler::{DataType, Field, Operation, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value as Json};

use crate::route::RESERVED;

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub(crate) struct Shape<'m> {
    data: &'m DataType,
    address: &'m Field,
    /// Each visible field, with the paths that are selected for it.
    parts: Vec<(&'m Field, Option<Reference<'m>>)>,
}

/// A related row is shown by its id, the field in its URL, and its key.
pub(crate) struct Reference<'m> {
    pub target: &'m DataType,
    address: &'m Field,
    pub fields: Vec<&'m Field>,
}

/// The field by which URLs name a row.
pub(crate) fn address<'m>(view: View<'m>, data: &'m DataType) -> &'m Field {
    let named = visible_fields(view.model, &view, data.id)
        .find(|field| field.name == data.address && field.field_type.target().is_none());
    named.unwrap_or_else(|| data.known_field("id"))
}

pub(crate) fn list_url(origin: &str, data: &DataType) -> String {
    format!("{origin}/{}/", utf8_percent_encode(&data.route, IN_SEGMENT))
}

/// Gives a row its URL, if it has a route. A field of that name is the user's data, and comes first.
fn add_url(row: &mut Map<String, Json>, origin: &str, data: &DataType, address: &Field) {
    if !data.allows(Operation::Retrieve) {
        return;
    }
    let address = &row[&address.name];
    let text = address.as_str().map_or_else(|| address.to_string(), str::to_owned);
    let segment = match text.bytes().next() {
        Some(first) if RESERVED.contains(&text.as_str()) => format!("%{first:02X}{}", &text[1..]),
        _ => utf8_percent_encode(&text, IN_SEGMENT).to_string(),
    };
    row.entry("api_url").or_insert(format!("{}{segment}/", list_url(origin, data)).into());
}

impl<'m> Reference<'m> {
    pub fn of(view: View<'m>, field: &Field) -> Option<Self> {
        let target = &view.model[field.field_type.target()?];
        let address = address(view, target);
        let is_named =
            |field: &&Field| ["id", &address.name, &target.key].contains(&field.name.as_str());
        Some(Self {
            target,
            address,
            fields: visible_fields(view.model, &view, target.id).filter(is_named).collect(),
        })
    }

    /// `values` has one for each of `fields`.
    fn to_json(&self, origin: &str, values: impl Iterator<Item = Json>) -> Json {
        let mut object: Map<String, Json> =
            self.fields.iter().map(|field| field.name.clone()).zip(values).collect();
        if object["id"].is_null() {
            return Json::Null;
        }
        add_url(&mut object, origin, self.target, self.address);
        object.into()
    }
}

impl<'m> Shape<'m> {
    pub fn of(view: View<'m>, data: &'m DataType) -> Self {
        let parts = visible_fields(view.model, &view, data.id)
            .map(|field| (field, Reference::of(view, field)))
            .collect();
        Self { data, address: address(view, data), parts }
    }

    /// What to select.
    pub fn paths(&self) -> Vec<String> {
        let paths = |(field, reference): &(&Field, Option<Reference>)| match reference {
            Some(reference) => reference
                .fields
                .iter()
                .map(|inner| format!("{}.{}", field.name, inner.name))
                .collect(),
            None => vec![field.name.clone()],
        };
        self.parts.iter().flat_map(paths).collect()
    }

    pub fn to_json(
        &self,
        origin: &str,
        columns: &[Column],
        row: &[Value],
    ) -> Result<Map<String, Json>> {
        let mut cells = columns.iter().zip(row).map(|(column, value)| column.to_json(value));
        let mut next =
            || cells.next().ok_or_else(|| Error::internal("a row lacks a selected column"));
        let mut object = Map::with_capacity(self.parts.len() + 1);
        for (field, reference) in &self.parts {
            let value = match reference {
                None => next()?,
                Some(reference) => {
                    let values: Vec<Json> =
                        reference.fields.iter().map(|_| next()).collect::<Result<_>>()?;
                    match values[0].as_array().filter(|_| field.is_many()) {
                        Some(ids) => (0..ids.len())
                            .map(|at| {
                                reference
                                    .to_json(origin, values.iter().map(|list| list[at].clone()))
                            })
                            .collect(),
                        None => reference.to_json(origin, values.into_iter()),
                    }
                }
            };
            object.insert(field.name.clone(), value);
        }
        add_url(&mut object, origin, self.data, self.address);
        Ok(object)
    }
}

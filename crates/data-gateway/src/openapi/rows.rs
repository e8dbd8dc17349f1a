//! JSON Schemas of the rows that the API returns.

use gristmill_query::{group_fields, key_field, visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, Operation};
use serde_json::{Value as Json, json};

use super::components::{Describer, Form};
use super::values::{Members, any_of, described, list_of, or_null, typed, whole_from};
use crate::address::reference_fields;

impl Describer<'_> {
    /// A row in a page, or with `is_detail`, by itself.
    pub fn row(&self, data: &DataType, is_detail: bool) -> Json {
        let (view, model) = (self.view, self.view.model);
        let place = if is_detail { "by itself" } else { "in a page, or within another row" };
        let mut members = Members::new(format!("One {}, {place}", data.label));
        for field in visible_fields(model, &view, data.id) {
            let schema = match field.field_type.target().map(|target| &model[target]) {
                None => self.cell(field),
                Some(target) if field.is_many() => list_of(self.related(target, is_detail)),
                Some(target) => {
                    // A row of another group is shown as none.
                    let may_be_hidden = group_fields(model, target.id).next().is_some();
                    or_null(self.related(target, is_detail), field.nullable || may_be_hidden)
                }
            };
            members.add(&field.name, described(schema, field.help.as_deref()), true);
        }
        for reverse in visible_reverse(model, &view, data.id) {
            let from = &model[reverse.from];
            let (rows, plural) = (list_of(self.related(from, true)), &from.plural_label);
            let (schema, help) = match is_detail {
                true => (
                    any_of([typed("string"), rows]),
                    format!("The URL of its {plural}; under `expand`, their list"),
                ),
                false => (rows, format!("Its {plural}, only under `expand`")),
            };
            members.add(&reverse.name, described(schema, Some(&help)), is_detail);
        }
        with_url(members, data)
    }

    pub fn reference(&self, data: &DataType) -> Json {
        let mut members = Members::new(format!("Names one {}", data.label));
        for field in reference_fields(self.view, data) {
            members.add(&field.name, self.cell(field), true);
        }
        with_url(members, data)
    }

    pub fn flat_row(&self, data: &DataType) -> Json {
        let mut members = Members::new(format!("One {}, with keys for its relations", data.label));
        for field in visible_fields(self.view.model, &self.view, data.id) {
            members.add(&field.name, described(self.cell(field), field.help.as_deref()), true);
        }
        members.into_schema()
    }

    pub fn page(&self, data: &DataType) -> Json {
        let nullable = |schema, help| described(or_null(schema, true), Some(help));
        Members::new(format!("A page of {}", data.plural_label))
            .required("count", nullable(whole_from(0), "All the matches, if they were counted"))
            .required("next", nullable(typed("string"), "The next page's URL"))
            .required("previous", nullable(typed("string"), "The previous page's URL"))
            .required("results", list_of(self.form(data, Form::Row)))
            .into_schema()
    }

    /// A row within another. One that cannot be read by itself stays a reference.
    fn related(&self, target: &DataType, is_expanded: bool) -> Json {
        let may_expand = target.allows(Operation::Retrieve);
        let row = may_expand.then(|| self.form(target, Form::Row));
        let reference = (!may_expand || !is_expanded).then(|| self.form(target, Form::Reference));
        any_of(row.into_iter().chain(reference))
    }

    /// A field's value, where a relation stands as its target's key.
    fn cell(&self, field: &Field) -> Json {
        let Some(target) = field.field_type.target() else {
            return or_null(self.stored(field), field.nullable || field.encrypted);
        };
        // The key may be null, or lie beyond a row that is missing or hidden.
        let key = or_null(self.stored(key_field(self.view.model, &self.view, target)), true);
        if field.is_many() { list_of(key) } else { key }
    }
}

fn with_url(mut members: Members, data: &DataType) -> Json {
    if data.allows(Operation::Retrieve) {
        members.add("api_url", typed("string"), true);
    }
    members.into_schema()
}

pub(super) fn columns() -> Json {
    let description = "A flat row with the columns that `fields` chose";
    json!({"type": "object", "description": description, "additionalProperties": true})
}

pub(super) fn values() -> Json {
    Members::new("A field's distinct values other than null, sorted")
        .required("results", list_of(json!({})))
        .required("count", whole_from(0))
        .into_schema()
}

pub(super) fn count() -> Json {
    Members::new("A number of rows or values").required("count", whole_from(0)).into_schema()
}

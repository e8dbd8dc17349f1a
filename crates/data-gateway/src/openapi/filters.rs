//! The query parameters that choose rows.

use gristmill_query::{DatePart, Lookup, key_field, visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, FieldType, Kind};
use serde_json::{Value as Json, json};

use super::components::Describer;
use super::operation::in_query;
use super::values::typed;

const OTHERS: &str = "filters";

/// A field with one of these names is compared under `NAME__exact`.
const TAKEN: [&str; 13] = [
    "page",
    "count",
    "cursor",
    "with_count",
    "expand",
    "ordering",
    "fields",
    "limit",
    "raw",
    "q",
    "refresh",
    "big_integers",
    OTHERS,
];

const OTHERS_HELP: &str = "Any other filters, each as a parameter of its own. They follow \
    relations (`RELATION__FIELD__gt`), JSON keys (`FIELD__KEY__0`) and date parts \
    (`FIELD__month__gte`), compare aggregates (`RELATION:COUNT__gte`) or compare with an \
    expression (`FIELD__gt=(OTHER * 2)`). A leading `-` negates";

impl Describer<'_> {
    pub fn filters(&self, data: &DataType) -> Vec<Json> {
        let (view, model) = (self.view, self.view.model);
        let text = |name, help| in_query(name, help, typed("string"));
        let others = json!({"type": "object", "additionalProperties": typed("string")});
        let mut others = in_query(OTHERS, OTHERS_HELP, others);
        others["style"] = "form".into();
        others["explode"] = true.into();
        let mut filters = vec![
            text("q", "Words that must each occur in some text field, ignoring case"),
            text("OR", "A JSON object of filters, of which one must hold. Groups nest"),
            text("AND", "A JSON object of filters, which must all hold"),
            others,
        ];
        for field in visible_fields(model, &view, data.id) {
            self.add_filters_on(field, &mut filters);
        }
        for reverse in visible_reverse(model, &view, data.id) {
            filters.push(filter(format!("{}__isnull", reverse.name), typed("boolean")));
        }
        filters
    }

    fn add_filters_on(&self, field: &Field, filters: &mut Vec<Json>) {
        let name = &field.name;
        if field.encrypted {
            return filters.push(filter(format!("{name}__isnull"), typed("boolean")));
        }
        let target = field.field_type.target();
        // A relation is compared by its target's key.
        let compared = target.map_or(field, |id| key_field(self.view.model, &self.view, id));
        let (kind, value) = (compared.kind(), self.unchecked(compared.field_type));
        let is_group = matches!(name.split('_').next(), Some("OR" | "AND"));
        for (word, lookup) in Lookup::for_kind(kind) {
            let is_bare = lookup == Lookup::Exact && !is_group && !TAKEN.contains(&name.as_str());
            let name = if is_bare { name.clone() } else { format!("{name}__{word}") };
            filters.push(match (lookup, kind) {
                (Lookup::IsNull, _) => filter(name, typed("boolean")),
                (Lookup::In, _) => {
                    joined(name, json!({"type": "array", "items": value, "minItems": 1}))
                }
                (Lookup::Range, _) => joined(
                    name,
                    json!({"type": "array", "items": value, "minItems": 2, "maxItems": 2}),
                ),
                (_, Kind::Json) => filter(name, typed("string")),
                // The start of a date or time names the whole period.
                (_, Kind::Date | Kind::DateTime | Kind::Time) if is_bare => {
                    filter(name, typed("string"))
                }
                _ => filter(name, value.clone()),
            });
        }
        let parts = DatePart::for_kind(kind).filter(|_| target.is_none());
        filters.extend(parts.map(|(part, _)| filter(format!("{name}__{part}"), typed("integer"))));
        if matches!(field.field_type, FieldType::Relation { .. } | FieldType::Relations { .. }) {
            filters.push(filter(format!("{name}__id"), self.big_integer()));
        }
    }
}

/// A field's filter has no description, by which the reference tells it from other parameters.
fn filter(name: String, schema: Json) -> Json {
    json!({"name": name, "in": "query", "schema": schema})
}

/// A filter whose list is joined by commas.
fn joined(name: String, schema: Json) -> Json {
    json!({"name": name, "in": "query", "style": "form", "explode": false, "schema": schema})
}

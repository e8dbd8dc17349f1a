//! JSON Schemas for the rows that the API returns.

use gristmill_access::View;
use gristmill_query::{Column, key_field, visible_fields, visible_reverse};
use gristmill_spec_compiler::{DataType, Field, FieldType, JsonShape, Kind, Operation};
use serde_json::{Map, Value as Json, json};

use crate::served_types;
use crate::shape::Reference;

/// No type's name holds a dot, so none can take its place.
pub(super) const PROBLEM: &str = "api.problem";

pub(super) fn named(name: &str) -> Json {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

pub(super) fn kind_schema(kind: Kind) -> Json {
    let text = |format: &str| json!({"type": "string", "format": format});
    match kind {
        // A time has no zone, and a duration may be negative, which the standard formats forbid.
        Kind::Text | Kind::Time | Kind::Duration => json!({"type": "string"}),
        Kind::Integer => json!({"type": "integer", "format": "int64"}),
        Kind::Float => json!({"type": "number", "format": "double"}),
        Kind::Decimal => text("decimal"),
        Kind::Boolean => json!({"type": "boolean"}),
        Kind::Date => text("date"),
        Kind::DateTime => text("date-time"),
        Kind::Uuid => text("uuid"),
        Kind::Json => json!({}),
        Kind::Binary => json!({"type": "string", "contentEncoding": "base64"}),
    }
}

pub(super) fn all(view: View) -> Map<String, Json> {
    let text = json!({"type": "string"});
    let problem = json!({
        "type": "object",
        "required": ["status", "code", "detail", "hint"],
        "properties": {"title": text, "status": {"type": "integer"}, "code": text, "detail": text, "hint": text, "field": text},
    });
    let mut schemas = Map::from_iter([(PROBLEM.to_owned(), problem)]);
    for data in served_types(view) {
        let link = json!({"type": ["string", "null"]});
        let results = json!({"type": "array", "items": named(&data.name)});
        let page = [
            ("count", json!({"type": "integer"})),
            ("next", link.clone()),
            ("previous", link),
            ("results", results),
        ];
        schemas.insert(data.name.clone(), row(view, data, false));
        schemas.insert(format!("{}.detail", data.name), row(view, data, true));
        schemas.insert(
            format!("{}.page", data.name),
            object(page.map(|(name, schema)| (name.to_owned(), schema)).into_iter().collect()),
        );
    }
    schemas
}

fn object(properties: Map<String, Json>) -> Json {
    json!({"type": "object", "required": properties.keys().collect::<Vec<_>>(), "properties": properties})
}

fn with_url(data: &DataType, mut properties: Map<String, Json>) -> Json {
    if data.allows(Operation::Retrieve) {
        properties.entry("api_url").or_insert(json!({"type": "string"}));
    }
    object(properties)
}

fn row(view: View, data: &DataType, is_detail: bool) -> Json {
    let mut properties = Map::new();
    for field in visible_fields(view.model, &view, data.id) {
        let schema = match Reference::of(view, field) {
            None => value(field),
            Some(reference) => {
                let one = match is_detail && reference.target.allows(Operation::Retrieve) {
                    true => named(&reference.target.name),
                    false => with_url(
                        reference.target,
                        reference
                            .fields
                            .iter()
                            .map(|field| (field.name.clone(), shown_value(view, field)))
                            .collect(),
                    ),
                };
                if field.is_many() {
                    json!({"type": "array", "items": one})
                } else {
                    or_null(one, field.nullable)
                }
            }
        };
        properties.insert(field.name.clone(), schema);
    }
    for reverse in visible_reverse(view.model, &view, data.id).filter(|_| is_detail) {
        let description =
            format!("The URL of the list of its {}", view.model[reverse.from].plural_label);
        properties
            .entry(&reverse.name)
            .or_insert(json!({"type": "string", "description": description}));
    }
    with_url(data, properties)
}

/// Within a reference, a key that is itself a relation stands as its own target's key.
fn shown_value(view: View, field: &Field) -> Json {
    match field.field_type.target() {
        Some(target) => or_null(value(key_field(view.model, &view, target)), field.nullable),
        None => value(field),
    }
}

fn value(field: &Field) -> Json {
    let mut schema = kind_schema(field.kind());
    match field.field_type {
        FieldType::Text { max_length: Some(length), .. } => schema["maxLength"] = length.into(),
        FieldType::Integer { bits: ..=32, .. } => schema["format"] = "int32".into(),
        FieldType::Json(JsonShape::List) => schema["type"] = "array".into(),
        FieldType::Json(JsonShape::Object) => schema["type"] = "object".into(),
        _ => {}
    }
    if !field.choices.is_empty() {
        let column = Column::new(&field.name, field.field_type);
        schema["enum"] = field.choices.iter().map(|choice| column.to_json(&choice.value)).collect();
    }
    let mut schema = or_null(schema, field.nullable || field.encrypted);
    if let Some(help) = &field.help {
        schema["description"] = help.as_str().into();
    }
    schema
}

fn or_null(mut schema: Json, nullable: bool) -> Json {
    match schema.get("type") {
        _ if !nullable => schema,
        Some(Json::String(name)) if schema.get("enum").is_none() => {
            schema["type"] = json!([name, "null"]);
            schema
        }
        _ => json!({"anyOf": [schema, {"type": "null"}]}),
    }
}

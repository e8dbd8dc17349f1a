//! JSON Schemas of single values, and the means to combine them.

use gristmill_query::Column;
use gristmill_spec_compiler::{Field, FieldType, JsonShape, TextFormat};
use serde_json::{Map, Value as Json, json};

use super::components::Describer;

// The standard formats `time` and `duration` want a zone, and forbid a sign and fractions.
const TIME: &str = r"^([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]{1,6})?$";
const DURATION: &str = r"^-?P([0-9]+D)?(T([0-9]+H)?([0-9]+M)?([0-9]+(\.[0-9]{1,6})?S)?)?$";

impl Describer<'_> {
    /// An integer of 64 bits.
    pub fn big_integer(&self) -> Json {
        match self.context.big_integers_as_text {
            true => json!({"type": "string", "format": "int64", "pattern": "^-?[0-9]{1,19}$"}),
            false => json!({"type": "integer", "format": "int64"}),
        }
    }

    /// Any value of that type, before a field's own rules.
    pub fn unchecked(&self, field_type: FieldType) -> Json {
        let formatted = |format: &str| json!({"type": "string", "format": format});
        let matching = |pattern: &str| json!({"type": "string", "pattern": pattern});
        match field_type {
            FieldType::Text { .. } | FieldType::File => typed("string"),
            FieldType::Integer { bits: ..64, .. } => json!({"type": "integer", "format": "int32"}),
            FieldType::Integer { .. }
            | FieldType::Relation { .. }
            | FieldType::Relations { .. } => self.big_integer(),
            FieldType::Float => json!({"type": "number", "format": "double"}),
            FieldType::Decimal { .. } => {
                json!({"type": "string", "format": "decimal", "pattern": r"^-?[0-9]+(\.[0-9]+)?$"})
            }
            FieldType::Boolean => typed("boolean"),
            FieldType::Date => formatted("date"),
            FieldType::DateTime => formatted("date-time"),
            FieldType::Time => matching(TIME),
            FieldType::Duration => matching(DURATION),
            FieldType::Uuid => formatted("uuid"),
            FieldType::Json(JsonShape::Any) => json!({}),
            FieldType::Json(JsonShape::List) => list_of(json!({})),
            FieldType::Json(JsonShape::Object) => typed("object"),
            FieldType::Binary => {
                json!({"type": "string", "format": "byte", "contentEncoding": "base64"})
            }
        }
    }

    /// A value other than null that the field can hold.
    pub fn stored(&self, field: &Field) -> Json {
        let mut schema = self.unchecked(field.field_type);
        let is_text = schema["type"] == "string";
        match field.field_type {
            FieldType::Text { max_length: Some(length), .. } => schema["maxLength"] = length.into(),
            FieldType::Integer { bits, unsigned } if !is_text && (bits < 64 || unsigned) => {
                let most = i64::MAX >> (64 - bits);
                schema["minimum"] = if unsigned { 0 } else { -most - 1 }.into();
                if bits < 64 {
                    schema["maximum"] = most.into();
                }
            }
            FieldType::Decimal { digits, places, .. } => {
                let whole = match digits - places {
                    0 => "0".to_owned(),
                    count => format!("[0-9]{{1,{count}}}"),
                };
                let fraction = (places > 0).then(|| format!(r"(\.[0-9]{{1,{places}}})?"));
                schema["pattern"] = format!("^-?{whole}{}$", fraction.unwrap_or_default()).into();
            }
            _ => {}
        }
        if !field.choices.is_empty() {
            let column = Column::new(&field.name, field.field_type);
            let choices = field.choices.iter().map(|choice| match column.to_json(&choice.value) {
                Json::Number(number) if is_text => number.to_string().into(),
                other => other,
            });
            schema["enum"] = choices.collect();
        }
        schema
    }

    /// Likewise, in a request. The server's checks of text are looser than these formats, so
    /// replies do not promise them.
    pub fn given(&self, field: &Field) -> Json {
        let mut schema = self.stored(field);
        if let FieldType::Text { format, .. } = field.field_type {
            schema["format"] = match format {
                TextFormat::Plain => return schema,
                TextFormat::Url => "url",
                TextFormat::Email => "email",
                TextFormat::Slug => "slug",
                TextFormat::IpAddress => "ip",
            }
            .into();
        }
        schema
    }
}

pub(super) fn typed(name: &str) -> Json {
    json!({"type": name})
}

pub(super) fn whole_from(least: u64) -> Json {
    json!({"type": "integer", "format": "int64", "minimum": least})
}

pub(super) fn list_of(items: Json) -> Json {
    json!({"type": "array", "items": items})
}

/// Generated clients take the first option that fits, so the fuller ones go first.
pub(super) fn any_of(options: impl IntoIterator<Item = Json>) -> Json {
    let mut options: Vec<Json> = options.into_iter().collect();
    if options.len() == 1 { options.remove(0) } else { json!({"anyOf": options}) }
}

pub(super) fn or_null(mut schema: Json, nullable: bool) -> Json {
    if !nullable || schema == json!({}) {
        return schema;
    }
    match (schema["type"].as_str(), &schema["anyOf"]) {
        (Some(name), _) if schema.get("enum").is_none() => schema["type"] = json!([name, "null"]),
        (_, Json::Array(options)) => return any_of(options.iter().cloned().chain([typed("null")])),
        _ => return any_of([schema, typed("null")]),
    }
    schema
}

pub(super) fn described(mut schema: Json, description: Option<&str>) -> Json {
    if let Some(description) = description {
        schema["description"] = description.into();
    }
    schema
}

/// The schema of an object that has no members but those listed.
pub(super) struct Members {
    description: String,
    required: Vec<String>,
    properties: Map<String, Json>,
}

impl Members {
    pub fn new(description: impl Into<String>) -> Self {
        Self { description: description.into(), required: Vec::new(), properties: Map::new() }
    }

    pub fn required(mut self, name: &str, schema: Json) -> Self {
        self.add(name, schema, true);
        self
    }

    pub fn optional(mut self, name: &str, schema: Json) -> Self {
        self.add(name, schema, false);
        self
    }

    /// The first of a name stays, as a field called `api_url` does.
    pub fn add(&mut self, name: &str, schema: Json, is_required: bool) {
        if !self.properties.contains_key(name) {
            self.properties.insert(name.to_owned(), schema);
            self.required.extend(is_required.then(|| name.to_owned()));
        }
    }

    pub fn into_schema(self) -> Json {
        let mut schema = json!({"type": "object", "description": self.description});
        if !self.required.is_empty() {
            schema["required"] = self.required.into();
        }
        schema["properties"] = self.properties.into();
        schema["additionalProperties"] = false.into();
        schema
    }
}

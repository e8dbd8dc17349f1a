//! JSON objects as `google.protobuf.Struct`, and back.

use prost_types::value::Kind;
use prost_types::{ListValue, Struct, Value};
use serde_json::{Map, Value as Json};

/// Beyond this, a double no longer holds every integer.
const MAX_EXACT: f64 = 9_007_199_254_740_992.0;

/// A number that a double would round travels as its text.
pub fn json_to_struct(object: &Map<String, Json>) -> Struct {
    Struct { fields: object.iter().map(|(name, value)| (name.clone(), to_value(value))).collect() }
}

fn to_value(json: &Json) -> Value {
    let kind = match json {
        Json::Null => Kind::NullValue(0),
        Json::Bool(flag) => Kind::BoolValue(*flag),
        Json::Number(number) => {
            match number.as_f64().filter(|&double| to_number(double) == *json) {
                Some(double) => Kind::NumberValue(double),
                None => Kind::StringValue(number.to_string()),
            }
        }
        Json::String(text) => Kind::StringValue(text.clone()),
        Json::Array(items) => {
            Kind::ListValue(ListValue { values: items.iter().map(to_value).collect() })
        }
        Json::Object(entries) => Kind::StructValue(json_to_struct(entries)),
    };
    Value { kind: Some(kind) }
}

pub fn struct_to_json(object: Struct) -> Map<String, Json> {
    object.fields.into_iter().map(|(name, value)| (name, to_json(value))).collect()
}

fn to_json(value: Value) -> Json {
    match value.kind {
        None | Some(Kind::NullValue(_)) => Json::Null,
        Some(Kind::BoolValue(flag)) => flag.into(),
        Some(Kind::NumberValue(number)) => to_number(number),
        Some(Kind::StringValue(text)) => text.into(),
        Some(Kind::ListValue(list)) => list.values.into_iter().map(to_json).collect(),
        Some(Kind::StructValue(object)) => struct_to_json(object).into(),
    }
}

/// A whole number loses its point.
fn to_number(number: f64) -> Json {
    match number {
        _ if !number.is_finite() => number.to_string().into(),
        _ if number.fract() == 0.0 && number.abs() < MAX_EXACT => (number as i64).into(),
        _ => number.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_digit_is_lost() {
        let sent: Map<String, Json> =
            serde_json::from_str(r#"{"a":[5,0.5,null,true],"b":{"c":9007199254740993}}"#).unwrap();
        let received = Json::from(struct_to_json(json_to_struct(&sent)));
        assert_eq!(received.to_string(), r#"{"a":[5,0.5,null,true],"b":{"c":"9007199254740993"}}"#);
    }
}

//! Values as text, and text as values.

use serde_json::Value as Json;

/// Text without its quotes, and anything else as JSON.
pub fn plain(value: &Json) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// What typed text stands for. Only a number that is spelt as JSON spells it is one, so `007` stays.
pub fn typed(text: &str) -> Json {
    match text {
        "null" | "Null" | "NULL" | "none" | "None" | "NONE" => Json::Null,
        "true" | "True" | "TRUE" => true.into(),
        "false" | "False" | "FALSE" => false.into(),
        _ if text.contains(['e', 'E']) => text.into(),
        _ => text.parse().map_or_else(|_| text.into(), Json::Number),
    }
}

pub fn is_true(value: &Json) -> bool {
    match value {
        Json::Null => false,
        Json::Bool(flag) => *flag,
        Json::Number(number) => number.as_f64() != Some(0.0),
        Json::String(text) => {
            !["", "false", "no", "off", "0"].iter().any(|word| word.eq_ignore_ascii_case(text))
        }
        Json::Array(items) => !items.is_empty(),
        Json::Object(members) => !members.is_empty(),
    }
}

/// As it stands within other text.
pub(super) fn embedded(value: &Json) -> String {
    match value {
        Json::Bool(flag) => if *flag { "True" } else { "False" }.to_owned(),
        Json::Array(items) => items.iter().map(embedded).collect::<Vec<_>>().join(","),
        Json::Object(_) => spaced_json(value),
        other => plain(other),
    }
}

pub(super) fn spaced_json(value: &Json) -> String {
    match value {
        Json::Array(items) => {
            format!("[{}]", items.iter().map(spaced_json).collect::<Vec<_>>().join(", "))
        }
        Json::Object(members) => {
            let member = |(key, value): (&String, &Json)| {
                format!("{}: {}", Json::from(key.as_str()), spaced_json(value))
            };
            format!("{{{}}}", members.iter().map(member).collect::<Vec<_>>().join(", "))
        }
        other => other.to_string(),
    }
}

/// A member of a map, or an item of a list, which a negative number counts from its end.
pub(super) fn part<'v>(whole: &'v Json, key: &str) -> Option<&'v Json> {
    match whole {
        Json::Array(items) => {
            let at: isize = key.parse().ok()?;
            items.get(if at < 0 { items.len().checked_add_signed(at)? } else { at as usize })
        }
        other => other.get(key),
    }
}

/// Roughly its bytes, and how deep it is nested.
pub(super) fn measure(value: &Json) -> (usize, usize) {
    let add = |(bytes, depth): (usize, usize), (more, inner): (usize, usize)| {
        (bytes + more, depth.max(inner + 1))
    };
    match value {
        Json::String(text) => (8 + text.len(), 0),
        Json::Array(items) => items.iter().map(measure).fold((8, 0), add),
        Json::Object(members) => {
            let keys = members.keys().map(String::len).sum::<usize>();
            members.values().map(measure).fold((8 + keys, 0), add)
        }
        _ => (8, 0),
    }
}

//! The functions that need nothing but their arguments, the clock and chance. An error follows the function's name.

use std::fmt::Write;

use chrono::{DateTime, Utc};
use gristmill_spec_compiler::{Kind, Value, excerpt};
use serde_json::{Map, Value as Json};

use super::expand::MAX_BYTES;
use super::text::{embedded, part};
use super::{World, plain, typed};
use crate::operators::as_moment;
use crate::{Operator, operate, shift_by_months};

const TIME_FORMAT: &str = "%Y-%m-%dT%H:%M:%S";
const MAX_ITEMS: usize = 100_000;
const MAX_PATTERN_BYTES: usize = 1 << 20;
/// Each with its parameters, and how many are required. One that lists none takes any number.
const SIGNATURES: [(&str, &[&str], usize); 18] = [
    ("keys", &["data", "prefix"], 1),
    ("values", &["data", "keys"], 1),
    ("value", &["data", "keys", "default"], 2),
    ("filter", &["data"], 1),
    ("join", &[], 0),
    ("flatten", &[], 0),
    ("prefix", &["data", "prefix", "path"], 2),
    ("split", &["text", "regex"], 1),
    ("lstrip", &["text", "prefix"], 2),
    ("rstrip", &["text", "suffix"], 2),
    ("capitalize", &["text"], 1),
    ("substitute", &["text", "old", "new"], 3),
    ("default", &["value", "default"], 2),
    ("normalize", &["value"], 1),
    ("random_keys", &["data", "limit"], 1),
    ("random_values", &["data", "limit"], 1),
    ("time", &["format"], 0),
    ("time_range", &["start", "end", "unit"], 2),
];

pub(super) fn is_built_in(name: &str) -> bool {
    SIGNATURES.iter().any(|(known, ..)| *known == name)
}

/// A list's items, nothing for null, and otherwise the value itself.
pub fn items(value: &Json) -> &[Json] {
    match value {
        Json::Array(items) => items,
        Json::Null => &[],
        other => std::slice::from_ref(other),
    }
}

pub(super) fn call(
    name: &str,
    mut arguments: Vec<Json>,
    mut keywords: Map<String, Json>,
    world: &mut dyn World,
) -> Result<Json, String> {
    let &(_, names, required) =
        SIGNATURES.iter().find(|(known, ..)| *known == name).ok_or("is unknown")?;
    let takes = || format!("takes ({})", names.join(", "));
    if !names.is_empty() && arguments.len() > names.len() {
        return Err(takes());
    }
    for (at, name) in names.iter().enumerate().skip(arguments.len()) {
        let given = keywords.shift_remove(*name);
        arguments.push(given.or((at >= required).then_some(Json::Null)).ok_or_else(takes)?);
    }
    if let Some(unknown) = keywords.keys().next().filter(|_| name != "filter") {
        return Err(format!("has no parameter `{}`", excerpt(unknown)));
    }
    let or = |value: &Json, usual: &str| {
        if value.is_null() { usual.to_owned() } else { embedded(value) }
    };
    let text = |value: &Json| or(value, "");
    Ok(match (name, &arguments[..]) {
        ("keys", [data, prefix]) => prefixed(keys(data)?, &text(prefix))?,
        ("values", [data, path]) => elements(data).into_iter().map(|each| at(each, path)).collect(),
        ("value", [data, path, usual]) => {
            Some(at(data, path)).filter(|found| !found.is_null()).unwrap_or(usual.clone())
        }
        ("filter", [data]) => filter(data, &keywords),
        ("join", all) => all.iter().flat_map(items).cloned().collect(),
        ("flatten", all) => flattened(all).into(),
        ("prefix", [data, prefix, path]) => {
            let is_by_key = data.is_object() && path.is_null();
            let values = || elements(data).into_iter().map(|each| at(each, path)).collect();
            prefixed(if is_by_key { keys(data)? } else { values() }, &text(prefix))?
        }
        ("split", [Json::Null, _]) => Json::Array(Vec::new()),
        ("split", [whole, pattern]) => {
            let pattern =
                regex::RegexBuilder::new(&or(pattern, ",")).size_limit(MAX_PATTERN_BYTES).build();
            pattern
                .map_err(|error| format!("has a bad pattern: {error}"))?
                .split(&text(whole))
                .collect()
        }
        ("lstrip" | "rstrip", [whole, affix]) => {
            let (whole, affix) = (text(whole), text(affix));
            let whole = whole.trim();
            let rest = if name == "lstrip" {
                whole.strip_prefix(&affix)
            } else {
                whole.strip_suffix(&affix)
            };
            rest.unwrap_or(whole).into()
        }
        ("capitalize", [whole]) => {
            let whole = text(whole);
            let (first, rest) = whole.split_at(whole.chars().next().map_or(0, char::len_utf8));
            (first.to_uppercase() + &rest.to_lowercase()).into()
        }
        ("substitute", [whole, old, new]) => {
            let (whole, old, new) = (text(whole), text(old), text(new));
            check_size(whole.matches(&old).count(), &new)?;
            whole.replace(&old, &new).into()
        }
        ("default", [value, usual]) => if value.is_null() { usual } else { value }.clone(),
        ("normalize", [value]) => normalized(value),
        ("random_keys", [data, limit]) => shuffled(keys(data)?, limit, world)?,
        ("random_values", [data, limit]) => {
            shuffled(elements(data).into_iter().cloned().collect(), limit, world)?
        }
        ("time", [format]) => formatted(world.now(), &or(format, TIME_FORMAT))?,
        ("time_range", [start, end, unit]) => {
            time_range(&text(start), &text(end), &or(unit, "days"))?
        }
        _ => return Err(takes()),
    })
}

fn check_size(times: usize, text: &str) -> Result<(), String> {
    match times.saturating_mul(text.len()) > MAX_BYTES {
        true => Err(format!("would give more than {} MiB", MAX_BYTES >> 20)),
        false => Ok(()),
    }
}

fn keys(data: &Json) -> Result<Vec<Json>, String> {
    match data {
        Json::Object(members) => Ok(members.keys().map(|key| key.as_str().into()).collect()),
        Json::Null => Ok(Vec::new()),
        other => Err(format!("needs a map, not `{}`", excerpt(&plain(other)))),
    }
}

fn elements(data: &Json) -> Vec<&Json> {
    data.as_object()
        .map_or_else(|| items(data).iter().collect(), |members| members.values().collect())
}

/// With no path, the whole.
fn at(whole: &Json, path: &Json) -> Json {
    match path {
        Json::Null => whole.clone(),
        path => plain(path).split('.').try_fold(whole, part).cloned().unwrap_or_default(),
    }
}

fn prefixed(values: Vec<Json>, prefix: &str) -> Result<Json, String> {
    check_size(values.len(), prefix)?;
    Ok(values.iter().map(|value| format!("{prefix}{}", embedded(value))).collect())
}

fn filter(data: &Json, wanted: &Map<String, Json>) -> Json {
    let fits = |element: &Json| {
        wanted.iter().all(|(key, value)| element.get(key).unwrap_or(&Json::Bool(false)) == value)
    };
    match data {
        Json::Object(members) => members
            .iter()
            .filter(|(_, value)| fits(value))
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect(),
        other => items(other).iter().filter(|item| fits(item)).cloned().collect(),
    }
}

fn flattened(values: &[Json]) -> Vec<Json> {
    let flat = |value: &Json| {
        value.as_array().map_or_else(|| items(value).to_vec(), |inner| flattened(inner))
    };
    values.iter().flat_map(flat).collect()
}

/// Unlike all else, it takes `007` for 7, since it was asked to.
fn normalized(value: &Json) -> Json {
    match value {
        Json::String(text) if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') => {
            let number = Kind::Decimal.parse(text).ok().filter(|_| !text.ends_with('.'));
            number.map_or_else(|| value.clone(), |number| typed(&number.to_string()))
        }
        Json::String(text) => typed(text),
        Json::Array(items) => items.iter().map(normalized).collect(),
        Json::Object(members) => {
            members.iter().map(|(key, value)| (key.clone(), normalized(value))).collect()
        }
        other => other.clone(),
    }
}

fn shuffled(mut values: Vec<Json>, limit: &Json, world: &mut dyn World) -> Result<Json, String> {
    fastrand::Rng::with_seed(world.seed()).shuffle(&mut values);
    if !limit.is_null() {
        values.truncate(plain(limit).parse().map_err(|_| "needs a whole number as its limit")?);
    }
    Ok(values.into())
}

fn formatted(moment: DateTime<Utc>, format: &str) -> Result<Json, String> {
    // Python's `%f` is microseconds.
    let parts: Vec<String> = format.split("%%").map(|part| part.replace("%f", "%6f")).collect();
    let mut text = String::new();
    write!(text, "{}", moment.format(&parts.join("%%")))
        .map_err(|_| format!("cannot use the format `{}`", excerpt(format)))?;
    Ok(text.into())
}

/// Both ends are included. Dates give dates, unless the unit is less than a day.
fn time_range(start: &str, end: &str, unit: &str) -> Result<Json, String> {
    let read = |text: &str| {
        let value = Kind::Date.parse(text).or_else(|_| Kind::DateTime.parse(text));
        value.map_err(|_| format!("needs a date or a time, not `{}`", excerpt(text)))
    };
    let (start, end) = (read(start)?, as_moment(&read(end)?));
    let micros = crate::functions::UNITS.iter().find(|(name, _)| *name == unit).map(|unit| unit.1);
    let gives_dates = matches!(start, Value::Date(_))
        && micros.is_none_or(|micros| micros >= crate::operators::DAY_MICROS);
    let mut times = Vec::new();
    for count in 0..=MAX_ITEMS as i64 {
        let next = match (micros, unit) {
            (Some(micros), _) => operate(Operator::Add, &start, &Value::Duration(micros * count)),
            (None, "months") => shift_by_months(&start, count),
            (None, "years") => shift_by_months(&start, 12 * count),
            _ => {
                return Err(format!(
                    "has no unit `{}`; use one from `seconds` to `years`",
                    excerpt(unit)
                ));
            }
        };
        match next.ok().as_ref().and_then(as_moment).filter(|moment| Some(*moment) <= end) {
            Some(moment) => {
                times.push(formatted(moment, if gives_dates { "%Y-%m-%d" } else { TIME_FORMAT })?)
            }
            None => return Ok(times.into()),
        }
    }
    Err(format!("would give more than {MAX_ITEMS} times"))
}

//! What a caller asks for, and its two spellings: command-line searches and URL parameters.
//! Nothing here has been checked against a model.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::Lookup;
use crate::syntax::parenthesised_length;

#[derive(Debug, Clone, Default)]
pub struct Request {
    /// All must hold.
    pub filters: Vec<Filter>,
    /// Paths, expressions and aggregates, each with an optional `alias=`. Empty means the type's own fields.
    pub fields: Vec<String>,
    /// The same, descending after `-` or `~`. Empty means the type's own ordering.
    pub order: Vec<String>,
    pub limit: Option<u64>,
    pub offset: u64,
    pub limits: Limits,
    /// Whether JSON gets 64-bit integers as strings.
    pub big_integers_as_text: bool,
}

/// How large a request's filters may be.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub filters: usize,
    pub values: usize,
    pub depth: usize,
}

impl Limits {
    /// SQLite binds 32,766 values, and refuses a tree deeper than 1,000, such as a chain of `AND`s.
    pub const HIGHEST: Self = Self { filters: 900, values: 30_000, depth: 32 };
}

impl Default for Limits {
    fn default() -> Self {
        Self::HIGHEST
    }
}

pub(crate) fn nested_too_deep(limit: usize) -> Error {
    let cause = format!("groups are nested more than {limit} deep");
    Error::new(Code::QueryTooLarge, cause, "flatten groups of the same kind into one")
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Filter {
    /// `name` is a path, then an optional date part and lookup, joined by `.` or `__`.
    Term {
        name: String,
        operand: Operand,
    },
    /// The id at the end of a path is one of these, however many they are.
    Ids {
        path: String,
        ids: Vec<i64>,
    },
    /// The row's key has this value.
    Key(String),
    /// Each word occurs in some text field, ignoring case.
    Words(String),
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Not(Box<Filter>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Operand {
    Text(String),
    Null,
}

impl Filter {
    pub fn term(name: impl Into<String>, value: impl Into<String>) -> Self {
        Self::Term { name: name.into(), operand: Operand::Text(value.into()) }
    }

    /// Reads one command-line search: `temp.gt=80`, `temp>80`, `"temp gt 80"`, `OR={…}` or a bare key.
    pub fn from_search(search: &str) -> Result<Self> {
        let is_number = search.parse::<f64>().is_ok();
        let (negated, search) = if is_number { (false, search) } else { strip_negation(search) };
        let (name, rest) = search.split_at(name_length(search));
        let filter = match split_operator(rest) {
            Some(_) if name.is_empty() => Self::Key(search.to_owned()),
            Some(("=", value)) => Self::from_parameter(name, value)?,
            Some(("!=", value)) => Self::Not(Box::new(Self::term(name, value))),
            Some((lookup, value)) => Self::term(format!("{name}.{lookup}"), value),
            None => Self::Key(search.to_owned()),
        };
        Ok(filter.negated_if(negated))
    }

    /// Reads one URL parameter.
    pub fn from_parameter(name: &str, value: &str) -> Result<Self> {
        let (negated, name) = strip_negation(name);
        let filter = match group_kind(name) {
            Some(group) => group(Self::members(name, value, 1)?),
            None => Self::term(name, value),
        };
        Ok(filter.negated_if(negated))
    }

    fn members(group_name: &str, json: &str, depth: usize) -> Result<Vec<Self>> {
        if depth > Limits::HIGHEST.depth {
            return Err(nested_too_deep(Limits::HIGHEST.depth));
        }
        let malformed = |error: serde_json::Error| malformed_group(group_name, &error.to_string());
        let Entries(entries) = serde_json::from_str(json).map_err(malformed)?;
        let member = |(name, value): (String, &RawValue)| {
            let (negated, name) = strip_negation(&name);
            let filter = match group_kind(name) {
                Some(group) => group(Self::members(name, value.get(), depth + 1)?),
                None => match serde_json::from_str(value.get()).map_err(malformed)? {
                    Json::Null => Self::Term { name: name.to_owned(), operand: Operand::Null },
                    Json::String(text) => Self::term(name, text),
                    other => Self::term(name, other.to_string()),
                },
            };
            Ok(filter.negated_if(negated))
        };
        entries.into_iter().map(member).collect()
    }

    fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }
}

/// A JSON object's entries. A map would keep only the last of `{"tags": "a", "tags": "b"}`.
pub struct Entries<'j>(pub Vec<(String, &'j RawValue)>);

impl<'j> Deserialize<'j> for Entries<'j> {
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'j> Visitor<'j> for Entries<'j> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'j>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// The items of a comma-separated list of names.
pub fn split_list(text: &str) -> Vec<String> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect()
}

pub(crate) fn strip_negation(text: &str) -> (bool, &str) {
    text.strip_prefix(['-', '~']).map_or((false, text), |rest| (true, rest))
}

/// Of the name that a search starts with. A JSON key may hold more than a field's name, and an aggregate has options.
fn name_length(search: &str) -> usize {
    let mut end = 0;
    while let Some(next) = search[end..].chars().next() {
        let name = &search[..end];
        end += match next {
            'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | '.' | ':' => 1,
            '(' if name.contains(':') => match parenthesised_length(&search[end..]) {
                Some(length) => length,
                None => break,
            },
            _ if (next == '-' || next.is_alphanumeric()) && name.contains('.') => next.len_utf8(),
            _ => break,
        };
    }
    end
}

/// `OR`, `AND`, and their repeats, such as `OR_2`. With a lookup, the name is a field's.
fn group_kind(name: &str) -> Option<fn(Vec<Filter>) -> Filter> {
    match name.split('_').next() {
        _ if name.contains("__") || name.contains('.') => None,
        Some("OR") => Some(Filter::Any),
        Some("AND") => Some(Filter::All),
        _ => None,
    }
}

/// Splits what follows a search's name into `=`, `!=` or a lookup, and the value.
fn split_operator(rest: &str) -> Option<(&str, &str)> {
    const SYMBOLS: [(&str, &str); 6] =
        [("!=", "!="), (">=", "gte"), ("<=", "lte"), ("=", "="), (">", "gt"), ("<", "lt")];
    let spaced = rest.trim_start_matches(' ');
    for (symbol, operator) in SYMBOLS {
        if let Some(value) = spaced.strip_prefix(symbol) {
            // Spaces after the symbol are part of the value, unless spaces stand before it too.
            return Some((
                operator,
                if spaced.len() < rest.len() { value.trim_start_matches(' ') } else { value },
            ));
        }
    }
    spaced.split_once(' ').filter(|(word, _)| Lookup::named(word).is_some())
}

fn malformed_group(name: &str, why: &str) -> Error {
    Error::new(
        Code::BadQuery,
        format!("`{}` needs a JSON object of filters: {why}", excerpt(name)),
        r#"write it as OR={"temp__gt": 80, "temp__lt": 10}"#,
    )
    .at_field(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn not(filter: Filter) -> Filter {
        Filter::Not(Box::new(filter))
    }

    #[test]
    fn searches_have_several_spellings() {
        let cases = [
            ("name=a=b", Filter::term("name", "a=b")),
            ("name= a", Filter::term("name", " a")),
            ("name = a b", Filter::term("name", "a b")),
            ("temp>=80", Filter::term("temp.gte", "80")),
            ("temp != 80", not(Filter::term("temp", "80"))),
            ("station.name icontains new york", Filter::term("station.name.icontains", "new york")),
            ("~temp.gt=80", not(Filter::term("temp.gt", "80"))),
            ("-oak", not(Filter::Key("oak".into()))),
            ("tags:COUNT(distinct=true)>2", Filter::term("tags:COUNT(distinct=true).gt", "2")),
            ("12:30", Filter::Key("12:30".into())),
            ("-5", Filter::Key("-5".into())),
            ("LERWICK, UK", Filter::Key("LERWICK, UK".into())),
            ("new york city", Filter::Key("new york city".into())),
        ];
        for (search, expected) in cases {
            assert_eq!(Filter::from_search(search).unwrap(), expected, "{search}");
        }
    }

    #[test]
    fn groups_nest_and_negate() {
        let filter =
            Filter::from_parameter("-OR_2", r#"{"a": 1, "~AND": {"b.in": ["x"], "c": null}}"#)
                .unwrap();
        let null = Filter::Term { name: "c".into(), operand: Operand::Null };
        let inner = Filter::All(vec![Filter::term("b.in", r#"["x"]"#), null]);
        assert_eq!(filter, not(Filter::Any(vec![Filter::term("a", "1"), not(inner)])));
    }

    #[test]
    fn deep_groups_are_refused() {
        let nested = format!("{}{{}}{}", r#"{"OR":"#.repeat(40), "}".repeat(40));
        assert_eq!(Filter::from_parameter("OR", &nested).unwrap_err().code, Code::QueryTooLarge);
    }
}

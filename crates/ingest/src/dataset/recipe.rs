//! What a dataset is made from: its provider, its options and its queries, all as they were typed.

use gristmill_proto::Result;
use gristmill_query::{did_you_mean, split_fields};
use gristmill_spec_compiler::{Kind, Value, excerpt};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::invalid;
use crate::source::plain;

const PROVIDERS: [&str; 2] = ["collection", "period"];
const QUERY_KEYS: [&str; 7] =
    ["data", "fields", "filters", "order", "limit", "processors", "required"];
/// A query may set these for itself.
const SHARED_KEYS: [&str; 5] = [
    "index_field",
    "merge_fields",
    "remove_fields",
    "prefix_column_query",
    "prefix_column_identity",
];
const SHARED_PERIOD_KEYS: [&str; 6] =
    ["start_time", "end_time", "units", "unit_type", "last_known_value", "forward_fill"];
const WHOLE_KEYS: [&str; 2] = ["required_types", "processors"];
const WHOLE_PERIOD_KEYS: [&str; 3] = ["resample", "resample_summary", "period_fields"];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recipe {
    pub provider: String,
    /// `option`, or `query:key`, each with its value.
    pub fields: Vec<(String, String)>,
}

/// Those of the dataset, or of one query.
#[derive(Clone, Copy)]
pub(super) struct Options<'r> {
    recipe: &'r Recipe,
    query: Option<&'r str>,
}

impl Default for Recipe {
    fn default() -> Self {
        Self { provider: PROVIDERS[0].to_owned(), fields: Vec::new() }
    }
}

impl Recipe {
    /// Given options go over its own, and `null` removes one. Any given query replaces all its queries.
    pub fn update(&mut self, provider: Option<&str>, given: Vec<(String, String)>) {
        provider.inspect(|provider| self.provider = (*provider).to_owned());
        let has_queries = given.iter().any(|(key, _)| key.contains(':'));
        self.fields.retain(|(key, _)| {
            !(has_queries && key.contains(':')) && given.iter().all(|(other, _)| other != key)
        });
        self.fields
            .extend(given.into_iter().filter(|(_, value)| !value.is_empty() && value != "null"));
    }

    pub(super) fn query_names(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for (name, _) in self.fields.iter().filter_map(|(key, _)| key.split_once(':')) {
            names.extend((!names.contains(&name)).then_some(name));
        }
        names
    }

    pub(super) fn options(&self) -> Options<'_> {
        Options { recipe: self, query: None }
    }

    pub(super) fn options_of<'r>(&'r self, query: &'r str) -> Options<'r> {
        Options { recipe: self, query: Some(query) }
    }

    pub(super) fn check_keys(&self) -> Result<()> {
        if !PROVIDERS.contains(&self.provider.as_str()) {
            return Err(invalid(
                format!("there is no dataset provider `{}`", excerpt(&self.provider)),
                did_you_mean(&self.provider, &PROVIDERS, "providers"),
            ));
        }
        for (key, _) in &self.fields {
            let (word, known, of_period) = match key.split_once(':') {
                Some((_, word)) => (
                    word.split('.').next().unwrap_or(word),
                    &QUERY_KEYS[..],
                    SHARED_PERIOD_KEYS.to_vec(),
                ),
                None => (
                    key.as_str(),
                    &WHOLE_KEYS[..],
                    [&SHARED_PERIOD_KEYS[..], &WHOLE_PERIOD_KEYS].concat(),
                ),
            };
            let known =
                [known, &SHARED_KEYS, if self.options().is_period() { &of_period } else { &[] }]
                    .concat();
            if !known.contains(&word) {
                let hint = if of_period.contains(&word) {
                    "add `--provider period`".to_owned()
                } else {
                    did_you_mean(word, &known, "keys")
                };
                return Err(invalid(
                    format!("a {} has no key `{}`", self.provider, excerpt(key)),
                    hint,
                ));
            }
        }
        let names = self.query_names();
        match self
            .options()
            .list("required_types")
            .iter()
            .find(|name| !names.contains(&name.as_str()))
        {
            _ if names.is_empty() => {
                Err(invalid("the dataset has no query", "give one as `TYPE:fields=a,b`"))
            }
            Some(name) => Err(invalid(
                format!("`required_types` names `{}`, which is no query", excerpt(name)),
                did_you_mean(name, &names, "queries"),
            )),
            None => Ok(()),
        }
    }
}

impl<'r> Options<'r> {
    pub fn is_period(self) -> bool {
        self.recipe.provider == PROVIDERS[1]
    }

    fn own(self) -> impl Iterator<Item = (&'r str, &'r str)> {
        self.recipe.fields.iter().filter_map(move |(key, value)| {
            match (self.query, key.split_once(':')) {
                (None, None) => Some((key.as_str(), value.as_str())),
                (Some(query), Some((name, key))) if name == query => Some((key, value.as_str())),
                _ => None,
            }
        })
    }

    pub fn text(self, key: &str) -> Option<&'r str> {
        let own = self.own().find(|(other, _)| *other == key).map(|(_, value)| value);
        own.or_else(|| {
            self.query
                .filter(|_| !QUERY_KEYS.contains(&key))
                .and_then(|_| self.recipe.options().text(key))
        })
    }

    /// A JSON list, or items parted by commas.
    pub fn list(self, key: &str) -> Vec<String> {
        let text = self.text(key).unwrap_or_default();
        serde_json::from_str::<Vec<Json>>(text)
            .map_or_else(|_| split_fields(text), |items| items.iter().map(plain).collect())
    }

    pub fn value(self, key: &str, kind: Kind) -> Result<Option<Value>> {
        let read = |text| {
            kind.read(text)
                .map_err(|why| invalid(format!("`{key}` is {why}"), "correct it").at_field(key))
        };
        self.text(key).map(read).transpose()
    }

    pub fn flag(self, key: &str) -> Result<bool> {
        Ok(self
            .value(key, Kind::Boolean)?
            .map_or(key.starts_with("prefix_"), |flag| flag == Value::Boolean(true)))
    }

    /// Those given one by one, as `filters.temp__gt=80`.
    pub fn single_filters(self) -> impl Iterator<Item = (&'r str, &'r str)> {
        self.own().filter_map(|(key, value)| Some((key.strip_prefix("filters.")?, value)))
    }
}

//! The values that a command was given, under their internal names.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use serde_json::{Map, Value as Json};

/// A flag is `true`, a value is a string, a list is an array, and `name=value` words are an object.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options(pub Map<String, Json>);

impl Options {
    pub fn flag(&self, name: &str) -> bool {
        self.0.get(name) == Some(&Json::Bool(true))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    pub fn list(&self, name: &str) -> Vec<String> {
        let items = self.0.get(name).and_then(Json::as_array).into_iter().flatten();
        items.filter_map(Json::as_str).map(str::to_owned).collect()
    }

    pub fn assignments(&self, name: &str) -> Vec<(String, String)> {
        let entries = self.0.get(name).and_then(Json::as_object).into_iter().flatten();
        entries
            .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())))
            .collect()
    }

    /// Zero when it is absent. `label` is how the user knows it.
    pub fn count(&self, name: &str, label: &str) -> Result<u64> {
        let text = self.text(name).unwrap_or("0");
        text.parse().map_err(|_| {
            Error::new(
                Code::Usage,
                format!("{label} needs a whole number, not `{}`", excerpt(text)),
                "give 0 or more",
            )
            .at_field(name)
        })
    }
}

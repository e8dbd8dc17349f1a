//! Merges the places that settings come from, and reads each value as its type.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use figment::Figment;
use figment::providers::{Format, Serialized, Yaml};
use figment::value::Value;
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Kind, closest};

use super::{DEFAULT_HOME, DEFAULTS, SETTINGS_FILE};

const MIN_SECRET_CHARS: usize = 32;

pub(super) struct Layers {
    pub file: PathBuf,
    values: BTreeMap<String, Value>,
}

impl Layers {
    pub fn merge(
        variable: impl Fn(&str) -> Option<String>,
        flags: &BTreeMap<String, String>,
    ) -> Result<Self> {
        // Variables stay text: figment's own reader would turn an all-digit value into a number.
        let names = DEFAULTS.iter().map(|(name, _)| *name).chain(["settings"]);
        let given = |name: &'static str| {
            let value = flags
                .get(name)
                .cloned()
                .or_else(|| variable(&format!("GRISTMILL_{}", name.to_uppercase())));
            Some((name, value.filter(|value| !value.is_empty())?))
        };
        let mut given: BTreeMap<&str, String> = names.filter_map(given).collect();
        let named_file = given.remove("settings").map(PathBuf::from);
        let home = Path::new(given.get("home").map_or(DEFAULT_HOME, String::as_str));
        let file = named_file.clone().unwrap_or_else(|| home.join(SETTINGS_FILE));

        let mut layers = Figment::from(Serialized::defaults(BTreeMap::from(DEFAULTS)));
        if named_file.is_some() || file.exists() {
            let text =
                std::fs::read_to_string(&file).map_err(|error| invalid_file(&file, &error))?;
            layers = layers.merge(Yaml::string(text.trim_start_matches('\u{feff}')));
        }
        let values: BTreeMap<String, Value> = layers
            .merge(Serialized::defaults(given))
            .extract()
            .map_err(|error| invalid_file(&file, &error.kind))?;
        let known = DEFAULTS.map(|(name, _)| name);
        for (name, value) in &values {
            if !known.contains(&name.as_str()) {
                let hint = match closest(name, known).first() {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("the settings are: {}", known.join(", ")),
                };
                return Err(Error::new(
                    Code::BadSetting,
                    format!("{} has the unknown setting `{name}`", file.display()),
                    hint,
                ));
            }
            if text_of(value).is_none() {
                return Err(invalid(name, "text, a whole number or a list; put it in quotes"));
            }
        }
        Ok(Self { file, values })
    }

    pub fn optional(&self, name: &str) -> Option<String> {
        text_of(&self.values[name]).filter(|text| !text.is_empty())
    }

    pub fn get<T: std::str::FromStr>(&self, name: &str, expected: &str) -> Result<T> {
        self.optional(name)
            .and_then(|text| text.parse().ok())
            .ok_or_else(|| invalid(name, expected))
    }

    pub fn number(&self, name: &str, range: std::ops::RangeInclusive<u32>) -> Result<u32> {
        let expected = format!("a number from {} to {}", range.start(), range.end());
        let number = self.get(name, &expected)?;
        if range.contains(&number) { Ok(number) } else { Err(invalid(name, &expected)) }
    }

    pub fn choice<const N: usize>(
        &self,
        name: &str,
        choices: [&'static str; N],
    ) -> Result<&'static str> {
        let given = self.optional(name).unwrap_or_default();
        choices
            .into_iter()
            .find(|choice| *choice == given)
            .ok_or_else(|| invalid(name, &choices.join(" or ")))
    }

    pub fn switch(&self, name: &str) -> Result<bool> {
        let value = Kind::Boolean
            .parse(&self.optional(name).unwrap_or_default())
            .map_err(|_| invalid(name, "true or false"))?;
        Ok(value == gristmill_spec_compiler::Value::Boolean(true))
    }

    /// A YAML list, or text parted by commas.
    pub fn list(&self, name: &str) -> Vec<String> {
        match self.values[name].as_array() {
            Some(items) => items.iter().filter_map(text_of).collect(),
            None => self
                .optional(name)
                .iter()
                .flat_map(|text| text.split(','))
                .map(|item| item.trim().to_owned())
                .collect(),
        }
    }

    pub fn secret(&self, name: &str) -> Result<Option<String>> {
        self.text_of_length(name, MIN_SECRET_CHARS)
    }

    pub fn text_of_length(&self, name: &str, least: usize) -> Result<Option<String>> {
        match self.optional(name) {
            Some(text) if text.chars().count() < least => {
                Err(invalid(name, &format!("{least} characters or more")))
            }
            secret => Ok(secret),
        }
    }
}

fn text_of(value: &Value) -> Option<String> {
    match value {
        Value::String(_, text) => Some(text.clone()),
        Value::Char(_, letter) => Some(letter.to_string()),
        Value::Bool(_, flag) => Some(flag.to_string()),
        Value::Empty(..) => Some(String::new()),
        Value::Array(_, items) => {
            items.iter().map(text_of).collect::<Option<Vec<_>>>().map(|items| items.join(","))
        }
        other => other.to_u128().map(|number| number.to_string()),
    }
}

/// The value is not repeated, since it may be a secret.
pub(super) fn invalid(name: &str, expected: &str) -> Error {
    let hint =
        format!("correct GRISTMILL_{}, or `{name}` in the settings file", name.to_uppercase());
    Error::new(Code::BadSetting, format!("the setting `{name}` must be {expected}"), hint)
}

fn invalid_file(file: &Path, why: &dyn std::fmt::Display) -> Error {
    let cause = format!("cannot read the settings file {}: {why}", file.display());
    Error::new(Code::BadSetting, cause, "it holds one `name: value` on each line")
}

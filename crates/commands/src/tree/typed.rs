//! A command's options as values: checking them, and masking their secrets.

use gristmill_proto::{Code, Error, Result};
use gristmill_query::{did_you_mean, split_fields, split_list};
use gristmill_spec_compiler::{Kind, Value, closest, excerpt};
use serde_json::{Map, Value as Json};

use super::{
    COMMON, Command, Effect, FORCE, Handler, JSON_OPTIONS, Parameter, Secrecy, Shape, is_common,
};
use crate::options::Options;
use crate::output::MASK;

impl Command {
    /// Gives each value the form of its parameter, and adds the defaults. Null is the same as absent.
    pub fn check_options(&self, mut given: Map<String, Json>) -> Result<Options> {
        let mut options = Map::new();
        if let Some(json) = given.shift_remove(JSON_OPTIONS) {
            given = with_json(given, json)?;
        }
        for parameter in self.parameters.iter().chain(&*COMMON) {
            if given.is_empty() && parameter.default.is_none() && !parameter.required {
                continue;
            }
            let refuse = |why: &str| {
                Error::new(
                    Code::Usage,
                    format!("the option `{}` {why}", parameter.name),
                    if parameter.help.is_empty() { "`--help` says more" } else { &parameter.help },
                )
                .at_field(&parameter.name)
            };
            let value = given
                .remove(&parameter.name)
                .filter(|value| !value.is_null())
                .or_else(|| parameter.default.clone().map(Json::from));
            match value.map(|value| parameter.shaped(value)) {
                Some(Ok(value)) => drop(options.insert(parameter.name.clone(), value)),
                Some(Err(expected)) => return Err(refuse(&format!("takes {expected}"))),
                None if parameter.required => return Err(refuse("is required")),
                None => {}
            }
        }
        let Some(unknown) = given.keys().next() else { return Ok(Options(options)) };
        let known: Vec<&str> =
            self.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
        let cause = format!("`{}` has no option `{}`", self.words.join(" "), excerpt(unknown));
        Err(Error::new(Code::Usage, cause, did_you_mean(unknown, &known, "options"))
            .at_field(excerpt(unknown)))
    }

    pub fn changes(&self, options: &Options) -> bool {
        match self.effect {
            Effect::Reads => false,
            Effect::ChangesUnless(switch) | Effect::RemovesUnless(switch) => !options.flag(switch),
            Effect::Changes | Effect::Removes => true,
        }
    }

    pub fn check_consent(&self, options: &Options) -> Result<()> {
        if matches!(self.effect, Effect::Removes | Effect::RemovesUnless(_))
            && self.changes(options)
            && !options.flag(FORCE)
        {
            let risk = if matches!(self.handler, Handler::Module(_)) {
                "asks first"
            } else {
                "removes data"
            };
            let cause = format!("`{}` {risk}, and was not confirmed", self.words.join(" "));
            return Err(Error::new(Code::NotConfirmed, cause, "add `--force`"));
        }
        Ok(())
    }

    /// The options as they may be stored, and the secrets that were taken out.
    pub fn mask_secrets(&self, options: &Options) -> (Map<String, Json>, Vec<String>) {
        let (mut masked, mut secrets) = (options.0.clone(), Vec::new());
        let mut searched = Vec::new();
        let mut mask = |value: &mut Json| {
            secrets.extend(std::mem::replace(value, MASK.into()).as_str().map(str::to_owned))
        };
        for parameter in &self.parameters {
            match (masked.get_mut(&parameter.name), &parameter.secrecy) {
                (None, _) | (_, Secrecy::None) => {}
                (Some(Json::Array(searches)), Secrecy::Searches(fields)) => {
                    searched
                        .extend(searches.iter_mut().filter_map(|each| mask_search(each, fields)));
                }
                (Some(one), Secrecy::Searches(fields)) => searched.extend(mask_search(one, fields)),
                (Some(Json::String(text)), Secrecy::Members(fields)) => {
                    *text = mask_json(text, fields)
                }
                (Some(Json::Object(entries)), secrecy) => {
                    entries
                        .iter_mut()
                        .filter(|(name, value)| {
                            secrecy.covers(name, value.as_str().unwrap_or_default())
                        })
                        .for_each(|(_, value)| mask(value));
                }
                (Some(value), _) => mask(value),
            }
        }
        (masked, [secrets, searched].concat())
    }
}

/// `json` takes the place of the command's own options, unless it is empty.
fn with_json(mut given: Map<String, Json>, json: Json) -> Result<Map<String, Json>> {
    let own = match json.as_str().map_or(Ok(json.clone()), serde_json::from_str) {
        Ok(Json::Object(own)) => own,
        Ok(Json::Null) => Map::new(),
        _ => {
            return Err(Error::new(
                Code::Usage,
                "`--json` needs a JSON object",
                r#"write it as {"item_key": "a"}"#,
            )
            .at_field(JSON_OPTIONS));
        }
    };
    given.retain(|name, _| own.is_empty() || is_common(name) || name == FORCE);
    given.extend(own);
    given.shift_remove(JSON_OPTIONS);
    Ok(given)
}

/// Returns the value that it took out. Such a search fails, but the attempt goes on record.
fn mask_search(search: &mut Json, fields: &[String]) -> Option<String> {
    let text = search.as_str()?;
    let (path, value) = text.split_at(text.find(['=', '<', '>'])? + 1);
    // A group of terms has its fields in its value.
    let names = if value.starts_with('{') { text } else { path }.replace("__", ".");
    let names: Vec<&str> = names.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    if path.contains("isnull") || !fields.iter().any(|field| names.contains(&field.as_str())) {
        return None;
    }
    let value = value.trim_start_matches('=').to_owned();
    *search = format!("{path}{MASK}").into();
    Some(value)
}

/// Text that cannot be searched, or would swell the record, is masked whole.
fn mask_json(text: &str, fields: &[String]) -> String {
    const MAX_RECORDED_BYTES: usize = 64 << 10;
    fn mask(json: &mut Json, fields: &[String]) {
        match json {
            Json::Array(items) => items.iter_mut().for_each(|item| mask(item, fields)),
            Json::Object(members) => members.iter_mut().for_each(|(name, value)| {
                match fields.contains(name)
                    || !closest(name, fields.iter().map(String::as_str)).is_empty()
                {
                    true => *value = MASK.into(),
                    false => mask(value, fields),
                }
            }),
            _ => {}
        }
    }
    let json =
        (text.len() <= MAX_RECORDED_BYTES).then(|| serde_json::from_str(text).ok()).flatten();
    json.map_or(MASK.to_owned(), |mut json: Json| {
        mask(&mut json, fields);
        json.to_string()
    })
}

impl Secrecy {
    /// Whether it is surely a password, and so is taken as typed. Masking may guess more freely, since it changes nothing.
    pub fn is_password(&self, name: &str, value: &str) -> bool {
        const ENDINGS: [&str; 9] = [
            "password",
            "passwd",
            "passphrase",
            "secret",
            "token",
            "credentials",
            "api_key",
            "private_key",
            "access_key",
        ];
        let Self::Guessed(named) = self else { return self.covers(name, value) };
        let signs_in =
            value.split_once("://").and_then(|(_, rest)| rest.split('/').next()?.rsplit_once('@'));
        let lower = name.to_lowercase();
        named.iter().any(|secret| secret == name)
            || ENDINGS.iter().any(|ending| lower.ends_with(ending))
            || lower.rsplit(['_', '-', '.']).next() == Some("pass")
            || signs_in.is_some_and(|(user, _)| user.contains(':')) && !value.contains("@{")
    }

    pub fn covers(&self, name: &str, value: &str) -> bool {
        match self {
            Self::None => false,
            Self::Whole | Self::Searches(_) | Self::Members(_) => true,
            // A misspelt name is masked too, since its value was meant for a secret field.
            Self::AllBut(plain) => !plain.iter().any(|field| {
                Some(field.as_str())
                    == name.split('.').next().and_then(|part| part.split("__").next())
            }),
            Self::Guessed(named) if named.iter().any(|secret| secret == name) => true,
            Self::Guessed(_) => {
                let words =
                    format!("{name} {}", if value.starts_with(['{', '[']) { value } else { "" })
                        .to_lowercase();
                let has_credentials =
                    value.split_once("://").is_some_and(|(_, rest)| rest.contains(['@', '?']));
                has_credentials
                    || [
                        "pass",
                        "secret",
                        "token",
                        "credential",
                        "auth",
                        "api_key",
                        "private_key",
                        "access_key",
                    ]
                    .iter()
                    .any(|word| words.contains(word))
            }
        }
    }
}

impl Parameter {
    /// The items of a flag's list. Those of a query may hold commas within parentheses.
    pub(super) fn split(&self, list: &str) -> Vec<String> {
        match self.flag.as_deref() {
            Some("fields" | "order") => split_fields(list),
            Some("property") => vec![list.to_owned()],
            _ => split_list(list),
        }
    }

    /// The error says what it takes.
    fn shaped(&self, value: Json) -> Result<Json, &'static str> {
        let text = |value: Json| match value {
            Json::String(text) => Json::String(text),
            Json::Null => "".into(),
            other => other.to_string().into(),
        };
        Ok(match (&self.shape, value) {
            (Shape::Switch, Json::Bool(flag)) => flag.into(),
            (Shape::Switch, other) => (Kind::Boolean
                .parse(text(other).as_str().unwrap_or_default())
                .map_err(|_| "true or false")?
                == Value::Boolean(true))
            .into(),
            (Shape::One | Shape::Count, value) => text(value),
            (Shape::Many, Json::Array(items)) => items.into_iter().map(text).collect(),
            (Shape::Many, Json::Object(_)) => return Err("a list"),
            (Shape::Many, Json::String(list)) if self.flag.is_some() => self.split(&list).into(),
            (Shape::Many, one) => vec![text(one)].into(),
            (Shape::Assignments { .. }, Json::Object(entries)) => {
                entries.into_iter().map(|(name, value)| (name, text(value))).collect()
            }
            (Shape::Assignments { .. }, _) => return Err("an object of names and values"),
        })
    }
}

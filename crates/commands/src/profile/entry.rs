//! Tells the keys that steer an entry from those that are its options.

use gristmill_proto::{Code, Error};
use gristmill_query::did_you_mean;
use gristmill_spec_compiler::{BUILT_IN_COMPONENTS, Diagnostic, ProfileEntry, excerpt};
use serde_json::{Map, Value as Json};

use crate::modules::diagnostic;

pub(super) const CONDITIONS: [&str; 4] = ["when", "when_not", "when_in", "when_not_in"];
const FOR_ALL: [&str; 9] = [
    "requires",
    "when_type",
    "foreach",
    "scopes",
    "keep",
    "host",
    "reverse_status",
    "queue",
    "module",
];
pub(super) const ACTIONS: [&str; 4] = ["command", "task", "profile", "config"];
const FOR_PROFILES: [&str; 4] = ["components", "operations", "once", "wait_keys"];
const FOR_DATA: [&str; 2] = ["type", "groups"];
/// These never went without their underscore.
const NEVER_BARE: [&str; 5] = ["config", "name", "reverse_status", "queue", "wait_keys"];

pub(super) struct Entry<'m> {
    pub component: &'m str,
    pub source: &'m ProfileEntry,
    /// Without their underscore. A null one is left out.
    controls: Map<String, Json>,
    pub options: Map<String, Json>,
}

/// Its entries are `name: value`, with nothing to steer them.
pub(super) fn is_plain(component: &str) -> bool {
    ["config_store", "group", "roles"].contains(&component)
}

fn has_steps(component: &str) -> bool {
    let word = component.trim_start_matches("pre_").trim_start_matches("post_");
    ["run", "destroy", "profile"].contains(&word)
        && BUILT_IN_COMPONENTS.iter().any(|(name, _)| *name == component)
}

impl<'m> Entry<'m> {
    pub fn read(component: &'m str, source: &'m ProfileEntry) -> Result<Self, Box<Diagnostic>> {
        let mut entry = Self { component, source, controls: Map::new(), options: Map::new() };
        let keys = match &source.value {
            _ if is_plain(component) => return Ok(entry),
            Json::Object(keys) => keys,
            Json::Null if !has_steps(component) => return Ok(entry),
            _ => {
                return Err(entry.refusal(
                    None,
                    "is no map of keys",
                    "write `_command: WORDS`, and its options beside that",
                ));
            }
        };
        let mut known = [&CONDITIONS[..], &FOR_ALL].concat();
        known.extend(if component == "data" { &FOR_DATA[..] } else { &[] });
        known.extend(
            [&ACTIONS[..], &FOR_PROFILES, &["name"]]
                .concat()
                .into_iter()
                .filter(|_| has_steps(component)),
        );
        let is_current = |key: &String| {
            key.strip_prefix('_')
                .is_some_and(|word| !has_steps(component) || ACTIONS.contains(&word))
        };
        let is_legacy = BUILT_IN_COMPONENTS.iter().any(|(name, _)| *name == component)
            && !keys.keys().any(is_current);
        for (key, value) in keys {
            let control = match key.strip_prefix('_') {
                Some(word) if known.contains(&word) => word,
                Some(_) => {
                    let keys: Vec<String> = known.iter().map(|word| format!("_{word}")).collect();
                    let hint = did_you_mean(
                        key,
                        &keys.iter().map(String::as_str).collect::<Vec<_>>(),
                        "keys",
                    );
                    return Err(entry.refusal(
                        Some(key),
                        &format!("has an unknown key `{}`", excerpt(key)),
                        &hint,
                    ));
                }
                None if ["platform_host", "environment_host"].contains(&key.as_str()) => "host",
                None if is_legacy
                    && known.contains(&key.as_str())
                    && !NEVER_BARE.contains(&key.as_str()) =>
                {
                    key
                }
                None => {
                    entry.options.insert(key.clone(), value.clone());
                    continue;
                }
            };
            // A condition that is null is false, and a config may be set to null.
            if !value.is_null() || CONDITIONS.contains(&control) || control == "config" {
                entry.controls.insert(control.to_owned(), value.clone());
            }
        }
        let has = |key: &&str| entry.controls.contains_key(*key);
        if has_steps(component) && ACTIONS.into_iter().filter(has).count() != 1 {
            let why = "needs just one of `_command`, `_task`, `_profile` and `_config`";
            return Err(entry.refusal(None, why, "write one entry for each thing to do"));
        }
        match FOR_PROFILES.into_iter().find(has).filter(|_| !has(&"profile")) {
            Some(key) => Err(entry.refusal(
                Some(key),
                &format!("has `_{key}`, which is for `_profile`"),
                "remove it",
            )),
            None => Ok(entry),
        }
    }

    pub fn sets_config(&self) -> bool {
        self.controls.contains_key("config") || self.source.value.to_string().contains("#[")
    }

    pub fn control(&self, key: &str) -> Option<&Json> {
        self.controls.get(key)
    }

    /// `why` follows the entry's name.
    pub fn refusal(&self, key: Option<&str>, why: &str, hint: &str) -> Box<Diagnostic> {
        self.flaw(
            key,
            Error::new(
                Code::BadProfile,
                format!("the entry `{}` {why}", excerpt(&self.source.name)),
                hint,
            ),
        )
    }

    /// It is shown at the key, with or without its underscore, or else at the entry.
    pub fn flaw(&self, key: Option<&str>, error: Error) -> Box<Diagnostic> {
        let key = key.or(error.field.as_deref()).map(|key| key.trim_start_matches('_'));
        let found =
            self.source.keys.iter().find(|(own, _)| Some(own.trim_start_matches('_')) == key);
        let location = found.map_or(&self.source.location, |(_, location)| location);
        Box::new(diagnostic(Error { code: Code::BadProfile, ..error }, location))
    }
}

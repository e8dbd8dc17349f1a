//! Works out a step's options, and guards passwords and removals against the value language.

use gristmill_expression::values::{expand_secret, items, may_expand, plain};
use gristmill_proto::{Code, Error, Result};
use serde_json::{Map, Value as Json};

use super::action::Working;
use crate::tree::{Command, Effect, Handler, Secrecy};
use crate::values::Reach;

pub(super) static GUESSED: Secrecy = Secrecy::Guessed(Vec::new());

impl Working<'_, '_> {
    /// A password may hold any character.
    pub async fn guarded(
        &mut self,
        secrecy: &Secrecy,
        name: &str,
        written: &Json,
        part: &str,
    ) -> Result<Json> {
        let is_password = |text: &&str| {
            !text.starts_with(['#', '&', '?'])
                && !text.contains("<<")
                && !text.contains("@{")
                && secrecy.is_password(name, text)
        };
        match written.as_str().filter(is_password) {
            Some(text) if self.values.reach >= Reach::Again => {
                expand_secret(text, self.values).await
            }
            _ => self.value(written, part).await,
        }
    }

    async fn members(
        &mut self,
        written: &Map<String, Json>,
        secrecy: &Secrecy,
        part: &str,
    ) -> Result<Map<String, Json>> {
        let mut members = Map::new();
        for (name, written) in written {
            let keys = self.value(&name.as_str().into(), part).await?;
            let value = self
                .guarded(secrecy, name, written, part)
                .await
                .map_err(|error| error.at_field(name))?;
            members.extend(items(&keys).iter().map(|key| (plain(key), value.clone())));
        }
        Ok(members)
    }

    /// Where they are all within one option, or are no command's.
    pub async fn options(&mut self, part: &str) -> Result<Map<String, Json>> {
        self.members(&self.step.entry.options, &GUESSED, part).await
    }

    pub async fn options_of(&mut self, command: &Command) -> Result<Map<String, Json>> {
        let (all, mut options) = (&self.step.entry.options, Map::new());
        let is_secret = all.get("secret") == Some(&Json::Bool(true))
            || matches!(command.handler, Handler::Module(_));
        for (key, written) in all {
            let name = present_name(command, key.clone());
            let secrecy = match command
                .parameters
                .iter()
                .find(|each| each.name == name)
                .map(|each| &each.secrecy)
            {
                Some(own @ Secrecy::Whole) if is_secret => own,
                Some(own @ (Secrecy::AllBut(_) | Secrecy::Guessed(_))) if written.is_object() => {
                    own
                }
                _ => &GUESSED,
            };
            let (keys, doubts) = (self.value(&key.as_str().into(), "").await?, self.unsure.len());
            let value = match written.as_object() {
                Some(members) => self.members(members, secrecy, &name).await.map(Json::from),
                None => self.guarded(secrecy, key, written, &name).await,
            };
            let value = value.map_err(|error| error.at_field(key))?;
            let is_removal = matches!(command.effect, Effect::Removes | Effect::RemovesUnless(_));
            if is_removal && self.unsure.len() == doubts && has_shrunk(written, &value) {
                let cause = format!(
                    "`{key}` gives nothing, in whole or in part, so more might be removed than is meant"
                );
                return Err(Error::new(
                    Code::BadValue,
                    cause,
                    "check what it names, or give the step a `_when`",
                )
                .at_field(key));
            }
            options.extend(
                items(&keys).iter().map(|key| (present_name(command, plain(key)), value.clone())),
            );
        }
        Ok(options)
    }
}

fn has_shrunk(written: &Json, value: &Json) -> bool {
    may_expand(written)
        && !written.is_object()
        && (value == "" || items(value).len() < items(written).len())
}

/// Early versions of Zimagi had `x_name` for `x_key`.
fn present_name(command: &Command, name: String) -> String {
    let renamed = [("_name", "_key"), ("_names", "_keys")]
        .into_iter()
        .find_map(|(old, new)| Some(format!("{}{new}", name.strip_suffix(old)?)));
    renamed
        .filter(|new| !command.has_parameter(&name) && command.has_parameter(new))
        .unwrap_or(name)
}

//! What the value language sees within a command: only what its caller may read.

mod functions;
mod options;
mod rows;
mod settings;

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use gristmill_access::random_id;
use gristmill_expression::values::{self, Answer, Question, World, plain};
use gristmill_ingest::state_of;
use gristmill_proto::{Error, Result};
use gristmill_store::{Entry, EntryKind};
use serde_json::{Map, Value as Json};

use crate::builtin::{CONFIG_MANAGERS, CONFIG_READERS, checked_name};
use crate::conversation::Conversations;
use crate::output::spellings;
use crate::session::denied;
use crate::{Baggage, Session};

/// How far a value may reach.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    /// Only the specs, and no database.
    Specs,
    /// Stored configuration and state too.
    Entries,
    /// Rows too. It still changes nothing, and starts no provider.
    Rows,
    /// All but renewing a token, since this has been worked out before.
    Again,
    All,
}

/// What a run has come to know.
#[derive(Clone, Default)]
pub(crate) struct Known {
    /// What was given or set. It goes over stored configuration.
    pub given: Map<String, Json>,
    /// A profile's own, which stored configuration goes over.
    pub defaults: Map<String, Json>,
    /// Names whose values rest on what is out of reach.
    pub unsure: Vec<String>,
    pub secrets: Vec<String>,
}

/// What one copy of a profile's entry stands for.
#[derive(Clone, Default)]
pub(crate) struct Repeat {
    /// Its key, if it is of a map, and its value.
    pub element: Option<(Option<String>, Json)>,
    pub scopes: Map<String, Json>,
}

pub(crate) struct Values<'s> {
    pub session: &'s Session,
    pub known: Known,
    pub repeat: Repeat,
    pub reach: Reach,
    /// Whether the text is a module's own, which may name the modules' settings, and means the same whoever runs it.
    pub is_authored: bool,
    /// A time and a seed, where a second working out must give what the first did.
    pub fixed: Option<(DateTime<Utc>, u64)>,
    /// How many lookups have found nothing for certain.
    pub misses: usize,
    entries: HashMap<(bool, String), Option<Json>>,
    providers: Conversations<'s>,
}

impl<'s> Values<'s> {
    pub fn new(session: &'s Session) -> Self {
        let Baggage { variables, secrets, .. } = &session.baggage;
        Self {
            session,
            known: Known { given: variables.clone(), secrets: secrets.clone(), ..Known::default() },
            repeat: Repeat::default(),
            reach: Reach::All,
            is_authored: false,
            fixed: None,
            misses: 0,
            entries: HashMap::new(),
            providers: Conversations::default(),
        }
    }

    /// For the text of a profile or a task.
    pub fn authored(session: &'s Session, reach: Reach) -> Self {
        Self { reach, is_authored: true, ..Self::new(session) }
    }

    pub async fn expand(&mut self, value: &Json) -> Result<Json> {
        if values::may_expand(value) {
            values::expand(value, self).await
        } else {
            Ok(value.clone())
        }
    }

    /// Stored values may have changed since they were read.
    pub fn refresh(&mut self) {
        self.entries.clear();
    }

    pub fn hide(&mut self, secret: &Json) {
        match secret {
            Json::Array(items) => items.iter().for_each(|item| self.hide(item)),
            Json::Object(members) => members.values().for_each(|member| self.hide(member)),
            Json::Null | Json::Bool(_) => {}
            other if self.known.secrets.contains(&plain(other)) => {}
            other => {
                self.session.output.hide(&[plain(other)]);
                self.known.secrets.extend(spellings(&plain(other)));
            }
        }
    }

    pub async fn config(&mut self, name: &str) -> Result<Option<Json>> {
        self.misses += usize::from(self.known.unsure.iter().any(|unsure| unsure == name));
        if let Some(given) = self.known.given.get(name) {
            return Ok(Some(given.clone()));
        }
        match self
            .entry(EntryKind::Config, name)
            .await?
            .or_else(|| self.known.defaults.get(name).cloned())
        {
            None => self.setting(name).await,
            found => Ok(found),
        }
    }

    async fn entry(&mut self, kind: EntryKind, name: &str) -> Result<Option<Json>> {
        let (session, key) = (self.session, (kind == EntryKind::State, name.to_owned()));
        if self.reach < Reach::Entries
            || !(self.is_authored || session.caller.has_any(&CONFIG_READERS))
            || !session.has_database()
            || name.contains('\0')
        {
            return Ok(None);
        }
        if let Some(read) = self.entries.get(&key) {
            return Ok(read.clone());
        }
        let mut stored = session.stored(kind, name).await?;
        let is_shut =
            stored.take_if(|stored| stored.is_secret && !session.caller.has_any(&CONFIG_MANAGERS));
        // To take it for unknown would send its name in the place of a password.
        if is_shut.is_some() && self.is_authored {
            return Err(denied(format!("`{name}` is secret, and needs the role config-admin")));
        }
        stored.iter().filter(|stored| stored.is_secret).for_each(|stored| self.hide(&stored.value));
        Ok(self.entries.entry(key).or_insert(stored.map(|stored| stored.value)).clone())
    }

    async fn token(&mut self, name: &str, length: usize, renews: bool) -> Result<Option<Json>> {
        const ALPHABET: &[u8; 62] =
            b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";
        let (session, name) = (self.session, format!("token-{name}-{length}"));
        if self.reach < Reach::Again {
            return Ok(None);
        }
        if !session.caller.has_any(&CONFIG_MANAGERS) {
            return Err(denied("a token is kept as state, which needs the role config-admin"));
        }
        let mut token = String::from("t");
        for _ in 0..length {
            token.push(ALPHABET[(random()? % ALPHABET.len() as u64) as usize].into());
        }
        let mut state = state_of(token.into());
        state["secret"] = true.into();
        let entry = Entry::seal(
            &**session.keyring().await?,
            EntryKind::State,
            checked_name(&name, "token")?,
            &state.to_string(),
        )?;
        match renews && self.reach == Reach::All {
            true => session.database().await?.save_entry(entry).await?,
            false => session.database().await?.add_entry(entry).await?,
        }
        self.refresh();
        self.entry(EntryKind::State, &name).await
    }

    fn element(&self, path: &str) -> Option<Json> {
        let (key, element) = self.repeat.element.as_ref()?;
        let part = |path: &str| element.pointer(&format!("/{}", path.replace('.', "/"))).cloned();
        Some(match path {
            "dict_key" if key.is_some() => key.clone().into(),
            "value" => part(path).unwrap_or_else(|| element.clone()),
            _ => part(path).unwrap_or_default(),
        })
    }
}

fn random() -> Result<u64> {
    u64::from_str_radix(&random_id(8)?, 16).map_err(Error::internal)
}

impl World for Values<'_> {
    fn ask<'a>(&'a mut self, question: Question<'a>) -> Answer<'a, Option<Json>> {
        Box::pin(async move {
            let found = match question {
                Question::Config(name) => self.config(name).await?,
                Question::State(name) => self.entry(EntryKind::State, name).await?,
                Question::Token { name, length, renews } => {
                    self.token(name, length, renews).await?
                }
                Question::Rows(selection) => self.rows(selection).await?,
                Question::Function { name, arguments, keywords } => {
                    self.function(name, arguments, keywords).await?
                }
                Question::Element(path) => self.element(path),
                Question::Scope(name) => return Ok(self.repeat.scopes.get(name).cloned()),
            };
            self.misses += usize::from(found.is_none());
            Ok(found)
        })
    }

    fn has_function(&self, name: &str) -> bool {
        functions::exists(self.session.modules.model.as_deref(), name)
    }

    fn set(&mut self, name: &str, value: &Json) {
        self.known.given.insert(name.to_owned(), value.clone());
    }

    fn derive(&mut self, inputs: &[Json], output: &Json) {
        let secrets = &self.known.secrets;
        let is_secret =
            |text: String| secrets.iter().any(|secret| !secret.is_empty() && text.contains(secret));
        if !secrets.is_empty() && inputs.iter().map(plain).any(is_secret) {
            self.hide(output);
        }
    }

    fn now(&self) -> DateTime<Utc> {
        self.fixed.map_or_else(Utc::now, |(moment, _)| moment)
    }

    fn seed(&mut self) -> u64 {
        match &mut self.fixed {
            Some((_, seed)) => {
                *seed = seed.wrapping_add(1);
                *seed
            }
            None => random().unwrap_or_default(),
        }
    }
}

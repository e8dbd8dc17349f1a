//! Works out a value, within bounds.

use gristmill_proto::Result;
use serde_json::{Map, Value as Json};

use super::syntax::{Parser, Piece, Source, Term, token};
use super::text::{embedded, measure, part, spaced_json};
use super::{Answer, Question, World, functions, has_syntax, invalid, plain};

const MAX_LOOKUPS: usize = 100_000;
/// Of all that is looked up and put together for one value.
pub(super) const MAX_BYTES: usize = 64 << 20;
const MAX_NESTING: usize = 64;
/// These give parts of their arguments as they are.
const PICKING: [&str; 9] = [
    "keys",
    "values",
    "value",
    "filter",
    "join",
    "flatten",
    "default",
    "random_keys",
    "random_values",
];

pub(super) struct Expansion<'w> {
    pub world: &'w mut dyn World,
    lookups: usize,
    bytes: usize,
}

/// Lists and maps are walked, keys included. An item or key that becomes null is dropped.
pub async fn expand(value: &Json, world: &mut dyn World) -> Result<Json> {
    Expansion { world, lookups: 0, bytes: 0 }.value(value).await
}

/// A password may hold any character, so it is expanded only if it is one name or token, and no more.
pub async fn expand_secret(text: &str, world: &mut dyn World) -> Result<Json> {
    let is_name = matches!(
        Parser::default().lookup(text),
        Ok(Some((Piece::Lookup { source: Source::Config(..) | Source::State(..), .. }, "")))
    );
    match is_name || token(text).is_ok_and(|token| token.is_some()) {
        true => expand(&text.into(), world).await,
        false => Ok(text.into()),
    }
}

impl Expansion<'_> {
    fn value<'a>(&'a mut self, value: &'a Json) -> Answer<'a, Json> {
        Box::pin(async move {
            Ok(match value {
                Json::String(text) => self.text(text).await?,
                Json::Array(items) => {
                    let mut expanded = Vec::new();
                    for item in items {
                        let value = self.value(item).await?;
                        expanded.extend((item.is_null() || !value.is_null()).then_some(value));
                    }
                    expanded.into()
                }
                Json::Object(members) => {
                    let mut expanded = Map::new();
                    for (key, value) in members {
                        let (keys, value) = (self.text(key).await?, self.value(value).await?);
                        for key in functions::items(&keys) {
                            expanded.insert(plain(key), self.counted(value.clone())?);
                        }
                    }
                    expanded.into()
                }
                other => other.clone(),
            })
        })
    }

    async fn text(&mut self, text: &str) -> Result<Json> {
        if !has_syntax(text) {
            return Ok(text.into());
        }
        if let Some(rest) = text.strip_prefix("?>") {
            return self.conditional(rest).await;
        }
        if let Some((name, length, renews)) = token(text)? {
            let token = self.ask(Question::Token { name, length, renews }).await?;
            return Ok(token.unwrap_or_else(|| text.into()));
        }
        let is_escaped = |doubled: &&str| text.starts_with(doubled);
        let skipped =
            ["%%%%", "%%!", "??>"].into_iter().find(is_escaped).map_or(0, |each| each.len() / 2);
        let pieces = Parser::default().pieces(&text[skipped..])?;
        self.term(&Term::Pieces(pieces)).await
    }

    pub(super) fn term<'a>(&'a mut self, term: &'a Term) -> Answer<'a, Json> {
        Box::pin(async move {
            match term {
                Term::Constant(value) => Ok(value.clone()),
                Term::Pieces(pieces) => match &pieces[..] {
                    [Piece::Lookup { written, source, as_json: false }] => {
                        Ok(self.look_up(source).await?.unwrap_or_else(|| written.as_str().into()))
                    }
                    _ => self.joined(pieces, true).await,
                },
                Term::Quoted(pieces) => self.joined(pieces, false).await,
            }
        })
    }

    async fn joined(&mut self, pieces: &[Piece], trims: bool) -> Result<Json> {
        let (mut text, mut has_changed) = (String::new(), false);
        for piece in pieces {
            let (written, source, as_json) = match piece {
                Piece::Lookup { written, source, as_json } => (written, source, *as_json),
                Piece::Text(plain) => {
                    text += plain;
                    continue;
                }
            };
            match self.look_up(source).await? {
                // A text about a row that is not there would mislead.
                Some(Json::Null) if matches!(source, Source::Reference(_)) => {
                    return Ok(Json::Null);
                }
                Some(value) if as_json || !value.is_null() => {
                    text += &if as_json { spaced_json(&value) } else { embedded(&value) };
                    has_changed = true;
                }
                _ => text += written,
            }
        }
        Ok(if trims && has_changed { text.trim().into() } else { text.into() })
    }

    /// `None` for what is unknown.
    pub(super) async fn look_up(&mut self, source: &Source) -> Result<Option<Json>> {
        match source {
            Source::Config(name, indexes) | Source::State(name, indexes) => {
                let name = plain(&self.term(name).await?);
                let is_state = matches!(source, Source::State(..));
                let question =
                    if is_state { Question::State(&name) } else { Question::Config(&name) };
                match self.ask(question).await? {
                    Some(whole) => self.indexed(whole, indexes).await,
                    None => Ok(None),
                }
            }
            Source::Function { variable, name, arguments } => {
                let value = self.call(name, arguments).await?;
                variable.iter().zip(&value).for_each(|(name, value)| self.world.set(name, value));
                Ok(value)
            }
            Source::Reference(reference) => self.reference(reference).await,
            Source::Element(path) => self.ask(Question::Element(path)).await,
            Source::Scope(name) => self.ask(Question::Scope(name)).await,
        }
    }

    pub(super) async fn indexed(
        &mut self,
        mut value: Json,
        indexes: &[Term],
    ) -> Result<Option<Json>> {
        for index in indexes {
            let Some(inner) = part(&value, &plain(&self.term(index).await?)) else {
                return Ok(None);
            };
            value = inner.clone();
        }
        Ok(Some(value))
    }

    async fn call(&mut self, name: &str, terms: &[(Option<String>, Term)]) -> Result<Option<Json>> {
        let is_own = self.world.has_function(name);
        if !is_own && !functions::is_built_in(name) {
            return Ok(None);
        }
        let (mut arguments, mut keywords) = (Vec::new(), Map::new());
        for (keyword, term) in terms {
            let value = self.term(term).await?;
            match keyword {
                Some(keyword) => drop(keywords.insert(keyword.clone(), value)),
                None => arguments.push(value),
            }
        }
        let inputs: Vec<Json> = arguments.iter().chain(keywords.values()).cloned().collect();
        let value = if is_own {
            self.ask(Question::Function { name, arguments: &arguments, keywords: &keywords })
                .await?
        } else {
            let value = functions::call(name, arguments, keywords, self.world);
            Some(self.counted(value.map_err(|why| invalid(format!("`#{name}` {why}")))?)?)
        };
        if let Some(value) = value.as_ref().filter(|_| !PICKING.contains(&name)) {
            self.world.derive(&inputs, value);
        }
        Ok(value)
    }

    pub(super) async fn ask(&mut self, question: Question<'_>) -> Result<Option<Json>> {
        self.lookups += 1;
        if self.lookups > MAX_LOOKUPS {
            return Err(invalid(format!("a value has more than {MAX_LOOKUPS} lookups")));
        }
        self.world.ask(question).await?.map(|value| self.counted(value)).transpose()
    }

    fn counted(&mut self, value: Json) -> Result<Json> {
        let (bytes, nesting) = measure(&value);
        self.bytes += bytes;
        if self.bytes > MAX_BYTES || nesting > MAX_NESTING {
            let most = MAX_BYTES >> 20;
            return Err(invalid(format!(
                "a value grows beyond {most} MiB, or {MAX_NESTING} levels"
            )));
        }
        Ok(value)
    }
}

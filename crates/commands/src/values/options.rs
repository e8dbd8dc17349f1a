//! Puts a command's options through the value language, once.

use gristmill_expression::values::{expand_secret, may_expand, plain};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::excerpt;
use serde_json::{Map, Value as Json};

use super::Values;
use crate::Session;
use crate::engine::Request;
use crate::tree::{Command, Handler, LITERAL, LOCK, Manner, Parameter, Secrecy, is_common};

impl Session {
    /// `None` if there is nothing to work out.
    pub(crate) async fn expand_options<'e>(
        &mut self,
        request: &Request<'e>,
    ) -> Result<Option<Request<'e>>> {
        let Request { command, options, .. } = request;
        self.output.hide(&self.baggage.secrets);
        let is_open = |(name, value): (&String, &Json)| {
            may_expand(value) && (name == LOCK || !is_common(name))
        };
        if command.handling.is_literal || options.flag(LITERAL) || !options.0.iter().any(is_open) {
            return Ok(None);
        }
        let mut values = Values::new(self);
        let given = Box::pin(self.unless_cancelled(values.options(command, &options.0))).await?;
        let options = command.check_options(given)?;
        let found = std::mem::take(&mut values.known.secrets);
        drop(values);
        let secrets = command.mask_secrets(&options).1;
        self.output.hide(&secrets);
        self.baggage.secrets = found;
        Ok(Some(Request {
            command,
            manner: Manner::of_command(command, &options)?,
            options,
            secrets,
        }))
    }
}

/// Leaving it out would mean something else, such as all rows.
fn nothing(typed: &Json) -> Error {
    let cause = format!("`{}` gives nothing", excerpt(&plain(typed)));
    Error::new(
        Code::BadValue,
        cause,
        "check what it names, or give it a default with `#default(…, VALUE)`",
    )
}

impl Values<'_> {
    async fn options(
        &mut self,
        command: &Command,
        typed: &Map<String, Json>,
    ) -> Result<Map<String, Json>> {
        let mut options = typed.clone();
        if let Some(lock) = options.get_mut(LOCK) {
            *lock = self.one(lock, false).await?;
        }
        for Parameter { name, secrecy, default, .. } in &command.parameters {
            let Some(value) = options.get_mut(name).filter(|value| may_expand(value)) else {
                continue;
            };
            self.is_authored = default.is_some() && default.as_deref() == value.as_str();
            let is_whole = matches!(secrecy, Secrecy::Whole)
                && (typed.get("secret") == Some(&Json::Bool(true))
                    || matches!(command.handler, Handler::Module(_)));
            *value = match &*value {
                Json::Array(items) => {
                    let mut all = Vec::new();
                    for item in items {
                        match self.one(item, is_whole).await? {
                            Json::Array(more) if more.is_empty() => return Err(nothing(item)),
                            Json::Array(more) => all.extend(more),
                            one => all.push(one),
                        }
                    }
                    all.into()
                }
                Json::Object(entries) => {
                    let mut all = Map::new();
                    for (key, typed) in entries {
                        let text = typed.as_str().unwrap_or_default();
                        let value = match secrecy.is_password(key, text) {
                            true => expand_secret(text, self).await?,
                            false => self.expand(typed).await?,
                        };
                        all.insert(key.clone(), value);
                    }
                    all.into()
                }
                one => self.one(one, is_whole).await?,
            };
        }
        options.insert(LITERAL.to_owned(), true.into());
        Ok(options)
    }

    async fn one(&mut self, typed: &Json, is_secret: bool) -> Result<Json> {
        let value = if is_secret {
            expand_secret(&plain(typed), self).await?
        } else {
            self.expand(typed).await?
        };
        if value.is_null() { Err(nothing(typed)) } else { Ok(value) }
    }
}

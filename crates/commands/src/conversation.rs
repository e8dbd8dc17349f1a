//! A provider that works for a command: it may send messages, keep state, and call other commands and providers.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;

use futures::future::BoxFuture;
use gristmill_expression::values::plain;
use gristmill_ingest::state_of;
use gristmill_plugin::{Connection, Note, Reply};
use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{Provider, excerpt};
use gristmill_store::{Entry, EntryKind};
use serde_json::{Map, Value as Json, json};
use tokio::sync::mpsc;

use crate::builtin::{CONFIG_MANAGERS, MAX_VALUE_BYTES, Stored, checked_name};
use crate::session::denied;
use crate::values::{Reach, Values};
use crate::{Session, Words};

const MAX_DEPTH: usize = 8;
const MAX_PROVIDERS: usize = 64;
const MAX_DATA_BYTES: usize = 64 << 20;

pub(crate) struct Conversation<'s> {
    session: &'s Session,
    connection: Connection,
    notes: mpsc::Receiver<Note>,
    /// The named values that it has sent as its result.
    data: Map<String, Json>,
    data_bytes: usize,
    others: Conversations<'s>,
}

/// One process for each provider and set of options, started when it is first needed.
#[derive(Default)]
pub(crate) struct Conversations<'s> {
    running: HashMap<String, Conversation<'s>>,
    depth: usize,
}

impl<'s> Conversations<'s> {
    pub async fn with(
        &mut self,
        session: &'s Session,
        provider: &Provider,
        options: Map<String, Json>,
    ) -> Result<&mut Conversation<'s>> {
        if self.depth >= MAX_DEPTH {
            let cause = format!("providers call each other more than {MAX_DEPTH} deep");
            return Err(Error::new(Code::ProviderFailed, cause, "look for one that calls itself"));
        }
        if self.running.len() >= MAX_PROVIDERS {
            self.running.clear();
        }
        Ok(match self.running.entry(json!([provider.plugin, provider.name, options]).to_string()) {
            Slot::Occupied(known) => known.into_mut(),
            Slot::Vacant(place) => {
                let new = place.insert(Conversation::open(session, provider, options).await?);
                new.others.depth = self.depth + 1;
                new
            }
        })
    }
}

/// Passes on what the provider says while `work` runs, and all of it before `work`'s own outcome.
async fn attending<T>(
    session: &Session,
    notes: &mut mpsc::Receiver<Note>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let mut work = Box::pin(session.unless_cancelled(work));
    let outcome = loop {
        tokio::select! {
            Some(note) = notes.recv() => session.pass_on(note).await,
            outcome = &mut work => break outcome,
        }
    };
    while let Ok(note) = notes.try_recv() {
        session.pass_on(note).await;
    }
    outcome
}

impl<'s> Conversation<'s> {
    pub async fn open(
        session: &'s Session,
        provider: &Provider,
        mut options: Map<String, Json>,
    ) -> Result<Self> {
        for option in &provider.options {
            if let Some(name) = option
                .config
                .as_ref()
                .filter(|_| options.get(&option.name).is_none_or(Json::is_null))
            {
                let value = session.supplied(name).await?.unwrap_or_else(|| option.default.clone());
                options.insert(option.name.clone(), value);
            }
        }
        let (model, (sender, mut notes)) = (session.modules.usable_model()?, mpsc::channel(16));
        let host = session.host(model, sender).await?;
        let connection = attending(session, &mut notes, Connection::open(host, provider)).await?;
        let types: Vec<&String> = model.types.iter().map(|data| &data.name).collect();
        let more = json!({
            "owner": session.record.command, "spec": {}, "series": [], "state_id": format!("{}:{}", provider.plugin, provider.name),
            "user": session.caller.name, "types": types,
        });
        let greeting = connection.greeting(options, more);
        let mut own = Self {
            session,
            connection,
            notes,
            data: Map::new(),
            data_bytes: 0,
            others: Conversations::default(),
        };
        let answer = own.call(greeting).await?;
        own.connection.check_version(&answer).map(|()| own)
    }

    pub fn call<'c>(&'c mut self, request: Json) -> BoxFuture<'c, Result<Json>> {
        Box::pin(async move {
            let (session, mut next) = (self.session, Some(request));
            loop {
                let exchange = async {
                    if let Some(message) = &next {
                        self.connection.send(message).await?;
                    }
                    self.connection.next().await
                };
                next = match attending(session, &mut self.notes, exchange).await? {
                    Reply::Result(result) => return Ok(result),
                    Reply::Rows(_) => {
                        return Err(self
                            .connection
                            .misbehaved("sent rows, which only an import takes"));
                    }
                    Reply::GetState(name) => {
                        Some(found(self.state(&name).await?.map(|stored| stored.value)))
                    }
                    Reply::SetState(name, value) => {
                        self.set_state(&name, value).await.map(|()| None)?
                    }
                    Reply::Request(request) => self.answer(request.into()).await?,
                };
            }
        })
    }

    /// One that is secret is only for those who could reveal it.
    async fn state(&self, name: &str) -> Result<Option<Stored>> {
        let stored = self.session.stored(EntryKind::State, checked_name(name, "state")?).await?;
        if let Some(secret) = stored.as_ref().filter(|stored| stored.is_secret) {
            if !self.session.caller.has_any(&CONFIG_MANAGERS) {
                return Err(denied(format!(
                    "the state `{name}` is secret, and needs the role config-admin"
                )));
            }
            self.session.output.hide(&[plain(&secret.value)]);
        }
        Ok(stored)
    }

    async fn set_state(&self, name: &str, value: Option<Json>) -> Result<()> {
        let (name, database) = (checked_name(name, "state")?, self.session.database().await?);
        let is_secret = self.state(name).await?.is_some_and(|stored| stored.is_secret);
        let stored = |value| {
            let mut state = state_of(value);
            state["secret"] = is_secret.into();
            state.to_string()
        };
        match value.map(stored) {
            None => database.remove_entries(EntryKind::State, Some(name)).await.map(drop),
            Some(json) if json.len() > MAX_VALUE_BYTES => {
                Err(self.connection.misbehaved("set state of more than 1 MiB"))
            }
            Some(json) => {
                database
                    .save_entry(Entry::seal(
                        &**self.session.keyring().await?,
                        EntryKind::State,
                        name,
                        &json,
                    )?)
                    .await
            }
        }
    }

    /// `None` if it waits for no answer. What it asked for may fail, and that is for it to deal with.
    async fn answer(&mut self, mut request: Json) -> Result<Option<Json>> {
        let options = match request["options"].take() {
            Json::Object(options) => options,
            Json::Null => Map::new(),
            _ => return Err(self.connection.misbehaved("sent `options` that are no object")),
        };
        let text = |key: &str| request[key].as_str().map(str::to_owned);
        let outcome = match (text("data"), text("get_config"), text("ask"), &request["run"]) {
            (Some(name), ..) => {
                self.data_bytes += name.len() + request["value"].to_string().len();
                if self.data_bytes > MAX_DATA_BYTES {
                    return Err(self.connection.misbehaved("sent a result of more than 64 MiB"));
                }
                self.data.insert(name, request["value"].take());
                return Ok(None);
            }
            (_, Some(name), ..) => {
                return Ok(Some(found(
                    Values::authored(self.session, Reach::All).config(&name).await?,
                )));
            }
            (_, _, Some(plugin), _) => {
                self.ask(&plugin, options, &request).await.map(|result| (result, 0))
            }
            (.., Json::String(words)) => {
                let command = words.split_whitespace().map(str::to_owned).collect();
                self.session.call(Words::Typed { command, options }, None).await
            }
            (.., Json::Array(words)) => {
                self.session.call(Words::Plain(words.iter().map(plain).collect()), None).await
            }
            _ => return Err(self.connection.misbehaved("sent a request that names nothing")),
        };
        Ok(Some(match outcome {
            Ok((result, exit_status)) => json!({"result": result, "exit_status": exit_status}),
            Err(error) if self.session.canceller.reason().is_some() => return Err(error),
            Err(Error { code, cause, hint, .. }) => {
                json!({"error": {"code": code.as_str(), "cause": cause, "hint": hint}})
            }
        }))
    }

    async fn ask(
        &mut self,
        plugin: &str,
        options: Map<String, Json>,
        request: &Json,
    ) -> Result<Json> {
        let (model, name) =
            (self.session.modules.usable_model()?, request["name"].as_str().unwrap_or_default());
        let refusal = |why: String| {
            let cause = format!("the {} provider `{}` {why}", excerpt(plugin), excerpt(name));
            Error::new(Code::ProviderFailed, cause, "a module declares it under `plugin`")
        };
        let provider =
            model.provider(plugin, name).ok_or_else(|| refusal("is not declared".to_owned()))?;
        let options = provider.check_keywords(options).map_err(refusal)?;
        let or = |key: &str, empty: Json| {
            Some(request[key].clone()).filter(|given| !given.is_null()).unwrap_or(empty)
        };
        let call = json!({"call": "method", "method": request["method"], "arguments": or("arguments", json!([])), "keywords": or("keywords", json!({}))});
        let outcome = self.others.with(self.session, provider, options).await?.call(call).await;
        // One that has failed is gone, and the next call starts another.
        outcome.inspect_err(|_| self.others.running.clear())
    }

    /// Runs a command's or a task's body to its end, and returns its result.
    pub async fn run(mut self, options: Map<String, Json>) -> Result<Json> {
        let result = self.call(json!({"call": "run", "options": options})).await?;
        let Self { session, connection, mut notes, data, .. } = self;
        let _ = attending(session, &mut notes, async {
            connection.close().await;
            Ok(())
        })
        .await;
        Ok(if result.is_null() && !data.is_empty() { data.into() } else { result })
    }
}

fn found(value: Option<Json>) -> Json {
    value.map_or_else(|| json!({}), |value| json!({"value": value}))
}

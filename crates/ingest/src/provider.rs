//! Calls a module's providers, and answers what they ask meanwhile.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use gristmill_plugin::{Connection, Reply, Rows};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Import, Kind, Value};
use serde_json::{Map, Value as Json, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::workshop::{Workshop, state_of};

/// The import, calculation or dataset that a provider works for.
pub(crate) struct Owner<'o> {
    pub name: &'o str,
    pub spec: &'o Json,
    /// The series of rows that it reads.
    pub series: Vec<&'o str>,
}

impl<'o> Owner<'o> {
    pub fn of(import: &'o Import) -> Self {
        Self {
            name: &import.name,
            spec: &import.spec,
            series: import.targets.iter().map(|target| target.group.as_str()).collect(),
        }
    }
}

pub(crate) struct Running<'w> {
    workshop: &'w Workshop,
    connection: Connection,
}

impl<'w> Running<'w> {
    pub fn start(
        workshop: &'w Workshop,
        plugin: &str,
        name: &str,
        options: &Map<String, Json>,
        owner: &Owner,
    ) -> Result<Self> {
        let provider = workshop
            .model
            .provider(plugin, name)
            .ok_or_else(|| Error::internal(format!("the model lacks the provider `{name}`")))?;
        let (mut options, mut host) = (options.clone(), workshop.host.clone());
        for option in &provider.options {
            if let Some(config) = option
                .config
                .as_ref()
                .filter(|_| options.get(&option.name).is_none_or(Json::is_null))
            {
                let stored = workshop.config(config)?;
                let secret = stored.as_ref().filter(|stored| stored["secret"] == true);
                host.secrets
                    .extend(secret.and_then(|stored| stored["value"].as_str()).map(str::to_owned));
                options.insert(
                    option.name.clone(),
                    stored.map_or_else(
                        || option.default.clone(),
                        |mut stored| stored["value"].take(),
                    ),
                );
            }
        }
        let mut running =
            Self { workshop, connection: workshop.wait(Connection::open(host, provider))? };
        let state_id =
            format!("import:{}:{:016x}", owner.name, xxh3_64(owner.spec.to_string().as_bytes()));
        let more = json!({"owner": owner.name, "spec": owner.spec, "series": owner.series, "state_id": state_id});
        let answer = running.call(&running.connection.greeting(options, more))?;
        running.connection.check_version(&answer).map(|()| running)
    }

    pub fn misbehaved(&self, what: &str) -> Error {
        self.connection.misbehaved(what)
    }

    pub fn call(&mut self, request: &Json) -> Result<Json> {
        let unasked = self.misbehaved(&format!("sent rows in answer to {}", request["call"]));
        self.call_for_rows(request, &mut |_| Err(unasked.clone()))
    }

    /// For a call whose result has an item for each of its `count` inputs.
    pub fn call_for_each(&mut self, request: &Json, count: usize) -> Result<Vec<Json>> {
        match self.call(request)? {
            Json::Array(results) if results.len() == count => Ok(results),
            _ => Err(self.misbehaved(&format!(
                "answered {} with no list of {count} results",
                request["call"]
            ))),
        }
    }

    pub fn call_for_rows(
        &mut self,
        request: &Json,
        take: &mut dyn FnMut(Rows) -> Result<()>,
    ) -> Result<Json> {
        let workshop = self.workshop;
        workshop.wait(self.connection.send(request))?;
        loop {
            match workshop.wait(self.connection.next())? {
                Reply::Result(result) => return Ok(result),
                Reply::Rows(rows) if rows.rows.is_empty() && rows.columns.is_empty() => {}
                Reply::Rows(rows) => take(rows)?,
                Reply::Request(_) => {
                    return Err(self.misbehaved("asked for what only a command or a task may"));
                }
                Reply::GetState(name) => {
                    let answer = workshop
                        .stored_state(&name)?
                        .map_or_else(|| json!({}), |stored| json!({"value": stored["value"]}));
                    workshop.wait(self.connection.send(&answer))?;
                }
                Reply::SetState(name, value) => {
                    workshop
                        .set_state(name, value.map(state_of))
                        .map_err(|why| self.misbehaved(&format!("set state {why}")))?;
                }
            }
        }
    }

    pub fn close(self) {
        self.workshop.block_on(self.connection.close());
    }
}

/// One process for each provider and set of options, started when it is first needed.
pub(crate) struct Providers<'w> {
    workshop: &'w Workshop,
    owner: Owner<'w>,
    running: HashMap<String, Running<'w>>,
}

impl<'w> Providers<'w> {
    pub fn new(workshop: &'w Workshop, owner: Owner<'w>) -> Self {
        Self { workshop, owner, running: HashMap::new() }
    }

    pub fn get(
        &mut self,
        plugin: &str,
        name: &str,
        options: &Map<String, Json>,
    ) -> Result<&mut Running<'w>> {
        Ok(match self.running.entry(json!([plugin, name, options]).to_string()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                place.insert(Running::start(self.workshop, plugin, name, options, &self.owner)?)
            }
        })
    }

    pub fn close(self) {
        self.running.into_values().for_each(Running::close);
    }
}

/// A value as providers get it.
pub(crate) fn to_json(value: &Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Integer(number) => (*number).into(),
        Value::Float(number) => (*number).into(),
        Value::Boolean(flag) => (*flag).into(),
        Value::Decimal(_) | Value::Json(_) => {
            serde_json::from_str(&value.to_string()).unwrap_or_default()
        }
        other => other.to_string().into(),
    }
}

pub(crate) fn from_json(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Boolean(flag),
        Json::String(text) => Value::Text(text),
        Json::Number(number) => {
            let kind =
                if number.as_str().contains(['.', 'e', 'E']) { Kind::Float } else { Kind::Integer };
            kind.parse(number.as_str())
                .or_else(|_| Kind::Decimal.parse(number.as_str()))
                .unwrap_or_else(|_| Value::Text(number.to_string()))
        }
        other => Value::json(other.clone()).unwrap_or_else(|_| Value::Text(other.to_string())),
    }
}

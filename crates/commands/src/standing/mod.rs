//! What specs declare to run by itself: triggers and agents. Each is stored when its module is
//! installed, so that the leader needs no module, and runs as whoever installed that.

mod agents;
mod declare;
mod triggers;

use std::sync::Arc;

use gristmill_expression::values::{items, plain};
use gristmill_proto::{Error, Result};
use gristmill_spec_compiler::{Cause, Model, Trigger};
use gristmill_store::{EntryKind, NewJob};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub(crate) use self::agents::{MAX_COUNT, count_name};
pub(crate) use self::declare::{check_all, check_command};
use crate::Node;
use crate::builtin::begins;
use crate::engine::Order;

/// Among a triggered job's recorded options: the triggers that led to it, its own last.
pub(crate) const CHAIN: &str = "triggered_by";

/// Its JSON is part of the stored format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub name: String,
    pub module: String,
    pub rule: Rule,
    /// With its queue, and no payload.
    pub job: NewJob,
    order: Order,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Rule {
    Rows { data: String, wait: u32 },
    Job { command: String, on: Vec<String>, filters: Json },
    Channel(String),
    Agent { count: u32, times: Vec<(String, Vec<u32>)> },
}

impl Rule {
    /// Whether the events that were made for `old` mean the same to it.
    fn continues(&self, old: &Self, model: &Model) -> bool {
        match (self, old) {
            (Self::Rows { data, .. }, Self::Rows { data: former, .. }) => {
                data == former
                    || model.type_named(data).is_some_and(|data| data.was.as_ref() == Some(former))
            }
            (Self::Job { command, .. }, Self::Job { command: former, .. }) => command == former,
            _ => self == old,
        }
    }

    fn of(trigger: &Trigger, model: &Model) -> Self {
        match &trigger.cause {
            Cause::Rows(data) => Self::Rows { data: model[*data].name.clone(), wait: trigger.wait },
            Cause::Job(command) => {
                let on = trigger.on.iter().map(|&state| state.to_owned()).collect();
                Self::Job { command: command.clone(), on, filters: trigger.filters.clone() }
            }
            Cause::Channel(name) => Self::Channel(name.clone()),
        }
    }
}

/// Whether an option has the wanted value, or is a list that holds it.
fn fits(given: &Json, wanted: &Json) -> bool {
    match (given, wanted) {
        (_, Json::Object(members)) => members.iter().all(|(name, value)| fits(&given[name], value)),
        (_, Json::Array(any)) => any.iter().any(|value| fits(given, value)),
        (Json::Array(items), _) => items.iter().any(|item| fits(item, wanted)),
        _ => plain(given) == plain(wanted),
    }
}

impl Node {
    /// By name.
    pub(crate) async fn standing(&self, kind: EntryKind) -> Result<Vec<Standing>> {
        let (database, mut all) = (self.database().await?, Vec::new());
        for name in database.entry_names(kind).await? {
            self.keyring().await?;
            let stored =
                database.entry_json(kind, &name).await?.map(serde_json::from_value::<Standing>);
            all.extend(stored.transpose().map_err(Error::internal)?);
        }
        Ok(all)
    }

    async fn stored_triggers(&self) -> Result<Arc<Vec<Standing>>> {
        self.triggers
            .get("", || async { self.standing(EntryKind::Trigger).await.map(Arc::new) })
            .await
    }

    /// Those that are installed, and those of a `model` that may be yet to be.
    pub(crate) async fn trigger_rules(&self, model: Option<&Model>) -> Result<Vec<(String, Rule)>> {
        let mut rules: Vec<_> = self
            .stored_triggers()
            .await?
            .iter()
            .map(|each| (each.name.clone(), each.rule.clone()))
            .collect();
        for (model, trigger) in model
            .iter()
            .flat_map(|model| model.triggers.iter().map(move |trigger| (model, trigger)))
        {
            if rules.iter().all(|(name, _)| *name != trigger.name) {
                rules.push((trigger.name.clone(), Rule::of(trigger, model)));
            }
        }
        Ok(rules)
    }

    /// Adds whom the job's end is to be told to, and which triggers it sets off.
    pub(crate) async fn with_consequences(
        &self,
        job: NewJob,
        model: Option<&Model>,
    ) -> Result<NewJob> {
        self.with_rules(job, self.trigger_rules(model).await?).await
    }

    async fn with_rules(&self, mut job: NewJob, rules: Vec<(String, Rule)>) -> Result<NewJob> {
        job.notices = self.with_notice_rules(&job.command, job.notices.take()).await?;
        let mut by_state = json!({});
        for (name, rule) in rules {
            if let Rule::Job { command, on, filters } = rule
                && begins(&job.command, &command)
                && fits(&job.options, &filters)
            {
                for state in on {
                    let earlier = by_state[&state].as_array().cloned().unwrap_or_default();
                    by_state[state] = earlier.into_iter().chain([name.as_str().into()]).collect();
                }
            }
        }
        if by_state != json!({}) {
            let mut notices: Json =
                job.notices.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
            notices["triggers"] = by_state;
            job.notices = Some(notices.to_string());
        }
        Ok(job)
    }

    /// The job that it makes now, with the modules that are installed.
    async fn job_of(&self, mut job: NewJob, order: &Order) -> Result<NewJob> {
        let queued = job.queued.get_or_insert_default();
        queued.payload = Some(order.seal(self.keyring().await?)?);
        queued.release = self.database().await?.current_release().await?.map(|release| release.id);
        let mut rules = self.trigger_rules(None).await?;
        if order.baggage.stopped_loop.is_some() {
            // Only the triggers outside its chain may hear of it.
            rules.retain(|(name, _)| !items(&job.options[CHAIN]).contains(&name.as_str().into()));
        }
        self.with_rules(job, rules).await
    }
}

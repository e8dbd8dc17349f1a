//! Turns the events that wait into jobs, each exactly once. It is the leader's duty, and safe for a deposed one.

use std::collections::HashMap;
use std::time::Duration;

use gristmill_access::{digest, random_id};
use gristmill_proto::{Error, Result};
use gristmill_store::{Event, Events, Job, JobFilter, MAX_EVENT_IDS};
use serde_json::{Value as Json, json};

use super::{CHAIN, Rule, Standing};
use crate::Node;

/// How many changes of rows share one job, at most.
const MAX_BATCH: usize = 1000;
const JOBS_AT_ONCE: usize = 100;
/// A trigger may be set off by its own work, as when that settles after a round or two.
const MAX_ROUNDS: usize = 5;

impl Standing {
    pub(crate) fn duty(&self) -> String {
        format!("trigger {}", self.name)
    }
}

/// All that a batch says, as one event.
fn merged(data: &str, events: &[Event]) -> Json {
    let sum = |key: &str| events.iter().filter_map(|event| event.body[key].as_u64()).sum::<u64>();
    let ids = |key: &str| {
        let all = events
            .iter()
            .filter_map(|event| event.body[key].as_array())
            .flatten()
            .filter_map(Json::as_i64);
        all.collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .take(MAX_EVENT_IDS)
            .collect::<Vec<_>>()
    };
    let moment = |event: &&Event| {
        event.body["since"]
            .as_str()
            .and_then(|text| chrono::DateTime::parse_from_rfc3339(text).ok())
    };
    json!({
        "type": data, "count": sum("created") + sum("updated") + sum("removed"),
        "created": sum("created"), "updated": sum("updated"), "removed": sum("removed"),
        "ids": ids("ids"), "removed_ids": ids("removed_ids"),
        "since": events.iter().min_by_key(moment).map(|event| &event.body["since"]),
        "jobs": events.iter().map(|event| event.job).collect::<Vec<_>>(),
    })
}

impl Node {
    /// Returns whether it made a job. One trigger's fault does not hold up the others.
    pub async fn fire_triggers(&self, of: Events) -> Result<bool> {
        let (database, triggers) = (self.database().await?, self.stored_triggers().await?);
        let is_concerned =
            |each: &&Standing| matches!(each.rule, Rule::Rows { .. }) == (of == Events::OfRows);
        if !triggers.iter().any(|each| is_concerned(&each)) {
            return Ok(false);
        }
        let mut outcome = Ok(false);
        for (name, _, age) in database.waiting_events(of).await? {
            let Some(trigger) = triggers.iter().filter(is_concerned).find(|each| each.name == name)
            else {
                continue;
            };
            let fired = match trigger.rule {
                Rule::Rows { wait, .. } if age < Duration::from_secs(wait.into()) => continue,
                Rule::Rows { .. } => self.fire_batch(trigger).await,
                _ => self.fire_each(trigger).await,
            };
            let named = |error: Error| Error { cause: format!("{name}: {}", error.cause), ..error };
            outcome = outcome.and_then(|earlier| Ok(fired.map_err(named)? || earlier));
        }
        outcome
    }

    /// While its last job has not ended, changes gather.
    async fn fire_batch(&self, trigger: &Standing) -> Result<bool> {
        let (database, of, last) =
            (self.database().await?, Events::OfRows, self.last_job(&trigger.duty()).await?);
        if last
            .as_ref()
            .is_some_and(|(_, job)| job.as_ref().is_some_and(|job| job.finished.is_none()))
        {
            return Ok(false);
        }
        let mut events = database.events(of, &trigger.name, true, MAX_BATCH).await?;
        if events.is_empty() {
            let fresh = database.events(of, &trigger.name, false, MAX_BATCH).await?;
            database.batch_events(of, &fresh, &random_id(16)?).await?;
            events = database.events(of, &trigger.name, true, MAX_BATCH).await?;
        }
        let Some(batch) = events.first().and_then(|event| event.batch.clone()) else {
            return Ok(false);
        };
        events.retain(|event| event.batch.as_ref() == Some(&batch));
        self.fire(trigger, of, &events, &batch, last.map(|(id, _)| id))
            .await
            .map(|job| job.is_some())
    }

    async fn fire_each(&self, trigger: &Standing) -> Result<bool> {
        let mut last = self.last_job(&trigger.duty()).await?.map(|(id, _)| id);
        let events = self
            .database()
            .await?
            .events(Events::Others, &trigger.name, false, JOBS_AT_ONCE)
            .await?;
        for one in events.chunks(1) {
            let name = format!("{} {}", one[0].id, one[0].recorded);
            last = self.fire(trigger, Events::Others, one, &name, last).await?.or(last);
        }
        Ok(!events.is_empty())
    }

    /// Its number, and its record unless retention has taken that.
    async fn last_job(&self, duty: &str) -> Result<Option<(i64, Option<Job>)>> {
        Ok(self.duties(duty).await?.remove(duty))
    }

    pub(crate) async fn jobs_by_id(&self, ids: Vec<i64>) -> Result<HashMap<i64, Job>> {
        let mut jobs = HashMap::new();
        for some in ids.chunks(500) {
            let filter = JobFilter { ids: Some(some.to_vec()), ..JobFilter::default() };
            let found = self.database().await?.jobs(&filter, some.len() as u64).await?;
            jobs.extend(found.into_iter().map(|job| (job.id, Job { payload: None, ..job })));
        }
        Ok(jobs)
    }

    /// `batch` names the events for good, so no second job can be made of them.
    async fn fire(
        &self,
        trigger: &Standing,
        of: Events,
        events: &[Event],
        batch: &str,
        last: Option<i64>,
    ) -> Result<Option<i64>> {
        let (database, key) =
            (self.database().await?, digest(&format!("{}\n{batch}", trigger.duty())));
        let (mut job, mut order) = (trigger.job.clone(), trigger.order.clone());
        let mut chain = self.shortest_chain(events).await?;
        chain.push(trigger.name.clone());
        if chain.iter().filter(|name| **name == trigger.name).count() > MAX_ROUNDS {
            let round = chain[..chain.len() - 1]
                .iter()
                .rposition(|name| *name == trigger.name)
                .unwrap_or(0);
            order.baggage.stopped_loop = Some(chain[round..].join(" → "));
        }
        let mut event = self.describe(&trigger.rule, events).await?;
        event["trigger"] = trigger.name.as_str().into();
        order.baggage.variables.insert("event".to_owned(), event);
        (job.options[CHAIN], job.retry) = (chain.into(), Some((key.clone(), key.clone())));
        let made =
            database.take_turn(&trigger.duty(), last, &self.job_of(job, &order).await?).await?;
        if made.is_some() || database.job_by_retry_key(&key).await?.is_some() {
            database.remove_events(of, events).await?;
        }
        if let (Some(job), Some(chain)) = (made, order.baggage.stopped_loop) {
            tracing::warn!(job, chain, "stopped a loop of triggers");
        }
        Ok(made)
    }

    async fn describe(&self, rule: &Rule, events: &[Event]) -> Result<Json> {
        let first = &events[0];
        Ok(match rule {
            Rule::Rows { data, .. } => merged(data, events),
            Rule::Channel(channel) => {
                let position = first.body.as_i64().unwrap_or_default();
                let post = self
                    .database()
                    .await?
                    .posts(channel, position - 1, 1)
                    .await?
                    .pop()
                    .filter(|post| post.position == position);
                let mut event = match post {
                    Some(post) => self.open_post(&post).await?,
                    None => json!({"position": position}),
                };
                event["channel"] = channel.as_str().into();
                event
            }
            _ => match self.jobs_by_id(vec![first.job]).await?.remove(&first.job) {
                Some(job) => json!({
                    "job": job.id, "command": job.command, "state": job.state.name(), "user": job.user_name,
                    "exit_status": job.exit_status, "error_code": job.error_code, "error": job.error,
                }),
                None => json!({"job": first.job}),
            },
        })
    }

    /// The triggers that led to the events. Any event from outside makes a batch a fresh start.
    async fn shortest_chain(&self, events: &[Event]) -> Result<Vec<String>> {
        let (mut ids, mut chains): (Vec<i64>, Vec<Vec<String>>) =
            (events.iter().map(|event| event.job).collect(), Vec::new());
        while !ids.is_empty() {
            for job in self.jobs_by_id(std::mem::take(&mut ids)).await?.into_values() {
                let options: Json = serde_json::from_str(&job.options).unwrap_or_default();
                match (serde_json::from_value(options[CHAIN].clone()), job.parent) {
                    (Ok(chain), _) => chains.push(chain),
                    (Err(_), Some(parent)) => ids.push(parent),
                    (Err(_), None) => return Ok(Vec::new()),
                }
            }
        }
        Ok(chains.into_iter().min_by_key(Vec::len).unwrap_or_default())
    }
}

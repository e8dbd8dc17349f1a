//! Keeps each agent at its wanted count. An agent is a job like any other, so one whose worker dies is queued again.

use std::collections::HashMap;

use chrono::{DateTime, Datelike, TimeDelta, Timelike, Utc};
use gristmill_expression::values::plain;
use gristmill_proto::Result;
use gristmill_store::{EntryKind, Job};

use super::{Rule, Standing};
use crate::Node;
use crate::modules::modules_of;

pub(crate) const MAX_COUNT: u32 = 1000;
/// One that ends at once starts again only after this long.
const SHORTEST_TURN: TimeDelta = TimeDelta::seconds(5);

/// The config that says how many of an agent are wanted.
pub(crate) fn count_name(agent: &str) -> String {
    format!("agent_{}_count", agent.replace(' ', "_"))
}

fn is_due(times: &[(String, Vec<u32>)], now: DateTime<Utc>) -> bool {
    times.iter().all(|(unit, values)| {
        values.contains(&match unit.as_str() {
            "weeks" => now.iso_week().week(),
            "weekdays" => now.weekday().number_from_monday(),
            "months" => now.month(),
            "days" => now.day(),
            "hours" => now.hour(),
            _ => now.minute(),
        })
    })
}

impl Standing {
    pub(crate) fn place(&self, number: u32) -> String {
        format!("agent {} {number}", self.name)
    }
}

impl Node {
    /// How many are asked for, and whether this is a time at which they may run.
    pub(crate) async fn wanted_agents(
        &self,
        agent: &Standing,
        now: DateTime<Utc>,
    ) -> Result<(u32, bool)> {
        let Rule::Agent { count, times } = &agent.rule else { return Ok((0, false)) };
        let stored = self.stored(EntryKind::Config, &count_name(&agent.name)).await?;
        let count = stored.and_then(|stored| plain(&stored.value).parse().ok()).unwrap_or(*count);
        Ok((count.min(MAX_COUNT), is_due(times, now)))
    }

    /// Each duty whose name begins so, with its last job's number and record.
    pub(crate) async fn duties(&self, prefix: &str) -> Result<HashMap<String, (i64, Option<Job>)>> {
        let mut duties = self.database().await?.duties().await?;
        duties.retain(|(name, _)| name.starts_with(prefix));
        let mut jobs = self.jobs_by_id(duties.iter().map(|(_, id)| *id).collect()).await?;
        Ok(duties.into_iter().map(|(name, id)| (name, (id, jobs.remove(&id)))).collect())
    }

    /// Returns whether it made a job.
    pub async fn keep_agents(&self) -> Result<bool> {
        let (database, agents) = (self.database().await?, self.standing(EntryKind::Agent).await?);
        let (mut places, mut has_made) = (self.duties("agent ").await?, false);
        for agent in &agents {
            let now = database.now().await?;
            let (count, is_due) = self.wanted_agents(agent, now).await?;
            for place in (1..=count).filter(|_| is_due).map(|number| agent.place(number)) {
                let (last, job) = places.remove(&place).unzip();
                match job.flatten() {
                    Some(job) if job.finished.is_none() => {
                        if !job.cancel_requested && self.is_outdated(&job).await? {
                            self.cancel_job(job.id).await?;
                        }
                    }
                    Some(job) if !job.cancel_requested && now - job.created < SHORTEST_TURN => {}
                    _ => {
                        has_made |= database
                            .take_turn(
                                &place,
                                last,
                                &self.job_of(agent.job.clone(), &agent.order).await?,
                            )
                            .await?
                            .is_some()
                    }
                }
            }
        }
        for (place, (id, job)) in places {
            match job.filter(|job| job.finished.is_none()) {
                Some(job) if job.cancel_requested => {}
                Some(_) => drop(self.cancel_job(id).await?),
                None => database.forget_duty(&place, id).await?,
            }
        }
        Ok(has_made)
    }

    /// Whether other versions of the modules have been installed since it was queued.
    async fn is_outdated(&self, job: &Job) -> Result<bool> {
        let database = self.database().await?;
        let current = database.current_release().await?;
        let (Some(own), Some(current)) =
            (job.release_id, current.filter(|current| Some(current.id) != job.release_id))
        else {
            return Ok(false);
        };
        let versions = |release| {
            modules_of(release)
                .map(|all| all.into_iter().map(|module| module.version).collect::<Vec<_>>())
        };
        Ok(versions(&database.release(own).await?)? != versions(&current)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agent_is_due_only_when_every_unit_agrees() {
        // By the calendar, this is a Sunday in the last ISO week of 2020.
        let now = "2021-01-03T22:15:00Z".parse().unwrap();
        let units = [
            ("weeks", 53),
            ("weekdays", 7),
            ("months", 1),
            ("days", 3),
            ("hours", 22),
            ("minutes", 15),
        ];
        let times = units.map(|(unit, value)| (unit.to_owned(), vec![value]));
        assert!(is_due(&times, now));
        for at in 0..times.len() {
            let mut other = times.clone();
            other[at].1[0] += 1;
            assert!(!is_due(&other, now), "{}", other[at].0);
        }
    }
}

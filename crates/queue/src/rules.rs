//! A schedule's rules, and what they make of the times that have come.

use chrono::{DateTime, TimeDelta, Utc};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{Advance, Database, Firing, Schedule, Turn};
use serde::{Deserialize, Serialize};

use crate::Timing;

type Moment = DateTime<Utc>;

/// A time that is noticed this late, as after a change of leader, has not been missed.
const LATENESS: TimeDelta = TimeDelta::seconds(60);
const MAX_TIMES_AT_ONCE: usize = 100_000;
/// More skipped times than this share one record, and more runs wait for the next step.
const MAX_TURNS: usize = 100;

/// What becomes of a time that comes while the last job has not ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Overlap {
    #[default]
    Skip,
    Queue,
    Allow,
}

/// Which of the times that passed with no scheduler are run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Missed {
    None,
    #[default]
    Latest,
    All,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    pub when: String,
    pub zone: Option<String>,
    pub begin: Option<String>,
    pub end: Option<String>,
    pub overlap: Overlap,
    pub missed: Missed,
    /// When the schedule was made, in seconds since 1970. Intervals count from then.
    pub made: i64,
}

impl Rules {
    pub fn of(schedule: &Schedule) -> Result<Self> {
        serde_json::from_str(&schedule.rules).map_err(Error::internal)
    }

    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::internal)
    }

    /// Sets the rules for overlap and for missed times from their words.
    pub fn with_words(self, overlap: Option<&str>, missed: Option<&str>) -> Result<Self> {
        fn read<T: serde::de::DeserializeOwned + Default>(
            word: Option<&str>,
            name: &str,
            choices: &str,
        ) -> Result<T> {
            let refuse = |_| {
                Error::new(Code::BadSchedule, format!("`{name}` must be {choices}"), "choose one")
            };
            let rule = word.map(|word| serde_json::from_value(word.into()).map_err(refuse));
            rule.unwrap_or_else(|| Ok(T::default()))
                .map_err(|error| error.at_field(format!("schedule_{name}")))
        }
        Ok(Self {
            overlap: read(overlap, "overlap", "skip, queue or allow")?,
            missed: read(missed, "missed", "none, latest or all")?,
            ..self
        })
    }

    pub fn timing(&self) -> Result<Timing> {
        let made = DateTime::from_timestamp(self.made, 0).unwrap_or_default();
        Timing::new(
            &self.when,
            self.zone.as_deref(),
            self.begin.as_deref(),
            self.end.as_deref(),
            made,
        )
    }

    /// The schedule's last job, if it has not ended and the rules mind.
    pub async fn job_in_the_way(
        &self,
        database: &Database,
        schedule: &Schedule,
    ) -> Result<Option<i64>> {
        let Some(last) = schedule.last_job.filter(|_| self.overlap != Overlap::Allow) else {
            return Ok(None);
        };
        Ok(database.job_tail(last, u64::MAX, 0).await?.outcome.is_none().then_some(last))
    }

    /// The step for the times from `first` up to `now`. `busy` is from [`Self::job_in_the_way`].
    pub fn step(&self, first: Moment, now: Moment, busy: Option<i64>) -> Result<Advance> {
        let limit = if self.missed == Missed::All { MAX_TURNS } else { MAX_TIMES_AT_ONCE };
        let (mut times, next_due) = self.times(first, now, limit)?;
        let latest = times.last().filter(|_| next_due.is_none_or(|next| next > now));
        let runs = match self.missed {
            Missed::All => times.len(),
            Missed::Latest => latest.iter().count(),
            Missed::None => latest.iter().filter(|&&&due| now - due <= LATENESS).count(),
        };
        let mut wanted = times.split_off(times.len() - runs);
        let mut turns = skipped(&times, "missed, as no scheduler was there in time");
        if let (Some(job), Overlap::Skip) = (busy, self.overlap) {
            // Under `all`, missed times wait in line, often behind those that the last step made.
            let is_owed = |due: &Moment| self.missed == Missed::All && now - *due > LATENESS;
            let overlapping = wanted.split_off(wanted.partition_point(is_owed));
            turns.extend(skipped(&overlapping, &format!("overlap, as job {job} had not ended")));
        }
        turns.extend(wanted.into_iter().enumerate().map(|(at, due)| Turn::Run {
            due,
            in_line: self.overlap != Overlap::Allow && (at > 0 || busy.is_some()),
        }));
        Ok(Advance { turns, next_due, is_paused: false })
    }

    /// The step that ends a pause. The times that fell in it are recorded, and not run.
    pub fn resume(&self, mut next_due: Option<Moment>, now: Moment) -> Result<Advance> {
        let mut turns = Vec::new();
        while let Some(first) = next_due.filter(|&due| due <= now) {
            let times;
            (times, next_due) = self.times(first, now, MAX_TIMES_AT_ONCE)?;
            turns.extend(skipped(&times, "paused"));
        }
        Ok(Advance { turns, next_due, is_paused: false })
    }

    /// Up to `limit` times, and the one after them.
    fn times(
        &self,
        first: Moment,
        now: Moment,
        limit: usize,
    ) -> Result<(Vec<Moment>, Option<Moment>)> {
        let (timing, mut times, mut next) = (self.timing()?, Vec::new(), Some(first));
        while let Some(due) = next.filter(|&due| due <= now && times.len() < limit) {
            times.push(due);
            next = timing.next_after(due);
        }
        Ok((times, next))
    }
}

fn skipped(times: &[Moment], reason: &str) -> Vec<Turn> {
    let record = |run: &[Moment]| {
        let (due, until, count) = (run[0], run[run.len() - 1], run.len() as i64);
        Turn::Skip(Firing { due, until, count, job: None, skipped: Some(reason.to_owned()) })
    };
    times.chunks(if times.len() > MAX_TURNS { times.len() } else { 1 }).map(record).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Hourly from midnight, noticed at `now` minutes. Each turn is its hour and what became of it.
    fn turns(overlap: Overlap, missed: Missed, now: i64, busy: Option<i64>) -> Vec<String> {
        let rules = Rules { when: "0 * * * *".to_owned(), overlap, missed, ..Rules::default() };
        let at = |minutes: i64| DateTime::UNIX_EPOCH + TimeDelta::minutes(minutes);
        let step = rules.step(at(0), at(now), busy).unwrap();
        assert_eq!(step.next_due, Some(at((now / 60 + 1) * 60)));
        let hour = |due: Moment| due.timestamp() / 3600;
        let describe = |turn: Turn| match turn {
            Turn::Run { due, in_line } => {
                format!("{} {}", hour(due), if in_line { "waits" } else { "runs" })
            }
            Turn::Skip(skip) => {
                format!("{}x{} {}", hour(skip.due), skip.count, &skip.skipped.unwrap()[..6])
            }
            Turn::RunNow { .. } => panic!("no due time runs now"),
        };
        step.turns.into_iter().map(describe).collect()
    }

    #[test]
    fn every_time_gets_a_job_or_a_reason() {
        use {Missed::*, Overlap::*};
        assert_eq!(turns(Skip, Latest, 130, Option::None), ["0x1 missed", "1x1 missed", "2 runs"]);
        assert_eq!(
            turns(Skip, None, 130, Option::None),
            ["0x1 missed", "1x1 missed", "2x1 missed"]
        );
        assert_eq!(turns(Skip, None, 61, Option::None), ["0x1 missed", "1 runs"]);
        assert_eq!(turns(Skip, All, 130, Option::None), ["0 runs", "1 waits", "2 waits"]);
        assert_eq!(turns(Allow, All, 70, Option::None), ["0 runs", "1 runs"]);
        assert_eq!(turns(Skip, Latest, 0, Some(7)), ["0x1 overla"]);
        assert_eq!(turns(Skip, All, 120, Some(7)), ["2x1 overla", "0 waits", "1 waits"]);
        assert_eq!(turns(Queue, Latest, 0, Some(7)), ["0 waits"]);
        assert_eq!(turns(Skip, Latest, 60_000, Option::None), ["0x1000 missed", "1000 runs"]);
    }
}

//! The checker: a pure function from the evidence to the promises that were broken.

mod jobs;
mod reruns;
mod schedules;
#[cfg(test)]
pub mod tests;

use std::collections::BTreeMap;

use super::evidence::{Evidence, JobRun};

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Kind {
    Lost,
    TwoJobs,
    NoOutcome,
    ChangedOutcome,
    WrongOutcome,
    WrongMessages,
    NeedlessRun,
    FiredTwice,
    Skipped,
    NotDue,
}

impl Kind {
    pub fn title(self) -> &'static str {
        match self {
            Self::Lost => "Jobs that never ran to their end",
            Self::TwoJobs => "Keys that made more than one job",
            Self::NoOutcome => "Jobs with no outcome",
            Self::ChangedOutcome => "Outcomes that changed",
            Self::WrongOutcome => "Outcomes that are not the last attempt's",
            Self::WrongMessages => "Messages that do not end with the last attempt's",
            Self::NeedlessRun => "Second runs with no fault of the worker to explain them",
            Self::FiredTwice => "Due times that were dealt with twice",
            Self::Skipped => "Due times that were skipped without leave",
            Self::NotDue => "Scheduled jobs at times that were not due",
        }
    }
}

#[derive(Debug)]
pub struct Violation {
    pub kind: Kind,
    pub detail: String,
}

pub fn check(evidence: &Evidence) -> Vec<Violation> {
    let mut by_job = BTreeMap::<u64, Vec<&JobRun>>::new();
    for run in &evidence.runs {
        by_job.entry(run.job).or_default().push(run);
    }
    let mut violations = jobs::check_submissions(evidence);
    for runs in by_job.values_mut() {
        // Not by time: a worker that thaws may start an attempt that has since been replaced.
        runs.sort_by_key(|run| run.attempt);
        violations.extend(jobs::check_outcome(evidence, runs));
        violations.extend(reruns::check(evidence, runs));
    }
    for schedule in &evidence.schedules {
        violations.extend(schedules::check(evidence, schedule));
    }
    violations
}

/// A job's runs in words, with times as the log of faults gives them.
fn story(evidence: &Evidence, runs: &[&JobRun]) -> String {
    let tell = |run: &&JobRun| {
        let end = run.end.map_or("with no end".to_owned(), |end| {
            format!("to {:.2} s with status {}", end.time - evidence.began, end.status)
        });
        let JobRun { attempt, worker, parent, started, .. } = run;
        let started = started - evidence.began;
        format!("attempt {attempt} on {worker} (process {parent}) from {started:.2} s {end}")
    };
    runs.iter().map(tell).collect::<Vec<_>>().join("; ")
}

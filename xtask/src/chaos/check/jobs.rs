//! Each accepted key is one job, which runs to its end and has one outcome: its last attempt's.

use std::collections::{BTreeMap, BTreeSet};

use super::{Kind, Violation, story};
use crate::chaos::evidence::{Evidence, JobRun, Outcome, Submission};

pub fn check_submissions(evidence: &Evidence) -> Vec<Violation> {
    let mut traced = BTreeMap::<&str, BTreeSet<u64>>::new();
    for run in &evidence.runs {
        traced.entry(&run.token).or_default().insert(run.job);
    }
    let mut violations = Vec::new();
    for Submission { token, answers, .. } in &evidence.submissions {
        let mut jobs = traced.remove(token.as_str()).unwrap_or_default();
        if let Some(job) = answers.first().filter(|_| jobs.is_empty()) {
            let outcome = evidence.outcomes.get(job).and_then(|seen| seen.last());
            let detail =
                format!("{token} was accepted as job {job}, and never started: {outcome:?}");
            violations.push(Violation { kind: Kind::Lost, detail });
        }
        jobs.extend(answers);
        if jobs.len() > 1 {
            let detail = format!("{token} became the jobs {jobs:?}");
            violations.push(Violation { kind: Kind::TwoJobs, detail });
        }
    }
    violations
}

/// The first thing that is wrong with one job, whose `runs` are in the order of their attempts.
pub fn check_outcome(evidence: &Evidence, runs: &[&JobRun]) -> Option<Violation> {
    let last = runs.last()?;
    let seen = evidence.outcomes.get(&last.job).map_or(&[][..], Vec::as_slice);
    let speakers = evidence.messages.get(&last.job);
    let (kind, what) = match seen {
        _ if runs.iter().all(|run| run.end.is_none()) => (Kind::Lost, format!("{seen:?}")),
        [] => (Kind::NoOutcome, "none was ever shown".to_owned()),
        [_, _, ..] => (Kind::ChangedOutcome, format!("{seen:?}")),
        [outcome] if !is_that_of(outcome, last) => (Kind::WrongOutcome, format!("{outcome:?}")),
        [_] => {
            // An attempt speaks at its start and at its end, and no earlier one speaks after it.
            let is_wrong = |speakers: &&Vec<u64>| {
                let its_own = speakers.iter().skip_while(|&&attempt| attempt < last.attempt);
                !its_own.eq(&[last.attempt; 2])
            };
            (Kind::WrongMessages, format!("from attempts {:?}", speakers.filter(is_wrong)?))
        }
    };
    let detail = format!("job {} ({}): {what}; {}", last.job, last.token, story(evidence, runs));
    Some(Violation { kind, detail })
}

fn is_that_of(outcome: &Outcome, run: &JobRun) -> bool {
    let mut numbers = outcome.error.split(|character: char| !character.is_ascii_digit());
    outcome.attempt == run.attempt
        && run.end.is_some_and(|end| match end.status {
            0 => outcome.state == "succeeded",
            status => outcome.state == "failed" && numbers.any(|text| text.parse() == Ok(status)),
        })
}

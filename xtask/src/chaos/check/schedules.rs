//! Each due time makes exactly one job, or is listed as skipped where the rules allow that.

use std::collections::{BTreeMap, BTreeSet};

use super::{Kind, Violation};
use crate::chaos::evidence::{Evidence, Schedule, Skip};

pub fn check(evidence: &Evidence, schedule: &Schedule) -> Vec<Violation> {
    let &Schedule { name, begin, end, interval, may_skip, ref skips } = schedule;
    let mut fired = BTreeMap::<Option<i64>, BTreeSet<u64>>::new();
    for run in evidence.runs.iter().filter(|run| run.token == name) {
        fired.entry(run.due).or_default().insert(run.job);
    }
    let mut violations = Vec::new();
    let mut report = |kind, due: Option<i64>, what: String| {
        let due =
            due.map_or("no time".to_owned(), |due| format!("{:.2} s", due as f64 - evidence.began));
        violations.push(Violation { kind, detail: format!("`{name}`, due at {due}: {what}") });
    };

    for due in (0..).map(|step| begin + step * interval).take_while(|&due| due <= end) {
        let jobs = fired.remove(&Some(due)).unwrap_or_default();
        let covers = |skip: &&Skip| (skip.first..skip.first + skip.count * interval).contains(&due);
        let reasons: Vec<_> = skips.iter().filter(covers).map(|skip| &skip.reason).collect();
        let kind = match (jobs.len(), reasons.as_slice()) {
            (1, []) => continue,
            (0, [reason]) if may_skip && !reason.trim().is_empty() => continue,
            // An interval may first fall due at its beginning, or one interval later.
            (0, []) if due == begin => continue,
            (0, [] | [_]) => Kind::Skipped,
            _ => Kind::FiredTwice,
        };
        report(kind, Some(due), format!("jobs {jobs:?}, reasons for skipping {reasons:?}"));
    }
    for (due, jobs) in fired {
        report(Kind::NotDue, due, format!("jobs {jobs:?}"));
    }
    violations
}

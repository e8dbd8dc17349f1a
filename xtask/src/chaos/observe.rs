//! Clients that watch: who leads, what each job's outcome is said to be, and what it printed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::Value;

use super::evidence::{JobRun, Leader, Outcome};
use super::now;
use super::session::Shared;
use super::submit::Client;
use super::trace::{self, Trace};
use super::workload::COMMAND_LIMIT;
use crate::cluster::Gateway;
use crate::grpc::messages;
use crate::interrupt;

const STATUS_INTERVAL: Duration = Duration::from_millis(200);
const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);
const SAMPLE_LIMIT: Duration = Duration::from_secs(3);
/// Of the jobs that ran more than once, the latest are asked for one by one.
const RERUNS_WATCHED: usize = 3;
const RERUNS_FOLLOWED: usize = 300;
const OTHERS_FOLLOWED: usize = 20;

pub type Outcomes = BTreeMap<u64, Vec<Outcome>>;

/// One answer to `cluster status`.
#[derive(Clone, Copy, Default)]
pub struct Status {
    pub seen: f64,
    pub leader: Option<Leader>,
    /// Whether any job is waiting, queued or running.
    pub has_work: bool,
}

/// Keeps the shared status fresh, and returns each term as it was first seen.
pub fn watch_leaders(shared: &Shared) -> Vec<Leader> {
    let (mut client, mut leaders) = (Client::new(shared.gateways), Vec::<Leader>::new());
    while !shared.is_over() {
        // During a fault there may be no answer.
        if let Ok(status) = status(&mut client) {
            shared.set_status(status);
            let is_new = |new: &Leader| leaders.last().is_none_or(|last| last.term != new.term);
            leaders.extend(status.leader.filter(is_new));
        }
        thread::sleep(STATUS_INTERVAL);
    }
    leaders
}

pub fn status(client: &mut Client) -> Result<Status> {
    client.ask(&messages::execute("cluster status", &[]), |reply| {
        let json = messages::result(reply)?;
        let status = serde_json::from_str(json).ok().and_then(|json| read_status(&json, now()));
        status.with_context(|| format!("cannot read the answer to `cluster status`: {json}"))
    })
}

fn read_status(status: &Value, seen: f64) -> Option<Status> {
    let (leader, processes) = (&status["leader"], status["processes"].as_array()?);
    let process = processes.iter().find(|process| process["name"] == leader["name"]);
    let leader = match process {
        Some(process) => {
            let process = process["pid"].as_u64()?.try_into().ok()?;
            Some(Leader { term: leader["term"].as_u64()?, process, seen })
        }
        None => None,
    };
    let is_busy = |queue: &Value| ["waiting", "queued", "running"].iter().any(|n| queue[n] != 0);
    Some(Status { seen, leader, has_work: status["queues"].as_array()?.iter().any(is_busy) })
}

/// Asks the command line for outcomes, one call at a time so that their order is known.
pub fn sample_outcomes(shared: &Shared, folder: &Path) -> Result<Outcomes> {
    let (mut trace, mut outcomes) = (Trace::open(folder)?, Outcomes::new());
    for (round, gateway) in shared.gateways.iter().cycle().enumerate() {
        if shared.is_over() {
            break;
        }
        // A job that ran twice is the likeliest to be given two outcomes.
        let reruns = trace.runs()?.iter().rev().filter(|run| run.attempt > 1);
        let reruns = reruns.take(RERUNS_WATCHED).nth(round % RERUNS_WATCHED);
        let get = reruns.map(|run| format!("job get {}", run.job));
        let list = round.is_multiple_of(3).then(|| "job list --limit 300".to_owned());
        for line in get.into_iter().chain(list) {
            // During a fault there may be no answer.
            if let Ok(jobs) = gateway.json(&line.split(' ').collect::<Vec<_>>(), SAMPLE_LIMIT) {
                record(&mut outcomes, &jobs)?;
            }
        }
        thread::sleep(SAMPLE_INTERVAL);
    }
    Ok(outcomes)
}

pub fn last_outcomes(gateway: &Gateway, outcomes: &mut Outcomes) -> Result<()> {
    record(outcomes, &gateway.json(&["job", "list", "--limit", "0"], 5 * COMMAND_LIMIT)?)
}

/// Takes in one job, or an array of them.
fn record(outcomes: &mut Outcomes, jobs: &Value) -> Result<()> {
    for job in jobs.as_array().map_or(std::slice::from_ref(jobs), Vec::as_slice) {
        let text = |name| job[name].as_str().unwrap_or_default().to_owned();
        let id = job["id"].as_u64().with_context(|| format!("a job has no id: {job}"))?;
        let outcome = Outcome {
            state: text("state"),
            attempt: job["attempt"].as_u64().unwrap_or_default(),
            finished: text("finished"),
            error: text("error"),
        };
        let last = outcomes.get(&id).and_then(|seen| seen.last());
        if last.map_or(outcome.is_final(), |last| *last != outcome) {
            outcomes.entry(id).or_default().push(outcome);
        }
    }
    Ok(())
}

/// Follows, after their end, the jobs that ran more than once and a few others.
pub fn follow(
    gateways: &[Gateway],
    runs: &[JobRun],
    outcomes: &Outcomes,
) -> Result<BTreeMap<u64, Vec<u64>>> {
    let has_ended =
        |job| outcomes.get(job).and_then(|seen| seen.last()).is_some_and(Outcome::is_final);
    let reruns = runs.iter().filter(|run| run.attempt > 1).take(RERUNS_FOLLOWED);
    let others = runs.iter().step_by(runs.len() / OTHERS_FOLLOWED + 1);
    let jobs: BTreeSet<_> =
        reruns.chain(others).map(|run| &run.job).filter(|&job| has_ended(job)).collect();
    let follow = |(job, gateway): (&u64, &Gateway)| {
        interrupt::check()?;
        // It exits as the job did, so its status says nothing about the call.
        let printed = gateway.run(&["job", "get", &job.to_string(), "--follow"], COMMAND_LIMIT)?;
        Ok((*job, trace::speakers(&printed.stderr)))
    };
    jobs.into_iter().zip(gateways.iter().cycle()).map(follow).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_change_after_a_first_outcome_is_kept() {
        let mut outcomes = Outcomes::new();
        for state in ["running", "failed", "failed", "running", "failed"] {
            record(&mut outcomes, &json!([{"id": 7, "state": state, "attempt": 1}])).unwrap();
        }
        record(&mut outcomes, &json!({"id": 7, "state": "failed", "attempt": 2})).unwrap();
        let seen: Vec<_> = outcomes[&7].iter().map(|seen| (&*seen.state, seen.attempt)).collect();
        assert_eq!(seen, [("failed", 1), ("running", 1), ("failed", 1), ("failed", 2)]);
    }

    #[test]
    fn a_status_names_the_leaders_process_and_whether_work_is_left() {
        let mut status = json!({
            "leader": {"name": "b", "term": 4},
            "processes": [{"name": "a", "pid": 10}, {"name": "b", "pid": 11}],
            "queues": [{"waiting": 0, "queued": 0, "running": 0}],
        });
        let idle = read_status(&status, 0.0).unwrap();
        assert_eq!(idle.leader.map(|leader| (leader.term, leader.process)), Some((4, 11)));
        assert!(!idle.has_work);

        (status["leader"], status["queues"][0]["running"]) = (Value::Null, json!(1));
        let busy = read_status(&status, 0.0).unwrap();
        assert!(busy.leader.is_none() && busy.has_work);
    }
}

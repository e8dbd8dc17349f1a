//! The jobs, drawn from the seed, and the two schedules.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use chrono::DateTime;
use serde_json::Value;

use super::evidence::{Schedule, Skip};
use super::random::Random;
use super::trace::{self, MODULE, TASK};
use crate::cluster::Gateway;

pub const LONG_PREFIX: &str = "long-";
pub const COMMAND_LIMIT: Duration = Duration::from_secs(60);
/// Of the cluster's twelve, so that what an outage leaves behind is soon worked off.
const BUSY_SLOTS: f64 = 2.5;
const LONGEST_MEAN_SLEEP: f64 = 0.4;
const FAILING_SHARE: f64 = 0.25;
const REPEATED_SHARE: f64 = 0.1;
const INTERVAL: i64 = 2;

pub struct Job {
    pub token: String,
    pub seconds: f64,
    /// With a status that depends on the attempt.
    pub fails: bool,
    /// Sent again after it is accepted, as by a client that missed the answer.
    pub is_repeated: bool,
}

/// Jobs for a run of `length` seconds. Once a lease, one begins that lasts longer than a lease,
/// so there is always a worker that holds one.
pub fn draw(random: &mut Random, count: usize, length: f64, lease: f64) -> Vec<Job> {
    let rate = count as f64 / length;
    let mean_sleep = (BUSY_SLOTS / rate).min(LONGEST_MEAN_SLEEP);
    let long_every = (rate * lease).ceil() as usize;
    let job = |number: usize| {
        let is_repeated = random.chance(REPEATED_SHARE);
        if number.is_multiple_of(long_every) {
            let seconds = lease * random.between(1.2, 1.4);
            Job { token: format!("{LONG_PREFIX}{number}"), seconds, fails: true, is_repeated }
        } else {
            let seconds = random.between(0.0, 2.0 * mean_sleep);
            let fails = random.chance(FAILING_SHARE);
            Job { token: format!("job-{number}"), seconds, fails, is_repeated }
        }
    };
    (0..count).map(job).collect()
}

/// Runs one job to its end, so that a cluster that cannot work fails at once and says why.
pub fn prove(gateway: &Gateway) -> Result<()> {
    let printed = gateway.run(&["task", MODULE, TASK, "token=first"], COMMAND_LIMIT)?;
    let said = format!("{}{}", printed.stdout, printed.stderr);
    ensure!(printed.succeeded, "the first job failed, before any fault:\n{said}");
    Ok(())
}

/// Creates the schedules, which last from `begin` for about `length` seconds.
pub fn schedule(gateway: &Gateway, begin: i64, length: f64) -> Result<Vec<Schedule>> {
    // Between two due times, so that it does not matter whether the end itself could be one.
    let end = begin + length as i64 / INTERVAL * INTERVAL - 1;
    let create = |name, seconds, rules: &[&str]| {
        let line = format!(
            "task {MODULE} {TASK} token={name} seconds={seconds} --schedule {INTERVAL}S \
             --schedule-name {name} --time-zone UTC --begin {} --end {}",
            utc(begin)?,
            utc(end)?,
        );
        let words: Vec<_> = line.split(' ').chain(rules.iter().copied()).collect();
        gateway.json(&words, COMMAND_LIMIT)?;
        let may_skip = rules.is_empty();
        Ok(Schedule { name, begin, end, interval: INTERVAL, may_skip, skips: Vec::new() })
    };
    // The second outlasts its interval, so its default rule for overlap has times to skip.
    [create("every", 0.1, &["--overlap", "allow", "--missed", "all"]), create("default", 2.2, &[])]
        .into_iter()
        .collect()
}

/// What a schedule's history lists as skipped.
pub fn skips(gateway: &Gateway, name: &str) -> Result<Vec<Skip>> {
    let history = gateway.json(&["schedule", "history", name, "--limit", "0"], COMMAND_LIMIT)?;
    let skip = |row: &Value| {
        Some(Skip {
            first: trace::seconds(row["due"].as_str()?)?,
            count: row["count"].as_i64()?,
            reason: row["skipped"].as_str()?.to_owned(),
        })
    };
    let rows = history.as_array().context("`schedule history` printed no array")?;
    let skipped = rows.iter().filter(|row| !row["skipped"].is_null());
    skipped
        .map(|row| skip(row).with_context(|| format!("cannot read the history's {row}")))
        .collect()
}

fn utc(seconds: i64) -> Result<String> {
    let time = DateTime::from_timestamp(seconds, 0).context("the clock is out of range")?;
    Ok(time.format("%Y-%m-%dT%H:%M:%S").to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failing_job_that_outlasts_a_lease_begins_in_each_lease() {
        let jobs = draw(&mut Random::new(1), 300, 60.0, 6.0);
        let long: Vec<_> = (0..300).filter(|&number| jobs[number].seconds > 6.0).collect();
        assert_eq!(long, (0..300).step_by(30).collect::<Vec<_>>());
        assert!(long.iter().all(|&number| jobs[number].fails));
        assert!(jobs.iter().any(|job| !job.fails) && jobs.iter().any(|job| job.is_repeated));
    }
}

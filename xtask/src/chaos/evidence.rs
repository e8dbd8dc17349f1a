//! All that is known about a run. Times are seconds since 1970, and lengths are seconds.

use std::collections::BTreeMap;

use crate::cluster::Role;

#[derive(Debug, Default)]
pub struct Evidence {
    pub lease: f64,
    pub began: f64,
    pub submissions: Vec<Submission>,
    pub runs: Vec<JobRun>,
    pub faults: Vec<Fault>,
    /// Every process that was ever a worker.
    pub workers: Vec<u32>,
    /// Each term, as `cluster status` first showed it.
    pub leaders: Vec<Leader>,
    /// For each job, what clients were told from its first outcome on, without repeats.
    pub outcomes: BTreeMap<u64, Vec<Outcome>>,
    /// For some jobs, the attempt that printed each message that a follower was shown.
    pub messages: BTreeMap<u64, Vec<u64>>,
    pub schedules: Vec<Schedule>,
}

#[derive(Debug)]
pub struct Submission {
    /// Also its idempotency key.
    pub token: String,
    pub first_sent: f64,
    /// The job that each answer named. It was accepted if there is one.
    pub answers: Vec<u64>,
}

/// One run of a job's script, as it described itself.
#[derive(Clone, Debug, PartialEq)]
pub struct JobRun {
    pub token: String,
    pub job: u64,
    pub attempt: u64,
    pub worker: String,
    pub parent: u32,
    pub due: Option<i64>,
    pub started: f64,
    pub end: Option<End>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct End {
    pub time: f64,
    pub status: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Harm {
    Kill,
    Terminate,
    Freeze,
    FlushRedis,
    RestartRedis,
    RestartDatabase,
    CrashDatabase,
}

impl Harm {
    pub fn stops_database(self) -> bool {
        matches!(self, Self::RestartDatabase | Self::CrashDatabase)
    }
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub harm: Harm,
    /// `None` for the database and Redis.
    pub victim: Option<Victim>,
    pub began: f64,
    /// When the victim was thawed or started again.
    pub ended: f64,
}

impl Fault {
    pub fn overlaps(&self, from: f64, until: f64) -> bool {
        self.began <= until && self.ended >= from
    }
}

#[derive(Clone, Debug)]
pub struct Victim {
    pub name: String,
    pub role: Role,
    pub process: u32,
    /// The term that it was leading, if any.
    pub term: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Leader {
    pub term: u64,
    pub process: u32,
    pub seen: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub state: String,
    pub attempt: u64,
    pub finished: String,
    pub error: String,
}

impl Outcome {
    pub fn is_final(&self) -> bool {
        matches!(self.state.as_str(), "succeeded" | "failed" | "cancelled")
    }
}

#[derive(Debug)]
pub struct Schedule {
    /// Also the token of its jobs.
    pub name: &'static str,
    pub begin: i64,
    pub end: i64,
    pub interval: i64,
    pub may_skip: bool,
    /// What its history lists as skipped.
    pub skips: Vec<Skip>,
}

/// Due times in a row.
#[derive(Debug)]
pub struct Skip {
    pub first: i64,
    pub count: i64,
    pub reason: String,
}

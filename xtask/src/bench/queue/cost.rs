//! What a job costs each process and the database's disk.

use std::array;

use anyhow::Result;

use super::drain::Drain;
use super::rig::Rig;
use crate::bench::measure::Summary;
use crate::bench::usage::cpu_seconds;

const MICROSECONDS: f64 = 1e6;
const COLUMNS: [&str; 7] = [
    "PostgreSQL, µs",
    "Gateway, µs",
    "Scheduler, µs",
    "Worker, µs",
    "Redis, µs",
    "WAL, bytes",
    "Tables and indexes, bytes",
];

/// A figure for each of [`COLUMNS`].
#[derive(Clone, Copy)]
pub struct Cost([f64; COLUMNS.len()]);

impl Cost {
    /// All that has been used so far.
    pub fn read(rig: &mut Rig) -> Result<Self> {
        let cpu = |process| anyhow::Ok(cpu_seconds(process)? * MICROSECONDS);
        let tables = "SELECT sum(pg_total_relation_size(relid)) FROM pg_stat_user_tables";
        Ok(Self([
            cpu(rig.postgres.id())?,
            cpu(rig.gateway_process.id())?,
            cpu(rig.scheduler.id())?,
            rig.workers.iter().map(|worker| cpu(worker.id())).sum::<Result<_>>()?,
            cpu(rig.redis.id())?,
            rig.ledger.number("SELECT pg_current_wal_insert_lsn() - '0/0'")? as f64,
            rig.ledger.number(tables)? as f64,
        ]))
    }

    pub fn per_job_since(self, earlier: Self, jobs: usize) -> Self {
        Self(array::from_fn(|column| (self.0[column] - earlier.0[column]) / jobs as f64))
    }
}

/// A Markdown table of the medians over one or more drains.
pub fn table(drains: &[Drain]) -> String {
    let line = |phase: &str, figure: &dyn Fn(&Drain, usize) -> f64| {
        let medians = (0..COLUMNS.len()).map(|column| {
            let samples = drains.iter().map(|drain| figure(drain, column)).collect();
            format!(" {:.0} |", Summary::of(samples).median)
        });
        format!("| {phase} |{}", medians.collect::<String>())
    };
    [
        format!("| For each job | {} |", COLUMNS.join(" | ")),
        format!("|---|{}", "--:|".repeat(COLUMNS.len())),
        line("Submit", &|drain, column| drain.submit_cost.0[column]),
        line("Drain", &|drain, column| drain.cost.0[column]),
        line("Both", &|drain, column| drain.submit_cost.0[column] + drain.cost.0[column]),
    ]
    .join("\n")
}

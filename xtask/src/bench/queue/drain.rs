//! Fills a queue with no-op jobs, then starts one worker and times it.

use std::time::Instant;

use anyhow::{Context, Result};

use super::Bench;
use super::cost::Cost;
use super::rig::{self, NO_OP};
use crate::bench::usage;

pub struct Drain {
    /// Jobs a second, from the first outcome to the last, as the peers' drivers count.
    pub rate: f64,
    pub cost: Cost,
    pub submit_rate: f64,
    pub submit_cost: Cost,
    pub redis_peak_kilobytes: f64,
    pub scheduler_peak_megabytes: f64,
}

pub fn measure(bench: &Bench, jobs: usize) -> Result<Drain> {
    rig::with(bench, |rig| {
        let empty = Cost::read(rig)?;
        let started = Instant::now();
        let batch = rig.submit(&NO_OP, jobs)?;
        let submit_rate = jobs as f64 / started.elapsed().as_secs_f64();
        let filled = Cost::read(rig)?;

        rig.launch_worker()?;
        rig.ledger.await_first(&batch)?;
        let started = Instant::now();
        rig.ledger.await_all(&batch)?;
        let rate = jobs as f64 / started.elapsed().as_secs_f64();
        let drained = Cost::read(rig)?;

        rig.verify_no_ops(&batch)?;
        let redis_peak = rig.redis.info("used_memory_peak")?.context("Redis gave no peak")?;
        Ok(Drain {
            rate,
            cost: drained.per_job_since(filled, jobs),
            submit_rate,
            submit_cost: filled.per_job_since(empty, jobs),
            redis_peak_kilobytes: redis_peak.parse::<f64>()? / 1024.0,
            scheduler_peak_megabytes: usage::peak_memory(rig.scheduler.id())?,
        })
    })
}

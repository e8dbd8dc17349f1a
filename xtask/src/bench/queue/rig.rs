//! Our side of each comparison: a new cluster with default settings, for one measurement.

use std::path::Path;

use anyhow::{Result, ensure};

use super::ledger::{Batch, Ledger};
use super::{Bench, CONNECTIONS};
use crate::cluster::{Gateway, Node, Role, Site};
use crate::grpc::keep_busy;
use crate::grpc::messages::{self, Task};
use crate::servers::{Postgres, Redis};

const DATABASE: &str = "gristmill";
pub const TEXT: &str = "nothing-to-do";
pub const NO_OP: Task = Task { module: "core", name: "echo", fields: &[("text", TEXT)] };

pub struct Rig<'a> {
    pub workers: Vec<Node>,
    pub scheduler: Node,
    pub gateway_process: Node,
    pub gateway: Gateway,
    pub ledger: Ledger,
    pub postgres: &'a Postgres,
    pub redis: &'a Redis,
    site: &'a Site,
}

/// Runs `measure` on a gateway and a scheduler. If it fails, their logs are printed.
pub fn with<T>(bench: &Bench, measure: impl FnOnce(&mut Rig) -> Result<T>) -> Result<T> {
    with_module(bench, None, measure)
}

pub fn with_module<T>(
    bench: &Bench,
    module: Option<&Path>,
    measure: impl FnOnce(&mut Rig) -> Result<T>,
) -> Result<T> {
    let (postgres, redis) = (bench.postgres, &Redis::start()?);
    postgres.query("postgres", &format!("CREATE DATABASE {DATABASE}"))?;
    postgres.query("postgres", "CHECKPOINT")?;
    let site = &mut Site::create(&bench.binary, postgres.url(DATABASE), redis.url())?;
    site.variables.clone_from(&bench.variables);
    let site = &*site;
    let (gateway_process, gateway) = site.gateway(1, module)?;
    let scheduler = site.serve(Role::Scheduler, 1)?;
    let (workers, ledger) = (Vec::new(), Ledger::open(postgres.psql(DATABASE)?)?);

    let mut rig =
        Rig { workers, scheduler, gateway_process, gateway, ledger, postgres, redis, site };
    let measured = measure(&mut rig).inspect_err(|_| site.print_logs())?;
    drop(rig);
    postgres.query("postgres", &format!("DROP DATABASE {DATABASE} WITH (FORCE)"))?;
    Ok(measured)
}

impl Rig<'_> {
    /// Returns the id of its process once it is up.
    pub fn add_worker(&mut self) -> Result<u32> {
        let worker = self.site.serve(Role::Worker, self.workers.len() + 1)?;
        let id = worker.id();
        self.workers.push(worker);
        Ok(id)
    }

    /// Starts a worker, and returns at once so that its first outcome cannot be missed.
    pub fn launch_worker(&mut self) -> Result<()> {
        self.workers.push(self.site.launch(Role::Worker, self.workers.len() + 1)?);
        Ok(())
    }

    /// Queues `task` `jobs` times, one call for each, with a call in flight on every connection.
    pub fn submit(&self, task: &Task, jobs: usize) -> Result<Batch> {
        let (request, mut ids, mut busy) = (task.queued(""), Vec::new(), Vec::new());
        for _ in 0..CONNECTIONS.min(jobs) {
            let mut connection = self.gateway.connect()?;
            connection.call(&request)?;
            busy.push(connection);
        }
        let mut unsent = jobs - busy.len();
        keep_busy(busy, |_, connection| {
            ids.push(messages::accepted_job(connection.reply())?);
            let Some(rest) = unsent.checked_sub(1) else { return Ok(false) };
            unsent = rest;
            connection.call(&request).map(|()| true)
        })?;
        Batch::of(ids)
    }

    /// Checks that every job succeeded at its first attempt.
    pub fn verify(&self, batch: &Batch) -> Result<()> {
        self.verify_that(batch, "true", "succeeded at once")
    }

    /// Checks too that what each [`NO_OP`] said is stored.
    pub fn verify_no_ops(&self, batch: &Batch) -> Result<()> {
        let has_message = format!(
            "id IN (SELECT job FROM gristmill_message WHERE position('{TEXT}' IN body) > 0)"
        );
        self.verify_that(batch, &has_message, "succeeded at once with their message stored")
    }

    fn verify_that(&self, Batch { ids, count }: &Batch, condition: &str, what: &str) -> Result<()> {
        let sql = format!(
            "SELECT count(*) FROM gristmill_job WHERE id BETWEEN {} AND {}
             AND state = 'succeeded' AND attempt = 1 AND {condition}",
            ids.start(),
            ids.end(),
        );
        let found = self.postgres.query(DATABASE, &sql)?;
        ensure!(found == count.to_string(), "of {count} jobs, {found} {what}");
        Ok(())
    }
}

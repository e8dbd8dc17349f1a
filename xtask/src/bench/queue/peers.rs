//! The other side of each comparison, run by the peers' own driver.

use std::os::unix::fs::symlink;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::JOBS;
use crate::bench::{node, python};
use crate::process::Run;
use crate::servers::{Postgres, Redis};
use crate::{tools, workspace};

const PYTHON_PACKAGES: [&str; 2] = ["celery[redis]==5.7.0", "hiredis"];
const NODE_PACKAGES: [&str; 4] = ["bullmq@6.7.12", "graphile-worker@0.17.3", "ioredis@6", "pg@8"];
/// For when Celery cannot drain [`JOBS`] before its driver gives up.
const FEWER_JOBS: usize = 5_000;
/// The drivers time enqueueing one by one, which no case here uses.
const SINGLE_ADDS: &str = "100";

pub struct Peers<'a> {
    postgres: &'a Postgres,
    redis: Redis,
    folder: TempDir,
}

pub struct Figures {
    pub jobs: usize,
    /// Jobs drained a second.
    pub rate: f64,
    pub median_milliseconds: f64,
}

impl<'a> Peers<'a> {
    pub fn new(postgres: &'a Postgres) -> Result<Self> {
        let folder = TempDir::with_prefix("gristmill-peers-")?;
        symlink(python::environment("celery", &PYTHON_PACKAGES)?, folder.path().join("v-web"))?;
        symlink(node::prefix("node-queues", &NODE_PACKAGES)?, folder.path().join("node"))?;
        Ok(Self { postgres, redis: Redis::start()?, folder })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn versions(&self) -> Result<String> {
        let redis = self.redis.info("redis_version")?.context("Redis gave no version")?;
        let ([celery, _], [bullmq, graphile, ..]) = (PYTHON_PACKAGES, NODE_PACKAGES);
        Ok(format!("Redis {redis}; {celery}, {graphile}, {bullmq}"))
    }

    pub fn celery(&self) -> Result<Figures> {
        match self.drive(&["celery"], JOBS) {
            Err(error) if error.to_string().contains("TimeoutError") => {
                self.drive(&["celery"], FEWER_JOBS)
            }
            figures => figures,
        }
    }

    pub fn graphile_batched(&self) -> Result<Figures> {
        self.drive(&["graphile", "24", "batched"], JOBS)
    }

    pub fn graphile(&self) -> Result<Figures> {
        self.drive(&["graphile", "24"], JOBS)
    }

    pub fn bullmq(&self) -> Result<Figures> {
        self.drive(&["bullmq", "50"], JOBS)
    }

    /// Only Celery's driver heeds `jobs`.
    fn drive(&self, case: &[&str], jobs: usize) -> Result<Figures> {
        self.postgres.query("postgres", "CHECKPOINT")?;
        let mut driver = tools::command("bash")?;
        driver.arg(workspace::shared("bench/peers/queue/run.sh")?).args(case);
        driver.env_remove_prefixed("PG").env_remove_prefixed("CELERY_");
        driver.env("PATH", tools::search_path()?).env("PEERS_DIR", self.folder()).env("RUNS", "1");
        driver.env("PEERS_PG_PORT", self.postgres.port().to_string());
        driver.env("PEERS_REDIS_PORT", self.redis.port().to_string());
        let report = driver.env("JOBS", jobs.to_string()).env("SINGLE_ADDS", SINGLE_ADDS).read()?;

        // Tables left behind would be vacuumed during the next measurement.
        let sql = "DROP TABLE IF EXISTS job_result; DROP SCHEMA IF EXISTS graphile_worker CASCADE";
        self.postgres.query("postgres", sql)?;
        self.redis.flush()?;
        parse(&report, jobs)
    }
}

fn parse(report: &str, jobs: usize) -> Result<Figures> {
    let figure = |name| {
        let value = report.split_whitespace().find_map(|word| word.strip_prefix(name));
        let value = value.and_then(|value| value.parse::<f64>().ok());
        let value =
            value.with_context(|| format!("no `{name}` in the peer's report:\n{report}"))?;
        ensure!(value > 0.0, "the peer took no time:\n{report}");
        Ok(value)
    };
    let rate = jobs as f64 / figure("drain_s=")?;
    Ok(Figures { jobs, rate, median_milliseconds: figure("p50_ms=")? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_gives_a_rate_and_a_median() {
        let report = "queue.bullmq.50 enqueue_s=0.04 drain_s=2.50 p50_ms=1.90 p99_ms=9.40";
        let figures = parse(report, 20_000).unwrap();
        assert_eq!((figures.rate, figures.median_milliseconds), (8000.0, 1.9));
        assert!(parse("queue.bullmq.50 drain_s=2.50", 20_000).is_err());
        assert!(parse("drain_s=0.00 p50_ms=1.90", 20_000).is_err());
    }
}

//! `cargo xtask chaos`: jobs and schedules flow through a cluster while its parts fail.
//!
//! **Invariant:** the verdict is a pure function of the [`Evidence`]: what clients were told, what
//! the jobs themselves wrote, and what was done to the cluster. Nothing reads the product's tables.
//!
//! A seed fixes the faults and the jobs. How they interleave is still up to the machine.

mod binary;
mod check;
mod evidence;
mod faults;
mod observe;
mod options;
mod plan;
mod random;
mod recovery;
mod session;
mod submit;
mod supervisor;
mod trace;
mod verdict;
mod workload;

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use tempfile::TempDir;

use self::evidence::Evidence;
use self::options::Options;
use crate::cluster::Site;
use crate::servers::{Postgres, Redis};
use crate::{interrupt, tools};

const DATABASE: &str = "gristmill";

pub fn run(options: &[&str]) -> Result<()> {
    let options = Options::parse(options, now() as u64)?;
    tools::install_missing(&[tools::POSTGRES, tools::REDIS])?;
    let aside = TempDir::with_prefix("gristmill-binary-")?;
    let binary = binary::build(&options, aside.path())?;

    let (mut postgres, mut redis) = (Postgres::for_clusters()?, Redis::start()?);
    postgres.query("postgres", &format!("CREATE DATABASE {DATABASE}"))?;
    let mut site = Site::create(&binary, postgres.url(DATABASE), redis.url())?;
    if options.short {
        site.set("LEASE", options.lease());
        site.set("GRACE", options::SHORT_GRACE);
    }

    let Options { seed, jobs, faults, .. } = options;
    println!("Seed {seed}: {jobs} jobs, {faults} faults, a lease of {} s.", options.lease());
    let mut evidence = Evidence { lease: options.lease(), began: now(), ..Evidence::default() };
    let outcome = session::run(&options, &site, &mut postgres, &mut redis, &mut evidence)
        .and_then(|()| verdict::give(&options, &evidence, &site));
    if outcome.is_err() && !interrupt::requested() {
        site.print_logs();
        match verdict::keep(seed, &evidence, &site, &postgres) {
            Ok(folder) => eprintln!("xtask: the logs and evidence are in {}", folder.display()),
            Err(error) => eprintln!("xtask: warning: cannot keep the evidence: {error:#}"),
        }
    }
    outcome
}

/// Seconds since 1970: the clock that the jobs write in their traces.
fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

//! `cargo xtask bench queue`: jobs through a gateway, a scheduler, Redis and workers, beside
//! Celery, graphile-worker and BullMQ.

mod cases;
mod cost;
mod drain;
mod ledger;
mod options;
mod peers;
mod rig;

use std::path::PathBuf;

use anyhow::Result;

use self::drain::Drain;
use self::options::Options;
use self::peers::Peers;
use super::report::Table;
use super::{machine, product};
use crate::servers::Postgres;
use crate::tools;

// The peers' drivers set these two, and both sides keep to them.
const JOBS: usize = 20_000;
const ROUND_TRIPS: usize = 500;
/// Of ours, while it fills a queue.
const CONNECTIONS: usize = 64;

/// What every case works with.
struct Bench<'a> {
    runs: usize,
    binary: PathBuf,
    postgres: &'a Postgres,
    peers: Peers<'a>,
    /// Our drains of [`JOBS`] so far, which several cases draw on.
    drains: Vec<Drain>,
    /// Printed below the table.
    notes: Vec<String>,
    /// For each process of the clusters that start from now on.
    variables: Vec<(&'static str, String)>,
    table: Table,
}

impl Bench<'_> {
    /// Drains [`JOBS`] until there have been `runs` such drains.
    fn drain_until(&mut self, runs: usize) -> Result<()> {
        while self.drains.len() < runs {
            self.drains.push(drain::measure(self, JOBS)?);
        }
        Ok(())
    }
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(options: &[&str]) -> Result<()> {
    let Options { runs, cases } = Options::parse(options)?;
    tools::install_missing(&[tools::POSTGRES, tools::REDIS, tools::PYTHON, tools::NODE])?;
    let binary = product::build()?;
    let postgres = &Postgres::for_clusters()?;
    let peers = Peers::new(postgres)?;

    println!("{}.", machine::describe(peers.folder())?);
    let version = postgres.query("postgres", "SHOW server_version")?;
    println!("PostgreSQL {version} with fsync on; {}.", peers.versions()?);
    println!("Runs of each side: {runs}, unless stated. Figures are median (lowest–highest).\n");
    let (drains, notes) = Default::default();
    let mut bench = Bench {
        runs,
        binary,
        postgres,
        peers,
        drains,
        notes,
        variables: Vec::new(),
        table: Table::start(),
    };
    let outcome = cases.iter().try_for_each(|case| (case.measure)(&mut bench));
    for note in &bench.notes {
        println!("\n{note}");
    }
    outcome?;
    bench.table.verdict()
}

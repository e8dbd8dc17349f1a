//! Puts each side of a case under load, and keeps its rate, 99th percentile and memory.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use super::Bench;
use super::queries::Query;
use crate::bench::database::DATABASE;
use crate::bench::http::{self, CONNECTIONS, Load, THREADS};
use crate::bench::import::PEERS_DATABASE;
use crate::bench::measure::{Summary, take_turns};
use crate::bench::report::Unit;
use crate::bench::site::Gateway;
use crate::bench::web_peers::WebPeer;
use crate::process::Run;
use crate::{tools, workspace};

const WARM_UP_SECONDS: usize = 1;

/// What one run gave.
pub struct Sample {
    rate: f64,
    /// None for pgbench, which would be slowed by logging its latencies.
    server: Option<ServerSample>,
}

struct ServerSample {
    p99_ms: f64,
    peak_mb: f64,
}

impl Sample {
    pub fn of(load: &Load, peak_mb: f64) -> Result<Self> {
        let server = ServerSample { p99_ms: load.figure("p99_ms")?, peak_mb };
        Ok(Self { rate: load.figure("rps")?, server: Some(server) })
    }
}

pub struct Side<'a> {
    name: &'a str,
    /// Takes the seconds to run for.
    run: Box<dyn Fn(usize) -> Result<Sample> + 'a>,
}

impl<'a> Side<'a> {
    pub fn new(name: &'a str, run: impl Fn(usize) -> Result<Sample> + 'a) -> Self {
        Self { name, run: Box::new(run) }
    }

    pub fn ours(name: &'a str, gateway: &'a Gateway, query: &'a Query) -> Self {
        Self::new(name, |seconds| {
            Sample::of(&read(gateway, query, CONNECTIONS, seconds)?, gateway.peak_memory()?)
        })
    }

    pub fn peer(
        name: &'a str,
        peer: &'a WebPeer,
        load: fn(&WebPeer, usize) -> Result<Load>,
    ) -> Self {
        Self::new(name, move |seconds| Sample::of(&load(peer, seconds)?, peer.peak_memory()?))
    }

    /// pgbench on our tables, with the keys of `query`.
    pub fn pgbench(bench: &'a Bench, query: &Query, sql: &str) -> Result<Self> {
        let script = NamedTempFile::new()?;
        let (first, last) = query.keys.clone().into_inner();
        fs::write(&script, format!("\\set key random({first}, {last})\n{sql};\n"))?;
        let url = bench.postgres.url(DATABASE);
        Ok(Self::new("pgbench", move |seconds| pgbench(&url, script.path(), seconds)))
    }

    /// pgbench on the peers' tables, with one of their scripts.
    pub fn peers_pgbench(bench: &'a Bench, script: &str) -> Result<Self> {
        bench.peers.prepare_apis()?;
        let script = workspace::shared(&format!("bench/peers/api/{script}"))?;
        let url = bench.postgres.url(PEERS_DATABASE);
        Ok(Self::new("pgbench", move |seconds| pgbench(&url, &script, seconds)))
    }
}

/// The second table of the report, with a line for each server under each load.
#[derive(Default)]
pub struct LoadTable {
    lines: Vec<String>,
}

impl LoadTable {
    /// Warms the sides up, has them take turns, and returns the requests a second of each.
    pub fn measure<const N: usize>(
        &mut self,
        bench: &Bench,
        sides: [Side; N],
    ) -> Result<[Summary; N]> {
        for side in &sides {
            (side.run)(WARM_UP_SECONDS)?;
        }
        let samples: [_; N] = take_turns(bench.runs, |side| (sides[side].run)(bench.seconds))?;
        let rates =
            samples.each_ref().map(|runs| Summary::of(runs.iter().map(|run| run.rate).collect()));
        for ((side, runs), rate) in sides.iter().zip(samples).zip(&rates) {
            let servers = runs.into_iter().filter_map(|run| run.server);
            let (p99s, peaks): (Vec<_>, _) = servers.map(|run| (run.p99_ms, run.peak_mb)).unzip();
            if !p99s.is_empty() {
                let rate = Unit::PerSecond.show(rate);
                let p99 = Unit::Milliseconds.show(&Summary::of(p99s));
                let peak = Summary::of(peaks).highest;
                self.lines.push(format!("| {} | {rate} | {p99} | {peak:.0} MB |", side.name));
            }
        }
        Ok(rates)
    }

    pub fn print(&self) {
        if !self.lines.is_empty() {
            println!("\n| Under load | Rate | 99th percentile | Peak memory |\n|---|--:|--:|--:|");
            println!("{}", self.lines.join("\n"));
        }
    }
}

pub fn read(gateway: &Gateway, query: &Query, connections: usize, seconds: usize) -> Result<Load> {
    let (first, last) = (query.keys.start().to_string(), query.keys.end().to_string());
    drive(gateway, &["read", &query.path, &first, &last], connections, seconds)
}

/// Runs wrk with the user's token. `requests.lua` explains the `arguments`.
pub fn drive(
    gateway: &Gateway,
    arguments: &[&str],
    connections: usize,
    seconds: usize,
) -> Result<Load> {
    let script = workspace::root().join("xtask/src/bench/api/requests.lua");
    let mut wrk = http::wrk(&script, connections, seconds)?;
    Load::run(wrk.args(gateway.authorization()).args([&gateway.origin(), "--"]).args(arguments))
}

/// It fails if any statement does.
fn pgbench(url: &str, script: &Path, seconds: usize) -> Result<Sample> {
    let mut pgbench = tools::command("pgbench")?;
    pgbench.env_remove_prefixed("PG").args(["--no-vacuum", "--protocol=prepared"]);
    pgbench.arg(format!("--client={CONNECTIONS}")).arg(format!("--jobs={THREADS}"));
    let report =
        pgbench.arg(format!("--time={seconds}")).arg("--file").arg(script).arg(url).read()?;

    let rate = report.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next());
    let rate = rate.with_context(|| format!("no rate in pgbench's report:\n{report}"))?.parse()?;
    ensure!(rate > 0.0, "pgbench ran no statement:\n{report}");
    Ok(Sample { rate, server: None })
}

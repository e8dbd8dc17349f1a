//! `cargo xtask bench import`: loads generated weather rows, beside psql, sqlite3 and dlt.

mod backup;
mod calculation;
mod cases;
mod formats;
mod migration;
mod options;
mod peers;
mod store;

use std::path::PathBuf;

use anyhow::Result;

use self::options::Options;
pub(super) use self::peers::{DATABASE as PEERS_DATABASE, Peers};
use super::database::sqlite_shell;
use super::inputs::Inputs;
use super::report::Table;
use super::{machine, product};
use crate::process::Run;
use crate::servers::Postgres;
use crate::tools;

/// What every case works with.
struct Bench<'a> {
    runs: usize,
    binary: PathBuf,
    inputs: &'a Inputs,
    postgres: &'a Postgres,
    peers: &'a Peers<'a>,
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(options: &[&str]) -> Result<()> {
    let Options { runs, rows, cases, binary } = Options::parse(options)?;
    tools::install_missing(&[
        tools::POSTGRES,
        tools::SQLITE_SHELL,
        tools::GNU_TIME,
        tools::PYTHON,
        tools::WRK,
        tools::CURL,
    ])?;
    let binary = binary.map_or_else(product::build, Ok)?;

    let inputs = &Inputs::prepare(rows)?;
    let postgres = &Postgres::for_benchmarks()?;
    let peers = &Peers::new(postgres, inputs)?;
    let bench = Bench { runs, binary, inputs, postgres, peers };

    println!("{}.", machine::describe(peers.folder())?);
    println!("{}.", versions(postgres)?);
    println!("Rows: {rows}. Runs of each side: {runs}. Figures are median (lowest–highest).\n");
    let mut table = Table::start();
    for case in cases {
        (case.measure)(&bench)?.into_iter().for_each(|row| table.add(row));
    }
    table.verdict()
}

fn versions(postgres: &Postgres) -> Result<String> {
    let postgres = postgres.query("postgres", "SHOW server_version")?;
    let sqlite = sqlite_shell(":memory:")?.arg("SELECT sqlite_version()").read()?;
    Ok(format!("PostgreSQL {postgres} with fsync on; sqlite3 shell {sqlite}"))
}

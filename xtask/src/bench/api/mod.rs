//! `cargo xtask bench api`: reads and writes through the data API, beside pgbench, psql, Django
//! REST Framework and Datasette.

mod check;
mod cursor;
mod export;
mod options;
mod queries;
mod reads;
mod sides;
mod writes;

use std::path::Path;

use anyhow::Result;

use self::options::Options;
use self::sides::LoadTable;
use super::database::{Backend, Database};
use super::http::CONNECTIONS;
use super::import::Peers;
use super::inputs::{Csv, Inputs};
use super::report::Table;
use super::site::Site;
use super::web_peers::{DATASETTE, DRF, ROWS};
use super::{machine, product};
use crate::servers::Postgres;
use crate::tools;

/// The module's own role. An admin would be spared the checks of what a caller may see.
const ROLE: &str = "weather-admin";

struct Case {
    name: &'static str,
    measure: fn(&Bench, &mut Report) -> Result<()>,
}

/// They run in this order. Writes come last, so that the vacuuming they cause disturbs no read.
static CASES: [Case; 7] = [
    Case { name: "get", measure: reads::get },
    Case { name: "list", measure: reads::list },
    Case { name: "export", measure: export::measure },
    Case { name: "cursor", measure: cursor::measure },
    Case { name: "telemetry", measure: reads::telemetry },
    Case { name: "sqlite", measure: reads::sqlite },
    Case { name: "write", measure: writes::measure },
];

/// What every case works with.
struct Bench<'a> {
    runs: usize,
    seconds: usize,
    binary: &'a Path,
    csv: &'a Csv,
    postgres: &'a Postgres,
    /// On PostgreSQL.
    site: &'a Site<'a>,
    peers: &'a Peers<'a>,
}

struct Report {
    table: Table,
    loads: LoadTable,
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(options: &[&str]) -> Result<()> {
    let Options { runs, seconds, cases, binary } = Options::parse(options)?;
    tools::install_missing(&[
        tools::POSTGRES,
        tools::PGBENCH,
        tools::SQLITE_SHELL,
        tools::GNU_TIME,
        tools::PYTHON,
        tools::WRK,
        tools::CURL,
    ])?;
    let binary = &binary.map_or_else(product::build, Ok)?;

    let inputs = &Inputs::prepare(ROWS)?;
    let postgres = &Postgres::for_benchmarks()?;
    let database = Database::create(binary, postgres, Backend::Postgres)?;
    let site = &Site::create(database, &inputs.first, ROLE)?;
    let peers = &Peers::new(postgres, inputs)?;
    let bench = Bench { runs, seconds, binary, csv: &inputs.first, postgres, site, peers };

    println!("{}.", machine::describe(peers.folder())?);
    let version = postgres.query("postgres", "SHOW server_version")?;
    println!("PostgreSQL {version} with fsync on; {}.", [&DRF[..], &DATASETTE].concat().join(", "));
    println!(
        "Rows: {ROWS}. Runs of each side: {runs}. Loads last {seconds} s, on {CONNECTIONS} \
         connections unless stated. Figures are median (lowest–highest).\n"
    );
    let mut report = Report { table: Table::start(), loads: LoadTable::default() };
    let outcome = cases.iter().try_for_each(|case| (case.measure)(&bench, &mut report));
    report.loads.print();
    outcome?;
    writes::check_that_reads_follow(site)?;
    println!("\nA read after a write showed the write.");
    report.table.verdict()
}

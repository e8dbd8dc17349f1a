//! `cargo xtask bench commands`: calls the command API, beside Django REST Framework.
//!
//! The load comes from a small gRPC client of our own. h2load would repeat one request, and count
//! a failed command as a success; this varies the keys, as the peer's driver does, and checks
//! every reply.

mod cases;
mod drf;
mod load;
mod options;
mod site;
mod streams;

use anyhow::{Result, ensure};

use self::drf::Drf;
use self::options::Options;
use self::site::Site;
use super::import::Peers;
use super::inputs::Inputs;
use super::report::TABLE_HEAD;
use super::{machine, product};
use crate::servers::Postgres;
use crate::tools;

// The peer's driver sets these three, and both sides keep to them.
const ROWS: usize = 1_000_000;
const CONNECTIONS: usize = 32;
const KEYS: usize = 50_000;

/// What every case works with.
struct Bench<'a> {
    options: Options,
    site: &'a Site<'a>,
    drf: &'a Drf,
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(options: &[&str]) -> Result<()> {
    let options @ Options { runs, seconds } = Options::parse(options)?;
    tools::install_missing(&[
        tools::POSTGRES,
        tools::GNU_TIME,
        tools::PYTHON,
        tools::WRK,
        tools::CURL,
    ])?;
    streams::raise_file_limit()?;
    let binary = product::build()?;

    let inputs = &Inputs::prepare(ROWS)?;
    let postgres = &Postgres::for_benchmarks()?;
    eprintln!("xtask: loading {ROWS} rows for each side");
    let site = &Site::create(binary, postgres, &inputs.first)?;
    let peers = Peers::new(postgres, inputs)?;
    let drf = &Drf::start(postgres, &peers)?;
    let bench = Bench { options, site, drf };

    println!("{}.", machine::describe(peers.folder())?);
    let version = postgres.query("postgres", "SHOW server_version")?;
    println!("PostgreSQL {version} with fsync on; {}.", drf::REQUIREMENTS.join(", "));
    println!(
        "Rows: {ROWS}. Connections: {CONNECTIONS}. Runs of each side: {runs}, of {seconds} s. \
         Figures are median (lowest–highest).\n"
    );
    println!("{TABLE_HEAD}");
    let mut missed = 0;
    for case in cases::CASES {
        let row = case(&bench)?;
        println!("{row}");
        missed += usize::from(row.is_missed());
    }
    ensure!(missed == 0, "targets missed: {missed}");
    Ok(())
}

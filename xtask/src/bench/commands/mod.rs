//! `cargo xtask bench commands`: calls the command API, beside Django REST Framework.
//!
//! The load comes from a small gRPC client of our own. h2load would repeat one request, and count
//! a failed command as a success; this varies the keys, as the peer's driver does, and checks
//! every reply.

mod cases;
mod load;
mod options;
mod streams;

use anyhow::Result;

use self::options::Options;
use super::database::{Backend, Database};
use super::http::CONNECTIONS;
use super::import::Peers;
use super::inputs::Inputs;
use super::report::Table;
use super::site::Site;
use super::web_peers::{DRF, ROWS, WebPeer};
use super::{machine, product};
use crate::servers::Postgres;
use crate::tools;

/// As many as the peer's driver draws from.
const KEYS: usize = 50_000;

/// What every case works with.
struct Bench<'a> {
    options: Options,
    site: &'a Site<'a>,
    drf: &'a WebPeer,
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(options: &[&str]) -> Result<()> {
    let options @ Options { runs, seconds } = Options::parse(options)?;
    tools::install_missing(&[
        tools::POSTGRES,
        tools::SQLITE_SHELL,
        tools::GNU_TIME,
        tools::PYTHON,
        tools::WRK,
        tools::CURL,
    ])?;
    streams::raise_file_limit()?;
    let binary = product::build()?;

    let inputs = &Inputs::prepare(ROWS)?;
    let postgres = &Postgres::for_benchmarks()?;
    let database = Database::create(&binary, postgres, Backend::Postgres)?;
    let site = &Site::create(database, &inputs.first, "admin")?;
    let peers = Peers::new(postgres, inputs)?;
    let drf = &WebPeer::drf(&peers)?;
    let bench = Bench { options, site, drf };

    println!("{}.", machine::describe(peers.folder())?);
    let version = postgres.query("postgres", "SHOW server_version")?;
    println!("PostgreSQL {version} with fsync on; {}.", DRF.join(", "));
    println!(
        "Rows: {ROWS}. Connections: {CONNECTIONS}. Runs of each side: {runs}, of {seconds} s. \
         Figures are median (lowest–highest).\n"
    );
    let mut table = Table::start();
    for case in cases::CASES {
        table.add(case(&bench)?);
    }
    table.verdict()
}

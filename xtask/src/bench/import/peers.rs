//! The other side of each comparison. Each method loads the rows once and returns its seconds.

use std::cell::Cell;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::bench::inputs::Inputs;
use crate::bench::measure::{figure, timed};
use crate::bench::python;
use crate::process::Run;
use crate::servers::Postgres;
use crate::{tools, workspace};

/// Where the peers' driver puts its tables.
pub const DATABASE: &str = "postgres";
const DLT_REQUIREMENTS: [&str; 2] =
    ["dlt[postgres,parquet]==1.31.0", "adbc-driver-postgresql==1.13.0"];

pub struct Peers<'a> {
    postgres: &'a Postgres,
    inputs: &'a Inputs,
    /// The driver's scratch folder, on the same file system as our own databases.
    folder: TempDir,
    apis_are_prepared: Cell<bool>,
}

impl<'a> Peers<'a> {
    pub fn new(postgres: &'a Postgres, inputs: &'a Inputs) -> Result<Self> {
        let folder = TempDir::with_prefix("gristmill-peers-")?;
        for (name, path) in inputs.for_peers() {
            symlink(path, folder.path().join(name))?;
        }
        Ok(Self { postgres, inputs, folder, apis_are_prepared: Cell::new(false) })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn bare_copy(&self) -> Result<f64> {
        let seconds = self.drive(&["copy", "bigint", "false"])?;
        self.drop_tables()?;
        Ok(seconds)
    }

    /// Fills the peers' tables with the first file's rows, then times the second file's.
    pub fn stage_and_insert(&self) -> Result<f64> {
        self.drive(&["copy", "bigint", "true"])?;
        self.postgres.query(DATABASE, "VACUUM ANALYZE")?;
        self.postgres.query(DATABASE, "CHECKPOINT")?;

        let script = workspace::root().join("xtask/src/bench/import/stage_and_insert.sql");
        let mut psql = self.postgres.psql(DATABASE)?;
        let (seconds, _) =
            timed(psql.arg("--file").arg(script).current_dir(&self.inputs.second_folder))?;

        let rows = self.postgres.query(DATABASE, "SELECT count(*) FROM observation")?;
        let expected = self.inputs.first.rows + self.inputs.second.rows;
        ensure!(rows == expected.to_string(), "psql left {rows} rows instead of {expected}");
        self.drop_tables()?;
        Ok(seconds)
    }

    /// Fills the tables that the peers' APIs serve, and lists the paths to ask for, only once.
    pub fn prepare_apis(&self) -> Result<()> {
        if !self.apis_are_prepared.replace(true) {
            eprintln!("xtask: loading the peers' tables");
            self.drive(&["upsert"])?;
            // Or it would be vacuumed during a measurement.
            self.postgres.query(DATABASE, "DROP TABLE staging")?;
            self.sqlite_shell()?;
            self.bash()?.arg(workspace::shared("bench/peers/api/run.sh")?).arg("prepare").read()?;
        }
        Ok(())
    }

    pub fn sqlite_shell(&self) -> Result<f64> {
        self.drive(&["sqlite3"])
    }

    /// Needs [`Self::install_dlt`] first.
    pub fn dlt(&self) -> Result<f64> {
        let seconds = self.drive(&["dlt", "parquet"])?;
        self.drop_tables()?;
        Ok(seconds)
    }

    pub fn install_dlt(&self) -> Result<()> {
        let environment = python::environment("dlt", &DLT_REQUIREMENTS)?;
        let link = self.folder().join("v-dlt");
        if !link.exists() {
            symlink(environment, link)?;
        }
        Ok(())
    }

    /// A shell in which the peers' scripts find their folder and our PostgreSQL.
    pub fn bash(&self) -> Result<Command> {
        let mut bash = tools::command("bash")?;
        bash.env_remove_prefixed("PG").env("PATH", tools::search_path()?);
        bash.env("PEERS_DIR", self.folder()).env("PEERS_PG_PORT", self.postgres.port().to_string());
        Ok(bash)
    }

    /// Runs one case of the peers' driver, which makes its own tables and takes its own time.
    fn drive(&self, case: &[&str]) -> Result<f64> {
        self.inputs.first.warm()?;
        let driver = workspace::shared("bench/peers/import/run.sh")?;
        let report = self.bash()?.arg(driver).args(case).env("RUNS", "1").read()?;
        let rows = self.inputs.first.rows;
        ensure!(
            figure(&report, "rows")? == rows as f64,
            "expected {rows} rows of the peer:\n{report}"
        );
        figure(&report, "seconds")
    }

    /// Tables left behind would be vacuumed during the next measurement.
    fn drop_tables(&self) -> Result<()> {
        let sql = "DROP TABLE IF EXISTS observation, station, staging;
                   DROP SCHEMA IF EXISTS dlt, dlt_staging CASCADE";
        self.postgres.query(DATABASE, sql).map(drop)
    }
}

//! The other side of each comparison. Each method loads the rows once and returns its seconds.

use std::os::unix::fs::symlink;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::bench::inputs::Inputs;
use crate::bench::measure::timed;
use crate::bench::python;
use crate::process::Run;
use crate::servers::Postgres;
use crate::{tools, workspace};

/// Where the peers' driver puts its tables.
const DATABASE: &str = "postgres";
const DLT_REQUIREMENTS: [&str; 2] =
    ["dlt[postgres,parquet]==1.31.0", "adbc-driver-postgresql==1.13.0"];

pub struct Peers<'a> {
    postgres: &'a Postgres,
    inputs: &'a Inputs,
    /// The driver's scratch folder, on the same file system as our own databases.
    folder: TempDir,
}

impl<'a> Peers<'a> {
    pub fn new(postgres: &'a Postgres, inputs: &'a Inputs) -> Result<Self> {
        let folder = TempDir::with_prefix("gristmill-peers-")?;
        for (name, path) in inputs.for_peers() {
            symlink(path, folder.path().join(name))?;
        }
        Ok(Self { postgres, inputs, folder })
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

    /// Leaves its tables in place, since the peers' APIs serve them.
    pub fn upsert(&self) -> Result<f64> {
        self.drive(&["upsert"])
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

    /// Runs one case of the peers' driver, which makes its own tables and takes its own time.
    fn drive(&self, case: &[&str]) -> Result<f64> {
        self.inputs.first.warm()?;
        let mut driver = tools::command("bash")?;
        driver.arg(workspace::shared("bench/peers/import/run.sh")?).args(case);
        driver.env_remove_prefixed("PG").env("PATH", tools::search_path()?);
        driver.env("PEERS_DIR", self.folder()).env("RUNS", "1");
        let report = driver.env("PEERS_PG_PORT", self.postgres.port().to_string()).read()?;

        let figure = |name| {
            let value = report.split_whitespace().find_map(|word| word.strip_prefix(name));
            value.with_context(|| format!("no `{name}` in the peer's report:\n{report}"))
        };
        let rows = self.inputs.first.rows;
        ensure!(
            figure("rows=")? == rows.to_string(),
            "expected {rows} rows of the peer:\n{report}"
        );
        Ok(figure("seconds=")?.parse()?)
    }

    /// Tables left behind would be vacuumed during the next measurement.
    fn drop_tables(&self) -> Result<()> {
        let sql = "DROP TABLE IF EXISTS observation, station, staging;
                   DROP SCHEMA IF EXISTS dlt, dlt_staging CASCADE";
        self.postgres.query(DATABASE, sql).map(drop)
    }
}

//! Our side of each comparison: a new database, imports into it, and proof of what they did.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::Bench;
use crate::bench::database::{Backend, Database};
use crate::bench::inputs::Csv;
use crate::bench::measure::{peak_memory, timed};
use crate::process::Run;

/// What must be in force after an import, in the words of the two `*_keys.sql` queries.
const KEYS: [&str; 5] = [
    "weather_station unique id",
    "weather_station unique number",
    "weather_observation unique id",
    "weather_observation unique station_id,date",
    "weather_observation references weather_station",
];

/// A database with the weather module's tables, removed on drop.
pub struct Store<'a> {
    pub database: Database<'a>,
    /// How many stations and observations it should hold by now.
    stations: usize,
    observations: usize,
}

impl<'a> Store<'a> {
    /// Makes the tables ahead of any measurement, as the peers do.
    pub fn create(bench: &'a Bench, backend: Backend) -> Result<Self> {
        let database = Database::create(&bench.binary, bench.postgres, backend)?;
        database.gristmill(&["migrate"]).read()?;
        Ok(Self { database, stations: 0, observations: 0 })
    }

    /// The seconds that it takes to import rows which the tables lack.
    pub fn time_new_rows(&mut self, csv: &Csv) -> Result<f64> {
        self.time_new_rows_with(csv, &[])
    }

    pub fn time_new_rows_with(&mut self, csv: &Csv, arguments: &[&str]) -> Result<f64> {
        let (seconds, report) = timed(self.prepare_import(csv)?.args(arguments))?;
        self.check_created(csv, &report)?;
        Ok(seconds)
    }

    /// The peak memory, in MB, of importing rows which the tables lack.
    pub fn peak_memory_of_new_rows(&mut self, csv: &Csv) -> Result<f64> {
        let (megabytes, report) = peak_memory(&self.prepare_import(csv)?)?;
        self.check_created(csv, &report)?;
        Ok(megabytes)
    }

    /// The seconds that it takes to import rows which the tables hold already.
    pub fn time_known_rows(&self, csv: &Csv) -> Result<f64> {
        let before = self.fingerprint()?;
        let (seconds, report) = timed(&mut self.prepare_import(csv)?)?;
        check_report(&report, "unchanged", csv)?;
        ensure!(self.fingerprint()? == before, "importing the same file again wrote rows");
        Ok(seconds)
    }

    /// Gives the import the same start as the peers get, and returns its command.
    fn prepare_import(&self, csv: &Csv) -> Result<Command> {
        if self.database.backend == Backend::Postgres {
            if self.observations > 0 {
                self.database.query("VACUUM ANALYZE")?;
            }
            self.database.query("CHECKPOINT")?;
        }
        csv.warm()?;
        let file = format!("file={}", csv.path.display());
        Ok(self.database.gristmill(&["import", "gsod", &file, "--format", "json"]))
    }

    fn check_created(&mut self, csv: &Csv, report: &str) -> Result<()> {
        check_report(report, "created", csv)?;
        self.stations += csv.stations();
        self.observations += csv.rows;

        let expected = format!("{0}|{0}|{1}", self.stations, self.observations);
        let counts = "SELECT (SELECT count(*) FROM weather_station), count(*), sum(days)
                      FROM (SELECT station_id, count(*) AS days FROM weather_observation
                            GROUP BY station_id) AS observed
                      JOIN weather_station ON id = station_id";
        let found = self.database.query(counts)?;
        ensure!(
            found == expected,
            "stations, observed stations and observations are {found} instead of {expected}"
        );

        let keys = match self.database.backend {
            Backend::Postgres => include_str!("postgres_keys.sql"),
            Backend::Sqlite => include_str!("sqlite_keys.sql"),
        };
        let in_force = self.database.query(keys)?;
        for key in KEYS {
            let present = in_force.lines().any(|line| line == key);
            ensure!(present, "`{key}` is not in force after the import; these are:\n{in_force}");
        }
        Ok(())
    }

    /// A digest that changes when any row is written. PostgreSQL shows even a write of equal
    /// values, by the row's place and transaction; on SQLite a write shows in `updated`.
    fn fingerprint(&self) -> Result<[String; 2]> {
        let digest = |table| {
            let sql = match self.database.backend {
                Backend::Postgres => {
                    format!(
                        "SELECT md5(string_agg(ctid || ' ' || xmin, ' ' ORDER BY id)) FROM {table}"
                    )
                }
                Backend::Sqlite => {
                    format!("SELECT hex(sha3_query('SELECT * FROM {table} ORDER BY id'))")
                }
            };
            self.database.query(&sql)
        };
        Ok([digest("weather_station")?, digest("weather_observation")?])
    }
}

/// Checks that an import's report counts every station and observation of `csv` under `outcome`.
fn check_report(report: &str, outcome: &str, csv: &Csv) -> Result<()> {
    let imports: Value = serde_json::from_str(report)
        .with_context(|| format!("the import's report is not JSON:\n{report}"))?;
    for (data, count) in [("station", csv.stations()), ("observation", csv.rows)] {
        let reported = &imports[0]["data"][data][outcome];
        ensure!(*reported == count, "expected {count} {outcome} of `{data}`:\n{report}");
    }
    Ok(())
}

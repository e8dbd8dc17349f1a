//! A backup and a restore of every observation, beside `pg_dump` and `pg_restore`.

use std::process::Command;

use anyhow::{Result, ensure};

use super::Bench;
use super::store::Store;
use crate::bench::database::{Backend, DATABASE, Database};
use crate::bench::inputs::Csv;
use crate::bench::measure::{Comparison, Summary, interleave, peak_memory, take_turns, timed};
use crate::bench::report::{Row, Target, Unit};
use crate::process::Run;
use crate::tools;

const DIGEST: &str = "SELECT count(*), sum(hashtext(o::text)::bigint) FROM weather_observation o";
/// A person's passphrase is stretched, which takes time.
const PASSPHRASE: [&str; 2] = ["GRISTMILL_BACKUP_PASSPHRASE", "the passphrase of the benchmark"];

fn filled<'a>(bench: &'a Bench, csv: &Csv) -> Result<Database<'a>> {
    let mut store = Store::create(bench, Backend::Postgres)?;
    store.time_new_rows(csv)?;
    store.database.query("VACUUM ANALYZE").map(|_| store.database)
}

fn ours(database: &Database, word: &str) -> Command {
    let mut command = database.gristmill(&["db", word]);
    command.env(PASSPHRASE[0], PASSPHRASE[1]);
    command
}

fn empty(database: &Database) -> Result<()> {
    database.query(
        "SET client_min_messages = warning; DROP SCHEMA public CASCADE; CREATE SCHEMA public",
    )?;
    database.query("CHECKPOINT").map(drop)
}

pub fn measure(bench: &Bench) -> Result<Vec<Row>> {
    let (database, dump) = (filled(bench, &bench.inputs.first)?, tempfile::NamedTempFile::new()?);
    let theirs = |program, arguments: &[&str]| -> Result<Command> {
        let mut command = tools::command(program)?;
        command
            .env_remove_prefixed("PG")
            .args(["--dbname", &bench.postgres.url(DATABASE)])
            .args(arguments)
            .arg(dump.path());
        Ok(command)
    };
    let seconds = |mut command: Command| timed(&mut command).map(|(seconds, _)| seconds);
    let backup = interleave(
        bench.runs,
        || seconds(ours(&database, "backup")),
        || seconds(theirs("pg_dump", &["--format=custom", "--file"])?),
    )?;
    let digest = database.query(DIGEST)?;
    let [subject, baseline] = take_turns(bench.runs, |side| {
        empty(&database)?;
        let seconds = seconds(if side == 0 {
            ours(&database, "restore")
        } else {
            theirs("pg_restore", &[])?
        })?;
        ensure!(database.query(DIGEST)? == digest, "the restored rows differ");
        Ok(seconds)
    })?
    .map(Summary::of);
    let peaks = |database: Database| -> Result<[f64; 2]> {
        let (backup, _) = peak_memory(&ours(&database, "backup"))?;
        empty(&database)?;
        Ok([backup, peak_memory(&ours(&database, "restore"))?.0])
    };
    let usual = peaks(database)?;
    let tenfold = peaks(filled(bench, &bench.inputs.tenfold()?)?)?;

    let time = |case: &str, baseline, comparison| Row {
        case: case.to_owned(),
        baseline,
        unit: Unit::Seconds,
        target: Target::Ratio(2.0),
        comparison,
    };
    let memory = |case: &str, at: usize| Row {
        case: format!("{case}, peak memory at ten times the rows"),
        baseline: "Gristmill at the usual rows",
        unit: Unit::Megabytes,
        target: Target::RatioAndCeiling { ratio: 1.25, ceiling: 150.0 },
        comparison: Comparison::of(vec![(tenfold[at], usual[at])]),
    };
    Ok(vec![
        time("Backup", "`pg_dump --format=custom`", backup),
        time("Restore", "`pg_restore`", Comparison { subject, baseline }),
        memory("Backup", 0),
        memory("Restore", 1),
    ])
}

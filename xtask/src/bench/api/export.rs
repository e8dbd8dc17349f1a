//! The time and memory of exporting the whole table to a file, beside psql's `\copy`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::{Bench, Report, check, queries};
use crate::bench::measure::{Comparison, Summary, peak_memory, take_turns, timed};
use crate::bench::python;
use crate::bench::report::{Row, Target, Unit};
use crate::bench::web_peers::ROWS;
use crate::process::Run;

const PYARROW: [&str; 1] = ["pyarrow==26.0.1"];
const COUNT_PARQUET_ROWS: &str =
    "import sys, pyarrow.parquet as parquet; print(parquet.read_table(sys.argv[1]).num_rows)";
const CEILING_MB: f64 = 100.0;
/// A prime, so that the compared lines fall on every day of the year.
const COMPARED_LINES_APART: usize = 97;

#[derive(Clone, Copy, PartialEq)]
enum Export {
    Csv,
    Psql,
    Parquet,
    JsonLines,
}

pub fn measure(bench: &Bench, Report { table, .. }: &mut Report) -> Result<()> {
    const EXPORTS: [Export; 4] = [Export::Csv, Export::Psql, Export::Parquet, Export::JsonLines];

    // These two also warm the table up.
    Export::Psql.run(bench)?;
    Export::Csv.run(bench)?;
    compare(&Export::Csv.file(bench), &Export::Psql.file(bench))?;
    fs::remove_file(Export::Csv.file(bench))?;
    fs::remove_file(Export::Psql.file(bench))?;

    let [csv, psql, parquet, json_lines] = take_turns(bench.runs, |side| {
        let figures = EXPORTS[side].run(bench)?;
        // Otherwise the kernel would write it out in the middle of the next measurement.
        fs::remove_file(EXPORTS[side].file(bench))?;
        Ok(figures)
    })?
    .map(Figures::of);

    for (format, ours, time_target, memory_target) in [
        ("CSV", csv, Target::Ratio(1.5), Target::Ceiling(CEILING_MB)),
        ("Parquet", parquet, Target::Reference, Target::Reference),
        ("JSON Lines", json_lines, Target::Reference, Target::Reference),
    ] {
        table.add(Row {
            case: format!("Export {ROWS} rows as {format}"),
            baseline: "psql's `\\copy` of the same query as CSV",
            unit: Unit::Seconds,
            target: time_target,
            comparison: Comparison { subject: ours.seconds, baseline: psql.seconds },
        });
        table.add(Row {
            case: format!("A new gateway's peak memory for that {format}"),
            baseline: "psql's",
            unit: Unit::Megabytes,
            target: memory_target,
            comparison: Comparison { subject: ours.peak_mb, baseline: psql.peak_mb },
        });
    }
    Ok(())
}

struct Figures {
    seconds: Summary,
    peak_mb: Summary,
}

impl Figures {
    fn of(runs: Vec<(f64, f64)>) -> Self {
        let (seconds, peaks) = runs.into_iter().unzip();
        Self { seconds: Summary::of(seconds), peak_mb: Summary::of(peaks) }
    }
}

impl Export {
    /// Writes [`Self::file`] and counts its rows. Returns the seconds, and the peak memory in MB.
    fn run(self, bench: &Bench) -> Result<(f64, f64)> {
        let file = self.file(bench);
        let figures = if self == Self::Psql {
            let copy = format!("\\copy ({}) TO '{}' CSV HEADER", queries::export(), file.display());
            let psql = bench.site.database.client(&copy)?;
            let started = Instant::now();
            let (peak_mb, _) = peak_memory(&psql)?;
            (started.elapsed().as_secs_f64(), peak_mb)
        } else {
            let gateway = bench.site.serve_reads()?;
            let mut curl = gateway.curl(&format!("/observation/{}/", self.name()))?;
            (timed(curl.arg("--output").arg(&file))?.0, gateway.peak_memory()?)
        };
        let rows = self.count_rows(&file)?;
        ensure!(rows == ROWS, "the {} export has {rows} rows instead of {ROWS}", self.name());
        Ok(figures)
    }

    fn count_rows(self, file: &Path) -> Result<usize> {
        if self == Self::Parquet {
            let python = python::environment("pyarrow", &PYARROW)?.join("bin/python");
            return Ok(Command::new(python)
                .args(["-c", COUNT_PARQUET_ROWS])
                .arg(file)
                .read()?
                .parse()?);
        }
        let mut reader = BufReader::new(File::open(file)?);
        let mut lines = 0_usize;
        while reader.skip_until(b'\n')? > 0 {
            lines += 1;
        }
        let headers = usize::from(self != Self::JsonLines);
        Ok(lines.saturating_sub(headers))
    }

    fn file(self, bench: &Bench) -> PathBuf {
        bench.peers.folder().join(format!("export.{}", self.name()))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Psql => "psql",
            Self::Parquet => "parquet",
            Self::JsonLines => "jsonl",
        }
    }
}

/// Checks that both files have the same header, and the same values in a sample of their lines.
fn compare(ours: &Path, theirs: &Path) -> Result<()> {
    let lines = |file| anyhow::Ok(BufReader::new(File::open(file)?).lines());
    for (ours, theirs) in lines(ours)?.zip(lines(theirs)?).step_by(COMPARED_LINES_APART) {
        let (ours, theirs) = (ours?, theirs?);
        // No value in this table holds a comma.
        let [left, right] = [&ours, &theirs].map(|line| line.split(',').collect::<Vec<_>>());
        let is_same = left.len() == right.len()
            && left.iter().zip(right).all(|(left, right)| check::is_same_value(left, right));
        ensure!(is_same, "the export has the line\n{ours}\nwhere psql's has\n{theirs}");
    }
    Ok(())
}

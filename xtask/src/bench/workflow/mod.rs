//! `cargo xtask bench workflow`: 500 small jobs, two at a time, beside xargs, cwltool and Snakemake.

mod ours;

use std::os::unix::fs::symlink;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use self::ours::{Ours, Setup};
use super::inputs::cache_folder;
use super::measure::{Comparison, figure, interleave};
use super::report::{Row, Table, Target, Unit};
use super::{machine, product, python};
use crate::arguments::{chosen, count};
use crate::process::Run;
use crate::{tools, workspace};

/// The peers' driver sets this.
const JOBS: usize = 500;
const PEERS: [&str; 2] = ["snakemake==9.27.2", "cwltool==3.3.20260925135507"];
const LARGE_MB: usize = 2000;

type Case = (&'static str, fn(&Bench) -> Result<Row>);
const CASES: [Case; 6] = [
    ("sandbox", sandbox),
    ("plain", plain),
    ("fresh", fresh),
    ("reused", reused),
    ("scale", scale),
    ("memory", memory),
];

struct Bench {
    runs: usize,
    ours: Ours,
    /// Both sides work here.
    scratch: TempDir,
}

/// Prints each row as soon as it is measured, and fails if any misses its target.
pub fn run(arguments: &[&str]) -> Result<()> {
    let (mut runs, mut cases, mut binary) = (3, CASES.iter().collect(), None);
    let mut words = arguments.iter().flat_map(|argument| argument.splitn(2, '='));
    while let Some(option) = words.next() {
        let mut value = || words.next().with_context(|| format!("`{option}` needs a value"));
        match option {
            "--runs" => runs = count(value()?)?,
            "--only" => cases = chosen(value()?, &CASES, |case| case.0)?,
            "--binary" => binary = Some(product::existing(value()?)?),
            _ => bail!("unknown option `{option}`; see `cargo xtask help`"),
        }
    }
    tools::install_missing(&[tools::PYTHON, tools::GNU_TIME, tools::BUBBLEWRAP])?;
    let (binary, scratch) =
        (binary.map_or_else(product::build, Ok)?, TempDir::new_in(cache_folder()?)?);
    symlink(python::environment("workflow-peers", &PEERS)?, scratch.path().join("v-wf"))?;
    println!("{}; {}.", machine::describe(scratch.path())?, PEERS.join(", "));
    println!("Runs of each side: {runs}. Figures are median (lowest–highest).\n");
    let (bench, mut table) = (
        Bench { runs, ours: Ours { binary, scratch: scratch.path().to_owned() }, scratch },
        Table::start(),
    );
    for (_, measure) in cases {
        table.add(measure(&bench)?);
    }
    table.verdict()
}

impl Bench {
    /// The seconds of one pass of a peer. Its driver checks the outputs.
    fn peer(&self, name: &str, pass: &str) -> Result<f64> {
        let mut driver = tools::command("bash")?;
        driver
            .arg(workspace::shared("bench/peers/workflow/run.sh")?)
            .arg(name)
            .env("PEERS_DIR", self.scratch.path())
            .env("RUNS", "1");
        let report = driver.read()?;
        figure(
            report
                .lines()
                .find(|line| line.starts_with(&format!("workflow.{name}.{pass} ")))
                .context("the peer's report")?,
            "seconds",
        )
    }

    fn first_run(
        &self,
        case: &str,
        setup: Setup,
        peer: &'static str,
        target: Target,
    ) -> Result<Row> {
        let comparison =
            interleave(self.runs, || Ok(self.ours.passes(setup)?[0]), || self.peer(peer, "first"))?;
        Ok(Row { case: case.to_owned(), baseline: peer, unit: Unit::Seconds, target, comparison })
    }
}

const PLAIN: Setup = Setup { jobs: JOBS, is_sandboxed: false, changes_content: false };
const SANDBOXED: Setup = Setup { is_sandboxed: true, ..PLAIN };

fn sandbox(bench: &Bench) -> Result<Row> {
    bench.first_run("First run, sandbox on", SANDBOXED, "cwltool", Target::Ratio(0.7))
}

fn plain(bench: &Bench) -> Result<Row> {
    bench.first_run("First run, sandbox off", PLAIN, "xargs", Target::Ratio(1.5))
}

/// A copy's content is stored already. Here each output must be stored, and reach the disk.
fn fresh(bench: &Bench) -> Result<Row> {
    bench.first_run(
        "The same, with outputs that differ from the inputs",
        Setup { changes_content: true, ..PLAIN },
        "xargs",
        Target::Reference,
    )
}

fn reused(bench: &Bench) -> Result<Row> {
    let comparison = interleave(
        bench.runs,
        || Ok(bench.ours.passes(PLAIN)?[1]),
        || bench.peer("snakemake", "cached"),
    )?;
    Ok(Row {
        case: "All reused".to_owned(),
        baseline: "Snakemake",
        unit: Unit::Seconds,
        target: Target::TimesAsFast(4.0),
        comparison,
    })
}

fn scale(bench: &Bench) -> Result<Row> {
    let each = |jobs| Ok(bench.ours.passes(Setup { jobs, ..SANDBOXED })?[0] * 1000.0 / jobs as f64);
    let comparison = interleave(bench.runs, || each(10 * JOBS), || each(JOBS))?;
    Ok(Row {
        case: "Each of 5,000 jobs, sandbox on".to_owned(),
        baseline: "each of 500",
        unit: Unit::Milliseconds,
        target: Target::Ratio(1.2),
        comparison,
    })
}

fn memory(bench: &Bench) -> Result<Row> {
    let comparison = Comparison::of(vec![(
        bench.ours.peak_memory(LARGE_MB)?,
        bench.ours.peak_memory(LARGE_MB / 100)?,
    )]);
    let case = "Peak memory for 2 GB in, through an app and out, once".to_owned();
    Ok(Row {
        case,
        baseline: "20 MB",
        unit: Unit::Megabytes,
        target: Target::Ratio(1.25),
        comparison,
    })
}

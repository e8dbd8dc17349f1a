//! Migrations of the observations' table while the data API reads and writes it. Any failed request fails this.

use std::fs;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};

use super::Bench;
use crate::bench::database::{Backend, Database};
use crate::bench::http::{self, Load};
use crate::bench::measure::{Comparison, timed};
use crate::bench::report::{Row, Target, Unit};
use crate::bench::site::Site;
use crate::workspace;

/// Each is what is done, and the fields that the spec then has beside its own.
const CHANGES: [(&str, &str); 2] = [
    ("Adding a field", "wind: float?"),
    ("Adding an index", "wind: float?, temp: {type: float?, index: true}"),
];
const SECONDS: usize = 12;

pub fn measure(bench: &Bench) -> Result<Vec<Row>> {
    let (module, weather) = (tempfile::tempdir()?, workspace::shared("fixtures/weather")?);
    fs::create_dir(module.path().join("spec"))?;
    fs::copy(weather.join("gristmill.yml"), module.path().join("gristmill.yml"))?;
    for file in weather.join("spec").read_dir()? {
        let file = file?;
        fs::copy(file.path(), module.path().join("spec").join(file.file_name()))?;
    }
    let database = Database::create(&bench.binary, bench.postgres, Backend::Postgres)?
        .with_module(module.path());
    let site = Site::create(database, &bench.inputs.first, "weather-admin")?;
    let (gateway, script) = (site.serve_writes()?, tempfile::NamedTempFile::new()?);
    fs::write(&script, include_str!("../api/requests.lua"))?;
    let wrk = |connections, arguments: &[&str]| -> Result<_> {
        let mut wrk = http::wrk(script.path(), connections, SECONDS)?;
        wrk.args(gateway.authorization()).args([&gateway.origin(), "--"]).args(arguments);
        Ok(wrk)
    };
    let last = bench.inputs.first.rows.to_string();
    let p99_during = |work: &dyn Fn() -> Result<f64>| {
        let (mut reads, mut writes) = (
            wrk(http::CONNECTIONS, &["read", "/observation/:key/", "1", &last])?,
            wrk(2, &["write", "1", "100"])?,
        );
        std::thread::scope(|scope| {
            let loads =
                [scope.spawn(|| Load::run(&mut reads)), scope.spawn(|| Load::run(&mut writes))];
            std::thread::sleep(Duration::from_secs(1));
            let seconds = work()?;
            ensure!(seconds < (SECONDS - 2) as f64, "the load ended before the migration did");
            let [reads, writes] =
                loads.map(|load| load.join().map_err(|_| anyhow!("a load panicked")).flatten());
            writes.and(reads)?.figure("p99_ms").map(|p99| (p99, seconds))
        })
    };

    let ((calm, _), mut table) = (p99_during(&|| Ok(0.0))?, Vec::new());
    for (what, fields) in CHANGES {
        fs::write(
            module.path().join("spec/zz.yml"),
            format!("data: {{observation: {{fields: {{{fields}}}}}}}"),
        )?;
        let (p99, seconds) = p99_during(&|| {
            let (seconds, steps) = timed(&mut site.database.gristmill(&["migrate"]))?;
            ensure!(steps.starts_with("add the"), "nothing was added: {steps}");
            Ok(seconds)
        })?;
        ensure!(
            gateway.get("/observation/1/")?.get("wind").is_some(),
            "the gateway did not follow"
        );
        table.push(Row {
            case: format!("{what} in {seconds:.1} s, with no failed request: the reads' p99"),
            baseline: "With no migration",
            unit: Unit::Milliseconds,
            target: Target::Reference,
            comparison: Comparison::of(vec![(p99, calm)]),
        });
    }
    Ok(table)
}

//! What is measured, and the target of each.

use anyhow::{Context, Result, ensure};

use super::load::{Call, Load};
use super::streams::{self, STREAMS};
use super::{Bench, KEYS};
use crate::bench::measure::{Comparison, interleave};
use crate::bench::report::{Row, Target, Unit};
use crate::grpc::messages;

/// Writes come after reads, so that the vacuuming they cause disturbs no rate that has a target.
pub const CASES: [fn(&Bench) -> Result<Row>; 4] = [version, get, save, open_streams];

const READ_TARGET: Target = Target::RatioAtLeast(20.0);
const CONFIG_NAMES: usize = 1000;
const WARM_UP_SECONDS: usize = 1;

fn version(bench: &Bench) -> Result<Row> {
    let call = Call { request: messages::execute("version", &[]), expected: "\"version\":".into() };
    beside_drf(bench, "`version`, which reads no table", READ_TARGET, &[call], Load::sustain)
}

fn get(bench: &Bench) -> Result<Row> {
    let keys = bench.site.database.query(&format!(
        "SELECT observation.id, number, date FROM weather_observation AS observation
         JOIN weather_station AS station ON station.id = station_id
         ORDER BY random() LIMIT {KEYS}"
    ))?;
    let call = |line: &str| {
        let (id, key) = line.split_once('|')?;
        let (station, date) = key.split_once('|')?;
        let options = [("station_key", station), ("observation_key", date)];
        let request = messages::execute("observation get", &options);
        Some(Call { request, expected: format!("\"id\":{id},") })
    };
    let calls: Vec<_> = keys.lines().map(call).collect::<Option<_>>().context("a row's key")?;
    beside_drf(bench, "`observation get`, random keys", READ_TARGET, &calls, Load::sustain)
}

fn save(bench: &Bench) -> Result<Row> {
    let call = |number| {
        let name = format!("name{number}");
        Call { request: messages::save_config(&name), expected: format!("\"{name}\"") }
    };
    let calls: Vec<_> = (0..CONFIG_NAMES).map(call).collect();
    let recorded = || {
        let sql = "SELECT count(*) FROM gristmill_job
                   WHERE command = 'config save' AND state = 'succeeded'";
        anyhow::Ok(bench.site.database.query(sql)?.parse::<usize>()?)
    };
    let case = format!("`config save` of {CONFIG_NAMES} names, each call a durable job");
    beside_drf(bench, &case, Target::Reference, &calls, |load, seconds| {
        let (jobs_before, replies_before) = (recorded()?, load.replies());
        let rate = load.sustain(seconds)?;
        let (jobs, replies) = (recorded()? - jobs_before, load.replies() - replies_before);
        ensure!(jobs == replies, "{replies} saves succeeded, but {jobs} were recorded");
        Ok(rate)
    })
}

fn open_streams(bench: &Bench) -> Result<Row> {
    let pairs = (0..bench.options.runs).map(|_| streams::peak_memory(bench.site));
    Ok(Row {
        case: format!("Peak memory with {STREAMS} open streams, each on its own connection"),
        baseline: "the same server before them",
        unit: Unit::Megabytes,
        target: Target::Ceiling(200.0),
        comparison: Comparison::of(pairs.collect::<Result<_>>()?),
    })
}

fn beside_drf<'a>(
    bench: &Bench,
    case: &str,
    target: Target,
    calls: &'a [Call],
    rate: impl Fn(&mut Load<'a>, usize) -> Result<f64>,
) -> Result<Row> {
    let seconds = bench.options.seconds;
    let mut load = Load::new(bench.site.serve_commands()?, calls);
    load.sustain(WARM_UP_SECONDS)?;
    let drf = |seconds| bench.drf.get(seconds)?.figure("rps");
    drf(WARM_UP_SECONDS)?;
    let comparison = interleave(bench.options.runs, || rate(&mut load, seconds), || drf(seconds))?;
    Ok(Row {
        case: case.to_owned(),
        baseline: "Django REST Framework's get",
        unit: Unit::PerSecond,
        target,
        comparison,
    })
}

//! The rates of writing new rows, and the proof that no reply is cached.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::queries::{self, KEY, STATIONS};
use super::sides::{self, Sample, Side};
use super::{Bench, Report};
use crate::bench::http::CONNECTIONS;
use crate::bench::measure::Summary;
use crate::bench::report::Unit;
use crate::bench::site::Site;
use crate::bench::web_peers::ROWS;
use crate::process::Run;

const BATCH: usize = 1000;
/// With many more, much of a run's work would be in flight at its end, and go uncounted.
const BATCH_CONNECTIONS: usize = 2;
/// No generated row is as hot.
const NEW_TEMP: f64 = 451.5;

pub fn measure(bench: &Bench, Report { table, loads }: &mut Report) -> Result<()> {
    let single = "POST one new row";
    let batched = &format!("POST {BATCH} new rows, on {BATCH_CONNECTIONS} connections");
    let sides = [
        Side::new(single, |seconds| post(bench.site, 1, CONNECTIONS, seconds)),
        Side::new(batched, |seconds| post(bench.site, BATCH, BATCH_CONNECTIONS, seconds)),
    ];
    let [singles, Summary { lowest, median, highest }] = loads.measure(bench, sides)?;
    let rows = Summary::of([lowest, median, highest].map(|rate| rate * BATCH as f64).into());
    table.add_reference(single, &Unit::PerSecond.show(&singles));
    table.add_reference(batched, &Unit::RowsPerSecond.show(&rows));
    Ok(())
}

/// Reads a row and its list, changes the row, and finds the change in both at once.
pub fn check_that_reads_follow(site: &Site) -> Result<()> {
    let gateway = site.serve_writes()?;
    let list = queries::list();
    let list = list.path.replace(KEY, &list.keys.start().to_string());
    let id = gateway.get(&list)?["results"][0]["id"].as_u64().context("the list has no row")?;
    let row = format!("/observation/{id}/");
    let temps = || -> Result<[Value; 2]> {
        Ok([gateway.get(&row)?["temp"].take(), gateway.get(&list)?["results"][0]["temp"].take()])
    };

    let before = temps()?;
    let mut patch = gateway.curl(&row)?;
    patch.args(["--request", "PATCH", "--header", "Content-Type: application/json", "--data"]);
    patch.arg(json!({"temp": NEW_TEMP}).to_string()).read()?;
    let after = temps()?;
    ensure!(
        before.iter().all(|temp| *temp != NEW_TEMP) && after.iter().all(|temp| *temp == NEW_TEMP),
        "writing {NEW_TEMP} to {row} took its get and its list from {before:?} to {after:?}"
    );
    Ok(())
}

/// One run of requests with `rows` new rows each. It leaves the table as it found it.
fn post(site: &Site, rows: usize, connections: usize, seconds: usize) -> Result<Sample> {
    let gateway = site.serve_writes()?;
    let arguments = ["write", &rows.to_string(), &STATIONS.to_string()];
    let load = sides::drive(&gateway, &arguments, connections, seconds)?;
    let sample = Sample::of(&load, gateway.peak_memory()?)?;
    // That settles the requests that wrk left in flight.
    drop(gateway);

    let stored: usize = site
        .database
        .query(&format!(
            "WITH new AS (DELETE FROM weather_observation WHERE id > {ROWS} RETURNING 1)
             SELECT count(*) FROM new"
        ))?
        .parse()?;
    site.database.query("VACUUM ANALYZE weather_observation")?;
    let replies = load.figure("replies")? as usize;
    ensure!(
        stored.is_multiple_of(rows) && (replies..=replies + connections).contains(&(stored / rows)),
        "{replies} writes of {rows} rows succeeded, but {stored} rows were stored"
    );
    Ok(sample)
}

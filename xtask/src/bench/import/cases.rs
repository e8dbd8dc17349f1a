//! What is measured, against what, and to which target.

use anyhow::{Result, ensure};
use serde_json::Value;

use super::store::Store;
use super::{Bench, backup, calculation, formats, migration};
use crate::bench::database::Backend;
use crate::bench::inputs::Csv;
use crate::bench::measure::{Comparison, interleave, timed};
use crate::bench::report::{Row, Target, Unit};
use crate::process::Run;

pub struct Case {
    pub name: &'static str,
    pub measure: fn(&Bench) -> Result<Vec<Row>>,
}

pub const CASES: &[Case] = &[
    Case { name: "empty", measure: empty_tables },
    Case { name: "filled", measure: filled_tables },
    Case { name: "again", measure: same_file_again },
    Case { name: "sqlite", measure: sqlite },
    Case { name: "memory", measure: memory },
    Case { name: "start", measure: cold_start },
    Case { name: "dlt", measure: dlt },
    Case { name: "formats", measure: formats::measure },
    Case { name: "detection", measure: formats::detection },
    Case { name: "calculation", measure: calculation::measure },
    Case { name: "backup", measure: backup::measure },
    Case { name: "migration", measure: migration::measure },
];

pub const BACKENDS: [Backend; 2] = [Backend::Postgres, Backend::Sqlite];

fn empty_tables(bench: &Bench) -> Result<Vec<Row>> {
    let ours = || first_load(bench, Backend::Postgres);
    Ok(vec![Row {
        case: "PostgreSQL, empty tables".to_owned(),
        baseline: "`COPY` of ready-made rows, no foreign key",
        unit: Unit::Seconds,
        target: Target::Ratio(1.6),
        comparison: interleave(bench.runs, ours, || bench.peers.bare_copy())?,
    }])
}

fn filled_tables(bench: &Bench) -> Result<Vec<Row>> {
    let ours = || {
        let mut store = Store::create(bench, Backend::Postgres)?;
        store.time_new_rows(&bench.inputs.first)?;
        store.time_new_rows(&bench.inputs.second)
    };
    Ok(vec![Row {
        case: "PostgreSQL, new rows into filled tables".to_owned(),
        baseline: "psql: ready-made rows, staged and inserted",
        unit: Unit::Seconds,
        target: Target::Ratio(1.25),
        comparison: interleave(bench.runs, ours, || bench.peers.stage_and_insert())?,
    }])
}

fn same_file_again(bench: &Bench) -> Result<Vec<Row>> {
    let row = |backend| {
        let again_and_first = |_| {
            let mut store = Store::create(bench, backend)?;
            let first = store.time_new_rows(&bench.inputs.first)?;
            Ok((store.time_known_rows(&bench.inputs.first)?, first))
        };
        Ok(Row {
            case: format!("{backend}, the same file again, no row written"),
            baseline: "Gristmill's first load",
            unit: Unit::Seconds,
            target: Target::Ratio(1.0),
            comparison: Comparison::of(
                (0..bench.runs).map(again_and_first).collect::<Result<_>>()?,
            ),
        })
    };
    BACKENDS.into_iter().map(row).collect()
}

fn sqlite(bench: &Bench) -> Result<Vec<Row>> {
    let ours = || first_load(bench, Backend::Sqlite);
    Ok(vec![Row {
        case: "SQLite, empty tables".to_owned(),
        baseline: "sqlite3 shell: import and upsert",
        unit: Unit::Seconds,
        target: Target::TimesAsFast(3.0),
        comparison: interleave(bench.runs, ours, || bench.peers.sqlite_shell())?,
    }])
}

fn memory(bench: &Bench) -> Result<Vec<Row>> {
    let tenfold = bench.inputs.tenfold()?;
    let row = |backend| {
        let peak = |csv: &Csv| Store::create(bench, backend)?.peak_memory_of_new_rows(csv);
        Ok(Row {
            case: format!("{backend}, peak memory at ten times the rows"),
            baseline: "Gristmill at the usual rows",
            unit: Unit::Megabytes,
            target: Target::RatioAndCeiling { ratio: 1.25, ceiling: 150.0 },
            comparison: interleave(bench.runs, || peak(&tenfold), || peak(&bench.inputs.first))?,
        })
    };
    BACKENDS.into_iter().map(row).collect()
}

fn cold_start(bench: &Bench) -> Result<Vec<Row>> {
    const STARTS_PER_RUN: usize = 100;
    const QUERY: &str = "SELECT * FROM weather_station ORDER BY number LIMIT 100";

    let mut store = Store::create(bench, Backend::Sqlite)?;
    store.time_new_rows(&bench.inputs.first)?;
    let list = || store.database.gristmill(&["station", "list"]);

    let listed: Value = serde_json::from_str(&list().args(["--format", "json"]).read()?)?;
    let selected = store.database.query(QUERY)?.lines().count();
    ensure!(
        listed.as_array().is_some_and(|stations| stations.len() == selected),
        "`station list` does not give the {selected} rows of `{QUERY}`"
    );

    let milliseconds = |mut command| Ok(timed(&mut command)?.0 * 1000.0);
    let starts = bench.runs * STARTS_PER_RUN;
    let shell = || milliseconds(store.database.client(QUERY)?);
    Ok(vec![Row {
        case: format!("`station list` on SQLite, {starts} cold starts"),
        baseline: "sqlite3 shell: the same query and file",
        unit: Unit::Milliseconds,
        target: Target::RatioOrBudget { ratio: 5.0, budget: 30.0 },
        comparison: interleave(starts, || milliseconds(list()), shell)?,
    }])
}

fn dlt(bench: &Bench) -> Result<Vec<Row>> {
    bench.peers.install_dlt()?;
    let ours = || first_load(bench, Backend::Postgres);
    Ok(vec![Row {
        case: "PostgreSQL, empty tables".to_owned(),
        baseline: "dlt with Parquet, no index or foreign key",
        unit: Unit::Seconds,
        target: Target::Reference,
        comparison: interleave(bench.runs, ours, || bench.peers.dlt())?,
    }])
}

fn first_load(bench: &Bench, backend: Backend) -> Result<f64> {
    Store::create(bench, backend)?.time_new_rows(&bench.inputs.first)
}

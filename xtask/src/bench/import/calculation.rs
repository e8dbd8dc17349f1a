//! A calculation over every observation, beside the `UPDATE` that a person would write.

use anyhow::{Result, ensure};

use super::Bench;
use super::cases::BACKENDS;
use super::store::Store;
use crate::bench::database::Backend;
use crate::bench::measure::{Comparison, Summary, take_turns, timed};
use crate::bench::report::{Row, Target, Unit};
use crate::process::Run;

const MANIFEST: &str = "name: figures\nmodules: [weather]";
const SPEC: &str = r#"
data: {observation: {fields: {result: float?}}}
calculation:
  product: {calculation: multiplication, data: observation, field: result, params: {a: temp, b: 1.8}}
  change:
    calculation: subtraction
    data: observation
    field: result
    params:
      b: temp
      a: {field: temp, order: -date, limit: 1, filters: {station: "@station", date__lt: "@date"}}"#;
/// Each has its name, what it is, and the same in SQL.
const CALCULATIONS: [(&str, &str, &str); 2] = [
    ("product", "a product", "UPDATE weather_observation SET result = temp * 1.8"),
    (
        "change",
        "the change since the last day",
        "UPDATE weather_observation AS o SET result = w.change
         FROM (SELECT id, temp - lag(temp) OVER (PARTITION BY station_id ORDER BY date) AS change FROM weather_observation) AS w
         WHERE w.id = o.id",
    ),
];
const DIGEST: &str = "SELECT count(result), sum(CAST(round(result * 100) AS bigint) * (id % 97)) FROM weather_observation";

pub fn measure(bench: &Bench) -> Result<Vec<Row>> {
    let module = tempfile::tempdir()?;
    std::fs::write(module.path().join("gristmill.yml"), MANIFEST)?;
    std::fs::write(module.path().join("figures.yml"), SPEC)?;
    let mut table = Vec::new();
    for (backend, (name, what, sql)) in
        BACKENDS.into_iter().flat_map(|backend| CALCULATIONS.map(|each| (backend, each)))
    {
        let mut digests = Vec::new();
        let [subject, baseline] = take_turns(bench.runs, |side| {
            let mut store = Store::create(bench, backend)?;
            store.time_new_rows(&bench.inputs.first)?;
            let database = &store.database;
            let gristmill = |words: &[&str]| {
                let mut command = database.gristmill(words);
                command.arg("--module").arg(module.path());
                command
            };
            gristmill(&["migrate"]).read()?;
            if backend == Backend::Postgres {
                database.query("VACUUM ANALYZE").and_then(|_| database.query("CHECKPOINT"))?;
            }
            let (seconds, _) = timed(&mut if side == 0 {
                gristmill(&["calculate", name])
            } else {
                database.client(sql)?
            })?;
            digests.push(database.query(DIGEST)?);
            Ok(seconds)
        })?
        .map(Summary::of);
        ensure!(
            digests.iter().all(|digest| *digest == digests[0]),
            "the results of `{name}` differ: {digests:?}"
        );
        table.push(Row {
            case: format!("{backend}, {what}"),
            baseline: "a hand-written `UPDATE`",
            unit: Unit::Seconds,
            target: Target::Ratio(3.0),
            comparison: Comparison { subject, baseline },
        });
    }
    Ok(table)
}

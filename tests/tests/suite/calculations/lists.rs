//! Params that are queries, on the real weather files.

use gristmill_tests::{Backend, Project, on_every_backend, shared};

use crate::providers::support::module;
use crate::sources::support::{python, run};

on_every_backend!(windows_and_groups_match_pandas);

const SPEC: &str = r#"data:
  station: {key: number, fields: {number: string, spread: float?}}
  day:
    id_fields: [station, date]
    fields: {station: relation, date: date, temp: float?, stdev: float?, cov: float?, zscore: float?, scale: float?, change: float?, peers: float?, median: float?}
import:
  days: {source: file, data: {station: {map: {number: STATION}}, day: {map: {date: DATE, temp: TEMP}, relations: {station: {column: STATION}}}}}
plugin: {calculation: {providers: {median: {params: [values], option: {offset: {type: int, default: 0}}}}}}
_own: &own {station_id: "@station_id"}
calculation:
  stdev:
    {calculation: stdev, data: day, field: stdev, min_values: 5, params: {a: {field: temp, order: date, filters: {<<: *own, date__range: ["@date - days(6)", "@date"]}}}}
  cov: {calculation: cov, data: day, field: cov, params: {a: {field: temp, filters: {station: "@station", date.year: "@date.year + 0"}}}}
  zscore:
    {calculation: zscore, data: day, field: zscore, reverse: true, params: {a: {field: temp, order: -date, limit: 30, filters: {<<: *own, date__lte: "@date"}}}}
  scale: {calculation: min_max_scale, data: day, field: scale, params: {a: {field: temp, order: date, filters: {<<: *own, date__lte: "@date", temp__gt: 20}}}}
  change:
    {calculation: pchange, data: day, field: change, params: {a: temp, b: {field: temp, order: -date, limit: 1, filters: {<<: *own, date__lt: "@date"}}}}
  peers:
    {calculation: subtraction, data: day, field: peers, params: {b: temp, a: {field: temp, limit: 1, filters: {date: "@date", -station: "@station"}}}}
  median:
    {calculation: median, data: day, field: median, offset: 1, params: {values: {field: temp, order: temp, filters: {<<: *own, date__gt: "@date - weeks(1)", date__lte: "@date"}}}}
  spread: {calculation: stdev, data: station, field: spread, params: {a: day.temp}}"#;
const MEDIAN: &str = "
def calc(self, p):
    import statistics
    return statistics.median(self.prepare_list(p.values)) + self.field_offset";
const EXPECTED: &str = "
import glob, numpy, pandas
days = pandas.concat(pandas.read_csv(file, parse_dates=['DATE']) for file in glob.glob(GSOD + '/*/*.csv'))
found = pandas.read_json('days.json', convert_dates=['date'], precise_float=True)
for station, own in days.groupby('STATION'):
    temp, other = (part.set_index('DATE').TEMP.sort_index() for part in (own, days[days.STATION != station]))
    last, warm = temp.rolling(30, min_periods=1), temp[temp > 20]
    expected = {
        'stdev': temp.rolling('7D', min_periods=5).std(),
        'cov': temp.groupby(temp.index.year).transform(lambda year: year.std() / year.mean()),
        'zscore': (temp - last.mean()) / last.std(),
        'scale': ((warm - warm.cummin()) / (warm.cummax() - warm.cummin())).reindex(temp.index, method='ffill'),
        'change': temp.pct_change(),
        'peers': temp - other.reindex(temp.index),
        'median': temp.rolling('7D').median() + 1,
        'spread': temp * 0 + temp.std(),
    }
    for name, values in expected.items():
        numpy.testing.assert_allclose(found[found.number == station].sort_values('date')[name], values, 1e-7, 1e-9, err_msg=name)
        print(name, end=' ')";

fn weather(backend: Backend) -> Project {
    let project = module(backend, SPEC, &[("calculation/median", MEDIAN)]);
    run(&project, &format!("import 'file={}/*/*.csv'", shared("fixtures/gsod").display()))
        .success();
    project
}

fn windows_and_groups_match_pandas(backend: Backend) {
    let project = weather(backend);
    run(&project, "calculate").success();
    let fields = "number=station.number,spread=station.spread,date,stdev,cov,zscore,scale,change,peers,median";
    project.write(
        "days.json",
        run(&project, &format!("day list --limit 0 --fields {fields}")).success().stdout,
    );
    let script = format!("GSOD = {:?}{EXPECTED}", shared("fixtures/gsod").display().to_string());
    assert_eq!(
        python(&project, &script),
        "stdev cov zscore scale change peers median spread ".repeat(2)
    );
}

#[test]
fn statements_grow_with_batches_and_not_with_rows() {
    let project = weather(Backend::Sqlite).with_env("GRISTMILL_LOG", "debug");
    let log = run(&project, "calculate zscore").success().stderr;
    let statements = log.lines().filter(|line| line.contains("app_day")).count();
    assert!((2..40).contains(&statements), "{statements} statements for 2,807 rows");
}

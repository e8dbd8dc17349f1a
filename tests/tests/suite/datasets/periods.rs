//! `period`, on the real weather files.

use gristmill_tests::{Backend, Process, Project, checkout, on_every_backend, shared};

use crate::access::support::{ADMIN, Team};
use crate::sources::support::python;

on_every_backend!(a_period_matches_pandas_and_zimagis_client_downloads_it);

const PANDAS: &str = "
import glob, pandas
days = pandas.concat(pandas.read_csv(file, parse_dates=['DATE']) for file in glob.glob(GSOD + '/*/*.csv'))
wide = days.pivot(index='DATE', columns='STATION', values='TEMP').rename(columns=lambda number: f'day_{number}_temp')
one, other = wide.columns
def same(name, expected):
    found = pandas.read_csv(name + '.csv', index_col=0)
    found.index = pandas.to_datetime(found.index, utc=True).tz_localize(None)
    pandas.testing.assert_frame_equal(found, expected, check_names=False, check_freq=False, check_dtype=False, obj=name)
    print(len(found) > 1, end=' ')
";

fn weather(backend: Backend) -> Project {
    let project = Project::new(backend).with_module(shared("fixtures/weather"));
    project
        .run(["import", &format!("file={}/*/*.csv", shared("fixtures/gsod").display())])
        .success();
    project
}

/// Each case is a dataset's own options, and the pandas that gives the same.
fn compare(project: &Project, cases: &[(impl AsRef<str>, impl AsRef<str>)]) {
    let mut script = format!("GSOD = {:?}{PANDAS}", shared("fixtures/gsod").display().to_string());
    for (at, (options, expected)) in cases.iter().enumerate() {
        let name = format!("d{at}");
        let save = format!(
            "data save {name} --provider period index_field=date merge_fields=station__number day:data=observation day:fields=temp {}",
            options.as_ref()
        );
        project.run(save.split_whitespace()).success();
        project.write(
            format!("{name}.csv"),
            project.run(["data", "rows", &name, "--format", "csv"]).success().stdout,
        );
        script += &format!("same('{name}', {})\n", expected.as_ref());
    }
    assert_eq!(python(project, &script), "True ".repeat(cases.len()));
}

fn a_period_matches_pandas_and_zimagis_client_downloads_it(backend: Backend) {
    let project = weather(backend);
    let cases = [
        (
            "start_time=2015-11-15 end_time=2017-02-10 resample=W resample_summary=mean forward_fill=true",
            "wide['2015-11-15':'2017-02-10'].resample('W').mean().ffill()",
        ),
        (
            "start_time=2016-03-31 units=-1 unit_type=months",
            "wide['2016-02-29':'2016-03-31'][[one]]",
        ),
        ("end_time=2016-03-31 units=1 unit_type=months", "wide['2016-02-29':'2016-03-31'][[one]]"),
        (
            "start_time=2016-06-01 units=3 last_known_value=true forward_fill=true",
            "pandas.concat([wide[[other]].dropna()[:'2016-06-01'].tail(1), wide['2016-06-01':'2016-06-04']])[[one, other]].ffill()",
        ),
        ("required_types=day", "wide.dropna()"),
    ];
    compare(&project, &cases);

    let team = Team::serving(project);
    let mut client = team.project.tool("python");
    client
        .arg(checkout("tests/clients/zimagi_client.py"))
        .env("DATA_URL", team.server.url())
        .env("GRISTMILL_TOKEN", ADMIN);
    let read = "client.download('d0').to_csv(index=False) == __import__('pandas').read_csv('d0.csv', dtype=str).to_csv(index=False)";
    let answers = Process::spawn(client.args([
        read,
        "client.download('d0').shape",
        "client.download('d00')",
    ]))
    .wait()
    .success()
    .json();
    assert_eq!((&answers[0], &answers[1]), (&true.into(), &serde_json::json!([66, 3])));
    assert!(answers[2]["raised"].as_str().is_some_and(|text| text.contains("d00")), "{answers}");
}

#[test]
fn every_rule_and_summary_matches_pandas() {
    let rules = ["12h", "3D", "W-WED", "2W", "ME", "2ME", "5MS", "QE", "QS", "YE", "2YS"];
    let summaries =
        ["last", "first", "min", "max", "count", "sum", "mean", "median", "std", "var", "last"];
    let case = |(rule, summary)| {
        (
            format!("start_time=2015-02-11 resample={rule} resample_summary={summary}"),
            format!("wide['2015-02-11':].resample('{rule}').{summary}()"),
        )
    };
    compare(
        &weather(Backend::Sqlite),
        &rules.into_iter().zip(summaries).map(case).collect::<Vec<_>>(),
    );
}

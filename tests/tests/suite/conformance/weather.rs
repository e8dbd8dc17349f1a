//! Questions about NOAA's real files get the answers that the files hold.

use gristmill_tests::{Backend, Project, on_every_backend, shared};
use serde_json::{Value, json};

use super::support::{items, joined, json_of};

on_every_backend!(a_station_has_366_days_in_2016_and_the_hottest_is_83_4);

fn count_and_highest(rows: &[Value]) -> (usize, Option<f64>) {
    (rows.len(), rows.iter().filter_map(|row| row["temp"].as_f64()).reduce(f64::max))
}

fn a_station_has_366_days_in_2016_and_the_hottest_is_83_4(backend: Backend) {
    let project = Project::new(backend).with_module(shared("fixtures/weather"));
    let files = format!("file={}/*/*.csv", shared("fixtures/gsod").display());
    project.run(["import", "gsod", &files]).success();
    let server = project.serve();

    let listed =
        json_of(&project, "observation list station.number=72429793812 date.year=2016 --limit 0");
    assert_eq!(count_and_highest(items(&listed)), (366, Some(83.4)));

    let mut next = Some("/observation/?station__number=72429793812&date__year=2016".to_owned());
    let mut served = Vec::new();
    while let Some(path) = next {
        let page = server.get(&path).success().json();
        assert_eq!(page["count"], 366);
        served.extend_from_slice(items(&page["results"]));
        next = page["next"].as_str().map(|url| url.replace(server.url(), ""));
    }
    assert_eq!(count_and_highest(&served), (366, Some(83.4)));
    assert_eq!(joined(&served.into(), "date"), joined(&listed, "date"));

    // Both stations passed 83.5, and only one did so in 2015.
    let hot = json_of(&project, "station list observation.date.year=2015 observation.temp.gt=83.5");
    assert_eq!(joined(&hot, "number"), "99495199999");
    assert_eq!(server.get("/observation/count/").success().json(), json!({"count": 2807}));
}

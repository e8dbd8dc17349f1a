//! The real NOAA files. The expected values are those in the fixture's own description.

use gristmill_tests::{Backend, Project, on_every_backend, shared};
use serde_json::json;

use super::support::{reports, rows};

on_every_backend!(the_noaa_files_load_once_and_answer_searches);

fn the_noaa_files_load_once_and_answer_searches(backend: Backend) {
    let project = Project::new(backend).with_module(shared("fixtures/weather"));
    let file = format!("file={}/*/*.csv", shared("fixtures/gsod").display());
    let import = || project.run(["import", "gsod", &file, "--format", "json"]);
    let everything = || {
        ["station", "observation"].map(|t| rows(&project, &format!("SELECT * FROM weather_{t}")))
    };

    let counts = |created, repeated| json!({"created": created, "updated": 0, "unchanged": 0, "repeated": repeated, "rejected": 0});
    let data = json!({"station": counts(2, 2805), "observation": counts(2807, 0)});
    assert_eq!(import().success().json(), json!([{"import": "gsod", "read": 2807, "data": data}]));
    assert_eq!(
        rows(
            &project,
            "SELECT number, name, lat, count(*), min(temp), max(temp) FROM weather_station s
             JOIN weather_observation ON station_id = s.id GROUP BY number, name, lat"
        ),
        [
            "72429793812 CINCINNATI MUNICIPAL AIRPORT LUNKEN FIELD, OH US 39.106 1461 0.5 84.2",
            "99495199999 SEBASTIAN INLET STATE PARK, FL US 27.862 1346 43.9 84.3"
        ]
    );

    // Each row holds the time and the job of its last write.
    let before = everything();
    reports(import(), "station 2 unchanged, 2805 repeated; observation 2807 unchanged");
    assert!(before == everything(), "the second run wrote rows");

    let search = "observation list station.number=72429793812 date.year=2016 --limit 0";
    let listed = project.run(search.split(' ').chain(["--format", "json"])).success().json();
    let temps: Vec<f64> =
        listed.as_array().into_iter().flatten().filter_map(|row| row["temp"].as_f64()).collect();
    assert_eq!((temps.len(), temps.iter().copied().reduce(f64::max)), (366, Some(83.4)));

    let url = "/observation/?station__number=72429793812&date__year=2016&ordering=-temp";
    let page = project.serve().get(url).success().json();
    assert_eq!((&page["count"], &page["results"][0]["temp"]), (&json!(366), &json!(83.4)));
}

//! Exports, as pandas reads them from their URLs.

use gristmill_tests::{Backend, on_every_backend};
use serde_json::{Value, json};

use crate::access::support::{ADMIN, Team, project};
use crate::gateway::support::{python, run};

on_every_backend!(pandas_reads_csv_and_parquet_with_the_right_types);

const SPEC: &str = "data:
  tag: {fields: {name: string}}
  item:
    fields:
      name: string
      whole: integer?
      big: big_integer?
      ratio: float?
      price: {type: decimal?, max_digits: 22, decimal_places: 2}
      sold: boolean?
      day: date?
      moment: datetime?
      clock: time?
      bytes: binary?
      extra: json?
      tags: {type: relations, relation: tag}";

fn pandas_reads_csv_and_parquet_with_the_right_types(backend: Backend) {
    let team = Team::serving(project(backend, SPEC));
    let full = r#"{"name": "=1+1, \"é\"\n", "whole": -7, "big": 9007199254740993, "ratio": -0.5, "price": "12345678901234567890.12",
        "sold": true, "day": "1582-10-10", "moment": "2024-03-10T02:30:00.000001Z", "clock": "09:30", "bytes": "YWI=",
        "extra": {"a": 1}, "tags": [{"name": "t"}]}"#;
    team.write("POST /item/", &format!(r#"[{full}, {{"name": "bare"}}]"#)).success();
    let read = |route: &str| -> Value {
        let mut pandas = python(&team.client, "read_frames.py");
        run(pandas.env("GRISTMILL_TOKEN", ADMIN).arg(format!("{}/item/{route}", team.server.url())))
            .success()
            .json()
    };

    assert_eq!(
        read("csv/?fields=name,whole,big,ratio,sold,day&ordering=id"),
        json!({
            "name": ["string", "'=1+1, \"é\"\n", "bare"],
            "whole": ["int64", "-7", null],
            "big": ["int64", "9007199254740993", null],
            "ratio": ["double", "-0.5", null],
            "sold": ["bool", "True", null],
            "day": ["string", "1582-10-10", null],
        })
    );
    assert_eq!(
        read(
            "parquet/?fields=name,whole,big,ratio,price,sold,day,moment,clock,bytes,extra,tags&ordering=id"
        ),
        json!({
            "name": ["string", "=1+1, \"é\"\n", "bare"],
            "whole": ["int32", "-7", null],
            "big": ["int64", "9007199254740993", null],
            "ratio": ["double", "-0.5", null],
            "price": ["decimal128(22, 2)", "12345678901234567890.12", null],
            "sold": ["bool", "True", null],
            "day": ["date32[day]", "1582-10-10", null],
            "moment": ["timestamp[us, tz=UTC]", "2024-03-10 02:30:00.000001+00:00", null],
            "clock": ["time64[us]", "09:30:00", null],
            "bytes": ["binary", "b'ab'", null],
            "extra": ["extension<arrow.json>", "{\"a\":1}", null],
            "tags": ["extension<arrow.json>", "[\"t\"]", "[]"],
        })
    );
    assert_eq!(
        read("parquet/?fields=n=id:COUNT,s=price:SUM&name=none"),
        json!({"n": ["int64", "0"], "s": ["decimal256(65, 2)", null]})
    );

    // The command line writes the same file.
    let download = team.get(ADMIN, "/item/parquet/").success().bytes;
    run(&mut team.project.shell("gristmill item list --format parquet > rows.parquet")).success();
    assert!(std::fs::read(team.project.path("rows.parquet")).is_ok_and(|file| file == download));
}

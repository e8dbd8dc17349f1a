//! The value of every aggregate, over a type's own rows and over related ones.

use gristmill_tests::{Backend, on_every_backend};

use super::support::Reader;
use crate::conformance::support::migrated;

on_every_backend!(
    statistics_are_right_for_every_kind_of_number,
    sums_extremes_and_joined_texts_are_exact
);

const SPEC: &str = "data:
  series: {roles: {view: public}, fields: {name: string}}
  point:
    roles: {view: public}
    fields:
      series: relation
      x: float?
      float: float?
      whole: integer?
      big: big_integer?
      exact: {type: decimal?, max_digits: 22, decimal_places: 2}
      extra: json?
      word: text?
      day: date?
      moment: datetime?
      clock: time?
      span: duration?
      sold: boolean?";

/// Checks the aggregate's value for each series, by grouping points and by following a series to
/// them. `@` stands before each path.
#[track_caller]
fn check(reader: &mut Reader, aggregate: &str, values: &str) {
    let rows = values.split("; ").zip(1..).map(|(value, id)| format!("{id}, {value}"));
    let rows = if values.starts_with("query.") {
        values.to_owned()
    } else {
        rows.collect::<Vec<_>>().join("; ")
    };
    reader.tables(&[
        (format!("point?fields=series_id,{}", aggregate.replace('@', "")), &rows),
        (format!("series?fields=id,{}", aggregate.replace('@', "point.")), &rows),
    ]);
}

const BILLION: i64 = 1_000_000_000;

/// Pairs of X and Y: with gaps; large and close; one alone; with Y level; with no values.
const SERIES: [&[(Option<i64>, Option<i64>)]; 5] = [
    &[
        (Some(1), Some(2)),
        (Some(2), Some(4)),
        (Some(3), Some(4)),
        (Some(6), Some(10)),
        (None, Some(5)),
        (Some(100), None),
    ],
    &[
        (Some(BILLION + 2), Some(BILLION + 1)),
        (Some(BILLION + 4), Some(BILLION + 2)),
        (Some(BILLION + 6), Some(BILLION + 3)),
    ],
    &[(Some(1), Some(3))],
    &[(Some(1), Some(7)), (Some(2), Some(7))],
    &[(None, None)],
];

const STATISTICS: &[(&str, &str)] = &[
    ("COUNT", "5; 3; 1; 2; 0"),
    ("count(distinct=true)", "4; 3; 1; 1; 0"),
    ("Count(distinct=false)", "5; 3; 1; 2; 0"),
    ("AVG", "5.0; 1000000002.0; 3.0; 7.0; null"),
    ("AVG(distinct=true)", "5.25; 1000000002.0; 3.0; 7.0; null"),
    ("VAR", "7.2; 0.6666666666666666; 0.0; 0.0; null"),
    ("VAR(sample=true)", "9.0; 1.0; null; 0.0; null"),
    ("STDDEV", "2.6832815729997477; 0.816496580927726; 0.0; 0.0; null"),
    ("STDDEV(sample=True)", "3.0; 1.0; null; 0.0; null"),
    ("REGR_COUNT(x=@x)", "4; 3; 1; 2; 0"),
    ("REGR_AVGX(x=@x)", "3.0; 1000000004.0; 1.0; 1.5; null"),
    ("REGR_AVGY(x=@x)", "5.0; 1000000002.0; 3.0; 7.0; null"),
    ("REGR_SXX(x=@x)", "14.0; 8.0; 0.0; 0.5; null"),
    ("REGR_SYY(x=@x)", "36.0; 2.0; 0.0; 0.0; null"),
    ("REGR_SXY(x=@x)", "22.0; 4.0; 0.0; 0.0; null"),
    ("COVAR_POP(x=@x)", "5.5; 1.3333333333333333; 0.0; 0.0; null"),
    ("CORR(x=@x)", "0.9799578870122228; 1.0; null; null; null"),
    ("REGR_R2(x=@x)", "0.9603174603174603; 1.0; null; 1.0; null"),
    ("REGR_SLOPE(x=@x)", "1.5714285714285714; 0.5; null; 0.0; null"),
    ("REGR_INTERCEPT(x=@x)", "0.2857142857142857; 500000000.0; null; 7.0; null"),
];

fn statistics_are_right_for_every_kind_of_number(backend: Backend) {
    let project = migrated(backend, SPEC);
    let mut rows = Vec::new();
    for (points, id) in SERIES.iter().zip(1..) {
        for (x, y) in *points {
            let x = x.map_or("NULL".to_owned(), |x| x.to_string());
            let ys = y.map(|y| format!(r#"{y}, {y}, {y}, '{y}.00', '{{"y":{y}}}'"#));
            rows.push(format!("({id}, {x}, {})", ys.unwrap_or(["NULL"; 5].join(", "))));
        }
    }
    project.sql(&format!(
        r#"INSERT INTO app_series (name) VALUES ('gaps'), ('close'), ('alone'), ('level'), ('blank');
         INSERT INTO app_point (series_id, x, "float", whole, big, exact, extra) VALUES {}"#,
        rows.join(", ")
    ));
    let mut reader = Reader::of(project);

    for field in ["float", "whole", "big", "exact", "extra.y"] {
        for (aggregate, values) in STATISTICS {
            check(&mut reader, &format!("@{field}:{aggregate}"), values);
        }
    }
    check(&mut reader, "@float:SUM", "25.0; 3000000006.0; 3.0; 14.0; null");
    check(&mut reader, "@whole:SUM(distinct=true)", "21; 3000000006; 3; 7; null");
    check(&mut reader, "@extra.y:SUM", "'25'; '3000000006'; '3'; '14'; null");
    check(&mut reader, "(@whole:MAX - @whole:MIN)", "8; 2; 0; 0; null");
    check(&mut reader, "(@whole:SUM / @x:COUNT)", "5.0; 1000000002.0; 3.0; 7.0; null");
    reader.tables(&[
        ("point?fields=whole:AVG&series.in=alone,level", "5.666666666666667"),
        (
            "point?fields=id:COUNT,whole:SUM,whole:VAR,whole:REGR_COUNT(x=x),whole:CORR(x=x)&id=0",
            "0, null, null, 0, null",
        ),
    ]);
    reader.finds(&[
        ("series?point.float:VAR.range=0.66,0.67", "close"),
        ("series?point.whole:STDDEV(sample=true).gt=0.9", "gaps close"),
        ("series?point.whole:CORR(x=point.x).isnull=true", "alone level blank"),
        ("series?ordering=point.exact:REGR_SLOPE(x=point.x)", "level close gaps alone blank"),
    ]);
}

const EXACT: &[(&str, &str)] = &[
    ("@whole:SUM", "4294967303; 1; null"),
    ("@big:SUM", "18014398509481987; 9223372036854775807; null"),
    ("@big:SUM(distinct=true)", "9007199254740994; 0; null"),
    ("@exact:SUM", "'24691357802469135790.23'; '0.30'; null"),
    ("@exact:SUM(distinct=true)", "'12345678901234567900.11'; '0.10'; null"),
    ("@span:SUM", "P2DT9H0.000002S; -PT1H; null"),
    ("@span:SUM(distinct=true)", "P1DT9H0.000001S; -PT1H; null"),
    ("@whole:MIN", "9; -9; null"),
    ("@big:MAX", "9007199254740993; 9223372036854775807; null"),
    ("@exact:MIN", "'9.99'; '0.10'; null"),
    ("@exact:MAX", "'12345678901234567890.12'; '0.10'; null"),
    ("@word:MIN", "B; ''; null"),
    ("@word:MAX", "é; 'a '; null"),
    ("@day:MIN", "0001-01-01; 2024-02-29; null"),
    ("@day.year:MAX", "9999; 2024; null"),
    ("@moment:MAX", "2024-03-10T02:30:00.000001Z; null; null"),
    ("@clock:MIN", "09:30:00; null; null"),
    ("@span:MAX", "P1DT0.000001S; -PT1H; null"),
    ("@word:COUNT(distinct=true)", "3; 3; 0"),
    ("@sold:COUNT", "2; 1; 0"),
    ("@sold:COUNT(distinct=true)", "2; 1; 0"),
    ("@word:CONCAT", "B,b,é; ,a,a ; null"),
    ("@word:CONCAT(distinct=true,delimiter='|')", "B|b|é; |a|a ; null"),
    ("@word:CONCAT(delimiter='')", "Bbé; aa ; null"),
    (r"@word:concat(delimiter='''\,)?')", r"B'\,)?b'\,)?é; '\,)?a'\,)?a ; null"),
    ("@day:CONCAT", "0001-01-01,9999-12-31,9999-12-31; 2024-02-29; null"),
    ("@day:CONCAT(distinct=true)", "0001-01-01,9999-12-31; 2024-02-29; null"),
    (
        "@big:CONCAT(distinct=true)",
        "1,9007199254740993; -9223372036854775807,9223372036854775807; null",
    ),
    ("days:CONCAT:@day:distinct=True", "0001-01-01,9999-12-31; 2024-02-29; null"),
    ("total:SUM:@whole", "4294967303; 1; null"),
    ("@word:SUM", "query.malformed"),
    ("@day:AVG", "query.malformed"),
    ("@sold:MAX", "query.malformed"),
    ("@float:CONCAT", "query.malformed"),
    ("@whole:CORR", "query.malformed"),
    ("@whole:CORR(x=@word)", "query.malformed"),
    ("@whole:MAX(distinct=true)", "query.malformed"),
    ("@whole:SUM(sample=true)", "query.malformed"),
];

fn sums_extremes_and_joined_texts_are_exact(backend: Backend) {
    let project = migrated(backend, SPEC);
    let span = |microseconds: i64| match backend {
        Backend::Postgres => format!("'{microseconds} microseconds'"),
        _ => microseconds.to_string(),
    };
    let (day, morning, early) = (span(86_400_000_001), span(32_400_000_000), span(-3_600_000_000));
    project.sql(&format!(
        "INSERT INTO app_series (name) VALUES ('large'), ('small'), ('blank');
         INSERT INTO app_point (series_id, whole, big, exact, word, day, moment, clock, span, sold) VALUES
           (1, 2147483647, 9007199254740993, '12345678901234567890.12', 'é', '9999-12-31', '2024-03-10 02:30:00.000001', '10:00:00.000000', {day}, true),
           (1, 2147483647, 9007199254740993, '12345678901234567890.12', 'b', '9999-12-31', '2024-03-10 02:30:00.000000', '09:30:00.000000', {day}, false),
           (1, 9, 1, '9.99', 'B', '0001-01-01', NULL, NULL, {morning}, NULL),
           (2, 10, 9223372036854775807, '0.10', 'a ', '2024-02-29', NULL, NULL, {early}, true),
           (2, -9, 9223372036854775807, '0.10', 'a', NULL, NULL, NULL, NULL, NULL),
           (2, NULL, -9223372036854775807, '0.10', '', NULL, NULL, NULL, NULL, NULL);
         INSERT INTO app_point (series_id) VALUES (3)"
    ));
    let mut reader = Reader::of(project);

    for (aggregate, values) in EXACT {
        check(&mut reader, aggregate, values);
    }
    reader.tables(&[
        ("point?fields=big:SUM&big.gt=0", "query.bad_value"),
        ("series?fields=point.whole:CORR(x=id)", "query.malformed"),
    ]);
    reader.finds(&[
        ("series?point.big:SUM=18014398509481987", "large"),
        ("series?point.big:SUM=18014398509481988", ""),
        ("series?point.exact:SUM=0.3", "small"),
        ("series?point.exact:SUM.gt=24691357802469135790.22", "large"),
        ("series?point.exact:SUM.gt=24691357802469135790.23", ""),
        ("series?point.exact:MIN.lt=10", "large small"),
        ("series?point.span:SUM.gt=P2D", "large"),
        ("series?point.day:MAX=2024", "small"),
        ("series?point.word:CONCAT.contains=b,é", "large"),
        ("series?point.word:MIN=b", ""),
    ]);

    // MariaDB cuts joined text at 1 MiB unless it is told otherwise.
    reader.project.sql(&format!("UPDATE app_point SET word = '{}'", "x".repeat(30_000)));
    let joined = reader.table("point?fields=series.point.series.point.word:CONCAT(delimiter='')");
    assert_eq!(joined[0][0].as_str().map(str::len), Some((27 + 27 + 1) * 30_000));
}

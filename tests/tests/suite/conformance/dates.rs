//! Date parts and periods, in UTC whatever the server's zone.

use gristmill_tests::{Backend, Project, on_every_backend};

use super::support::{Checks, found, migrated, parameter};

on_every_backend!(each_part_of_a_date_is_right, the_start_of_a_date_or_time_names_a_period);

const PARTS: [&str; 9] =
    ["year", "quarter", "month", "week", "day", "week_day", "hour", "minute", "second"];

const MOMENTS: [(&str, &str, [u32; 9]); 9] = [
    ("first", "0001-01-01 00:00:00.000000", [1, 1, 1, 1, 1, 2, 0, 0, 0]),
    ("epoch", "1969-12-31 23:59:59.999999", [1969, 4, 12, 1, 31, 4, 23, 59, 59]),
    ("friday", "2016-01-01 00:00:00.000000", [2016, 1, 1, 53, 1, 6, 0, 0, 0]),
    ("sunday", "2016-01-03 23:59:59.999999", [2016, 1, 1, 53, 3, 1, 23, 59, 59]),
    ("leap", "2016-02-29 10:30:15.500000", [2016, 1, 2, 9, 29, 2, 10, 30, 15]),
    ("april", "2016-04-01 10:31:00.000000", [2016, 2, 4, 13, 1, 6, 10, 31, 0]),
    ("eve", "2016-12-31 23:59:59.999999", [2016, 4, 12, 52, 31, 7, 23, 59, 59]),
    ("monday", "2024-12-30 01:02:03.000000", [2024, 4, 12, 1, 30, 2, 1, 2, 3]),
    ("last", "9999-12-31 23:59:59.999999", [9999, 4, 12, 52, 31, 6, 23, 59, 59]),
];

fn events(backend: Backend) -> Project {
    let project = migrated(
        backend,
        "data: {event: {roles: {view: public}, fields: {name: string, moment: datetime?, date: date?, clock: time?}}}",
    );
    let row = |(name, at, _): (&str, &str, _)| {
        format!("('{name}', '{at}', '{}', '{}')", &at[..10], &at[11..])
    };
    project.sql(&format!(
        "INSERT INTO app_event (name, moment, date, clock) VALUES {}, ('never', NULL, NULL, NULL)",
        MOMENTS.map(row).join(", ")
    ));
    project
}

fn each_part_of_a_date_is_right(backend: Backend) {
    let project = events(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    for (at, part) in PARTS.iter().enumerate() {
        let mut numbers = MOMENTS.map(|(_, _, parts)| parts[at]).to_vec();
        numbers.sort_unstable();
        numbers.dedup();
        for field in ["moment", if at < 6 { "date" } else { "clock" }] {
            let mut check = |lookup: String, holds: &dyn Fn(u32) -> bool| {
                let rows = MOMENTS.iter().filter(|(_, _, parts)| holds(parts[at]));
                let expected = rows.map(|(name, ..)| *name).collect::<Vec<_>>().join(" ");
                let query = format!("{field}__{part}{lookup}");
                checks.equal(&query, found(&server, "event", &query), expected);
            };
            numbers
                .iter()
                .for_each(|&number| check(format!("={number}"), &|value| value == number));
            let (low, high) = (numbers[0], numbers[1]);
            check(format!("__gt={low}"), &|value| value > low);
            check(format!("__in={high},77"), &|value| value == high);
            check(format!("__range={low},{high}"), &|value| value <= high);
        }
    }
}

fn the_start_of_a_date_or_time_names_a_period(backend: Backend) {
    let project = events(backend);
    let (server, mut checks) = (project.serve(), Checks::default());
    let cases = [
        ("date", "2016", "friday sunday leap april eve"),
        ("date", " 2016-01 ", "friday sunday"),
        ("date", "2016/02/29", "leap"),
        ("date", "0001", "first"),
        ("date", "9999-12", "last"),
        ("date", "", "never"),
        ("-date", "2016", "first epoch monday last never"),
        ("-date__week", "1", "friday sunday leap april eve last never"),
        ("date__year", "0", ""),
        ("date__year", "10000", ""),
        ("date", "2016-13", "query.bad_value"),
        ("date__exact", "2016", "query.bad_value"),
        ("date__hour", "1", "query.unknown_lookup"),
        ("moment", "2016", "friday sunday leap april eve"),
        ("moment", "9999", "last"),
        ("moment", "2016-01-03", "sunday"),
        ("moment", "2016-02-29T10", "leap"),
        ("moment", "2016-02-29 10:30", "leap"),
        ("moment", "2016-02-29T10:30:15", "leap"),
        ("moment", "2016-02-29T10:30:14", ""),
        ("moment", "2016-02-29T12:30:15.5+02:00", "leap"),
        ("moment__exact", "2016-01-03", ""),
        ("moment__lt", "2016-01-01T00:00:00+00:01", "first epoch"),
        ("clock", "10", "leap april"),
        ("clock", "10:30", "leap"),
        ("clock", "23:59:59", "epoch sunday eve last"),
        ("clock", "10:30:15.5", "leap"),
        ("clock", "24", "query.bad_value"),
        ("clock__exact", "10:30", ""),
        ("clock__year", "1", "query.unknown_lookup"),
    ];
    for (name, value, expected) in cases {
        checks.equal(
            format!("{name}={value}"),
            found(&server, "event", &parameter(name, value)),
            expected,
        );
    }
}

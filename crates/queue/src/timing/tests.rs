//! Times are in UTC. Those around a change of clocks were worked out with Python's zoneinfo.

use std::time::Duration;

use chrono::{NaiveDateTime, Timelike};

use super::*;

const NEW_YORK: &str = "America/New_York";

fn utc(text: &str) -> DateTime<Utc> {
    let read = |form| NaiveDateTime::parse_from_str(text, form);
    read("%F %T%.f").or_else(|_| read("%F %R")).expect("a time").and_utc()
}

fn timing(when: &str, zone: &str) -> Timing {
    Timing::new(when, Some(zone), None, None, utc("2025-01-01 00:00:00.7")).expect("a schedule")
}

fn times(timing: &Timing, from: DateTime<Utc>) -> impl Iterator<Item = DateTime<Utc>> {
    std::iter::successors(timing.next_after(from), |time| timing.next_after(*time))
}

/// All times are in 2025, and written without the year.
#[track_caller]
fn check(when: &str, zone: &str, from: &str, expected: &[&str]) {
    let timing = timing(when, zone);
    let found: Vec<_> = times(&timing, utc(&format!("2025-{from}"))).take(expected.len()).collect();
    let expected: Vec<_> = expected.iter().map(|time| utc(&format!("2025-{time}"))).collect();
    assert_eq!(found, expected, "{when}");
}

#[test]
fn a_time_of_day_fires_once_when_clocks_change() {
    check("4 16 * * *", NEW_YORK, "03-08 12:00", &["03-08 21:04", "03-09 20:04", "03-10 20:04"]);
    check("30 2 * * *", NEW_YORK, "03-09 00:00", &["03-09 07:00", "03-10 06:30"]);
    check("0,30 2,3 * * *", NEW_YORK, "03-09 00:00", &["03-09 07:00", "03-09 07:30"]);
    check("30 1 * * *", NEW_YORK, "11-02 00:00", &["11-02 05:30", "11-03 06:30"]);
    check("30 1 * * *", NEW_YORK, "11-02 06:10", &["11-03 06:30"]);
    check("30 1,13 * * *", NEW_YORK, "11-02 00:00", &["11-02 05:30", "11-02 18:30"]);
    check("15 2 * * *", "Australia/Lord_Howe", "10-04 00:00", &["10-04 15:30", "10-05 15:15"]);
    check("@daily", "America/Santiago", "09-06 12:00", &["09-07 04:00", "09-08 03:00"]);
    check("2025-03-09 02:30", NEW_YORK, "01-01 00:00", &["03-09 07:00"]);
    check("2025-11-02T01:30", NEW_YORK, "01-01 00:00", &["11-02 05:30"]);
    assert_eq!(timing("2025-11-02T01:30", NEW_YORK).next_after(utc("2025-11-02 05:30")), None);
}

#[test]
fn a_wildcard_keeps_its_pace_when_clocks_change() {
    check("*/15 * * * *", NEW_YORK, "11-02 05:40", &["11-02 05:45", "11-02 06:00", "11-02 06:15"]);
    for when in ["0 * * * *", "@hourly", "1H"] {
        check(when, NEW_YORK, "11-02 04:30", &["11-02 05:00", "11-02 06:00", "11-02 07:00"]);
        check(when, NEW_YORK, "03-09 05:30", &["03-09 06:00", "03-09 07:00", "03-09 08:00"]);
    }
}

#[test]
fn days_are_read_as_in_vixie_cron() {
    // 1 June 2025 is a Sunday.
    for when in ["0 0 * * 0", "0 0 * * 7", "0 0 * jun Sun", "@WEEKLY"] {
        check(when, "UTC", "06-01 00:00", &["06-08 00:00", "06-15 00:00"]);
    }
    check("0 0 * * SAT-SUN", "UTC", "06-01 00:00", &["06-07 00:00", "06-08 00:00", "06-14 00:00"]);
    check("0 0 10 * FRI", "UTC", "06-01 00:00", &["06-06 00:00", "06-10 00:00", "06-13 00:00"]);
    check("0 0 */2 * FRI", "UTC", "06-01 00:00", &["06-13 00:00", "06-27 00:00"]);
    let leap_day = timing("0 0 29 2 *", "UTC").next_after(utc("2025-01-01 00:00"));
    assert_eq!(leap_day, Some(utc("2028-02-29 00:00")));
}

#[test]
fn intervals_count_from_making_or_from_an_inclusive_beginning() {
    check("90s", "UTC", "01-01 00:00", &["01-01 00:01:30", "01-01 00:03"]);
    check("1S", "UTC", "12-30 10:00:00.999", &["12-30 10:00:01"]);
    let (begin, end) = (Some("2025-06-01 08:00"), Some("2025-06-01 09:00"));
    let expected = ["2025-06-01 12:00", "2025-06-01 12:30", "2025-06-01 13:00"].map(utc);
    for when in ["30M", "*/30 * * * *"] {
        let timing = Timing::new(when, Some(NEW_YORK), begin, end, utc("2026-01-01 00:07"));
        let timing = timing.unwrap();
        assert_eq!(times(&timing, DateTime::<Utc>::MIN_UTC).collect::<Vec<_>>(), expected);
        assert_eq!(timing.next_after(DateTime::<Utc>::MAX_UTC), None);
    }
}

#[test]
fn durations_and_moments_are_read_strictly() {
    for (text, millis) in [("90", 90_000), ("0.5", 500), ("0", 0), ("1.5m", 90_000), ("2S", 2000)] {
        assert_eq!(parse_duration(text), Some(Duration::from_millis(millis)));
    }
    assert_eq!(parse_duration("1D"), parse_duration("24h"));
    for text in ["", ".", "s", "-1", "+1", "1e3", "inf", "1.2.3", "5ms", "1w", "36526d", "é"] {
        assert_eq!(parse_duration(text), None, "{text}");
    }
    let berlin = |text| parse_moment(text, Tz::Europe__Berlin);
    for text in [
        "2025-06-02",
        "2025-06-02 00:00",
        "2025-06-02T00:00:00.25",
        "2025-06-01T22:00Z",
        "2025-06-01 18:00:00-04:00",
        "2025-06-02 03:30 +0530",
    ] {
        assert_eq!(berlin(text), Some(utc("2025-06-01 22:00")), "{text}");
    }
    for text in ["", "25-06-02", "2025-02-30", "2025-06-02T", "2025-06-02 24:00", "2025-06-02 7"] {
        assert_eq!(berlin(text), None, "{text}");
    }
}

#[test]
fn each_refusal_names_its_field() {
    let refuse = |when, zone, begin, end| {
        let error = Timing::new(when, zone, begin, end, DateTime::UNIX_EPOCH).unwrap_err();
        assert_eq!(error.code, Code::BadSchedule);
        (error.field.unwrap(), error.hint)
    };
    let words = ["", "soon", "90", "0S", "1.5H", "99999999999999999999D", "2025-13-01", "@reboot"];
    let patterns =
        ["* * * *", "0 0 0 * * *", "60 * * * *", "*/0 * * * *", "0 0 30 2 *", "é * * * *"];
    for when in words.into_iter().chain(patterns) {
        assert_eq!(refuse(when, None, None, None).0, "schedule", "{when}");
    }
    assert_eq!(refuse("1H", None, Some("now"), None).0, "schedule_begin");
    assert_eq!(refuse("1H", None, None, Some("never")).0, "schedule_end");
    assert_eq!(refuse("1H", None, Some("2025-01-02"), Some("2025-01-01")).0, "schedule_end");
    for zone in ["america/new_york", "New York", "America/New_Yrok", "America/NewYork"] {
        let expected = ("schedule_zone".into(), "did you mean `America/New_York`?".into());
        assert_eq!(refuse("1H", Some(zone), None, None), expected);
    }
}

#[test]
fn every_starting_moment_joins_the_same_rising_sequence() {
    let mut state = 0x9e37_79b9_7f4a_7c15_u64;
    let mut below = |bound: i64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as i64 % bound
    };
    for (zone, change) in [
        (NEW_YORK, "2025-03-09 07:00"),
        (NEW_YORK, "2025-11-02 06:00"),
        ("Australia/Lord_Howe", "2025-04-05 15:00"),
        ("America/Santiago", "2025-04-06 03:00"),
        ("Pacific/Apia", "2011-12-30 10:00"),
    ] {
        let start = utc(change) - TimeDelta::hours(3);
        for when in ["*/20 * * * *", "40 * * * *", "*/20 1 * * *", "10,50 0-3,23 * * *", "7M"] {
            let timing = timing(when, zone);
            let all: Vec<_> = times(&timing, start).take(60).collect();
            assert!(all.is_sorted_by(|a, b| a < b), "{when} in {zone}");
            for _ in 0..100 {
                let moment = start + TimeDelta::milliseconds(below(6 * 3_600_000));
                let expected = all.iter().copied().find(|time| *time > moment);
                assert_eq!(timing.next_after(moment), expected, "{when} in {zone} at {moment}");
            }
        }
        // Reading the clock every minute is a second way to the times of a wildcard.
        let timing = timing("*/20 * * * *", zone);
        let read: Vec<_> = (1..400)
            .map(|minutes| start + TimeDelta::minutes(minutes))
            .filter(|time| time.with_timezone(&timing.zone()).minute().is_multiple_of(20))
            .collect();
        assert_eq!(times(&timing, start).take(read.len()).collect::<Vec<_>>(), read, "{zone}");
    }
}
